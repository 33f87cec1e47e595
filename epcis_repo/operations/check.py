"""Verifies a repository's invariants, below its watermark, while it goes on serving."""

from collections import Counter
from collections.abc import AsyncIterator, Callable
from datetime import datetime, timedelta

from bson import DatetimeMS

from epcis_repo.formats.jsonld.remainder import whole_as_sent
from epcis_repo.media.store import Media
from epcis_repo.model.times import format_utc
from epcis_repo.operations.stalled_jobs import stalled_jobs
from epcis_repo.operations.unfinished import wait_for_unfinished
from epcis_repo.store import schema
from epcis_repo.store.commit.journal import Journal, JournalGoneError
from epcis_repo.store.commit.keying import keying_of
from epcis_repo.store.commit.lanes import recorded
from epcis_repo.store.commit.ledger import BEGINNING, MILLISECOND, State
from epcis_repo.store.connection import Document
from epcis_repo.store.events.business_keys import combination_key, context_of, implied_keys, missing_detail_keys
from epcis_repo.store.events.catalogue import Catalogue
from epcis_repo.store.events.documents import to_event
from epcis_repo.store.events.ids import TIME_BYTES, content_digest, date_of, numbered, time_key
from epcis_repo.store.events.lookup_keys import keys_for_event
from epcis_repo.store.events.serial_keys import IN_EPOCH, PRODUCT, SERIAL_START, epoch_of, has_all_of
from epcis_repo.store.repository import Repository

_RECOVERY_SECONDS = 7  # for a lease to run out, and a try at recovery
_SERIALS_AT_A_TIME = 200_000
_FUTURE = timedelta(minutes=1)


class Checker:
    """One run of `check` on one tenant."""

    def __init__(self, repository: Repository, advance: Callable[[int], object] = int) -> None:
        self._repository = repository
        self._database = repository.session.database
        self._media = Media(repository)
        self._advance = advance
        self._instant, self._twins = b"", dict[bytes, set[bytes]]()
        self._catalogue = Catalogue(self._database)
        self._indexed_fields = frozenset[str]()
        self._first, self._unfiled = BEGINNING, set[int]()
        self.events = 0

    async def faults(self) -> AsyncIterator[str]:
        for fault in (await wait_for_unfinished(self._repository, _RECOVERY_SECONDS)).stuck:
            yield fault
        state = await self._repository.watermark.state()
        self._indexed_fields, self._first = keying_of(state).usable, state.first
        if state.last > self._repository.session.clock.now() + _FUTURE:
            yield f"The ledger is in the future, at {format_utc(state.last)}. A clock was, or is, wrong."
        parts = self._commits(state), self._events(state), self._duplicates(state), self._master_data()
        for part in (*parts, self._media_files()):
            async for fault in part:
                yield fault
        for epoch in sorted(self._unfiled):
            yield f"The directory lacks serial numbers of epoch {epoch}. An export and a restore make it anew."
        for fault in await stalled_jobs(self._repository):
            yield fault

    async def _commits(self, state: State) -> AsyncIterator[str]:
        for entry in state.pending.values():
            try:
                async for _ in Journal(self._database[schema.JOURNAL]).read(entry):
                    pass
            except JournalGoneError:
                if entry.record_time in (await self._repository.watermark.state()).pending:
                    yield f"The unfinished capture of {format_utc(entry.record_time)} has lost its journal."
        latest = await self._database[schema.EVENTS].find_one({}, sort=[("recordTime", -1)])
        if latest and latest["recordTime"] > (await self._repository.watermark.state()).last:
            yield f"An event is stamped {format_utc(latest['recordTime'])}, a time that was never handed out."

    async def _events(self, state: State) -> AsyncIterator[str]:
        """Goes through the commits and the events side by side, in the order of their record times."""
        settled = {"recordTime": {"$gte": state.first, "$lt": state.snapshot.watermark}}
        sums = {"sent": {"$sum": "$events"}, "repeats": {"$sum": "$repeatsInCommit"}}
        pipeline: list[Document] = [
            {"$match": recorded(settled["recordTime"])},
            {"$group": {"_id": "$recordTime", **sums}},
            {"$sort": {"_id": 1}},
        ]
        commits = await self._database[schema.CAPTURES].aggregate(pipeline, allowDiskUse=True)
        while some := await commits.to_list(1000):
            start, end = settled["recordTime"]["$gte"], some[-1]["_id"]
            async for fault in self._window({"$gte": start, "$lte": end}, some):
                yield fault
            settled["recordTime"]["$gte"] = end + MILLISECOND
        async for fault in self._window(settled["recordTime"], []):
            yield fault

    async def _window(self, times: Document, commits: list[Document]) -> AsyncIterator[str]:
        expected = Counter({each["_id"]: each["sent"] - each["repeats"] for each in commits})
        most = max((each["sent"] for each in commits), default=1)
        found, serials = Counter[datetime](), set[str]()
        async for document in self._database[schema.EVENTS].find({"recordTime": times}, sort=schema.BY_RECORD_TIME):
            found[document["recordTime"]] += 1
            self.events += 1
            self._advance(1)
            if fault := self._fault_in(document, most):
                yield f"The event with the _id {document['_id'].hex()} {fault}."
            elif not await self._can_be_looked_up(document):
                yield f"The event with the _id {document['_id'].hex()} lacks some of its business keys."
            serials.update(key for key in document.get("keys", ()) if key[1:2] == IN_EPOCH)
            if len(serials) > _SERIALS_AT_A_TIME:
                await self._look_up(serials)
        await self._look_up(serials)
        first = (await self._repository.watermark.state()).first
        for time in sorted(time for time in expected.keys() | found.keys() if time >= first):
            if expected[time] != found[time]:
                yield f"{expected[time]:,} events were stored at {format_utc(time)}, and {found[time]:,} are there."

    async def _look_up(self, keys: set[str]) -> None:
        """Notes the epochs of those that a query would not find, and empties `keys`."""
        directory = self._repository.session.directory
        state, filed = await directory.filed_epochs_of({key[SERIAL_START:] for key in keys})
        missed = {epoch_of(key) for key in keys if key[SERIAL_START:] not in filed.get(epoch_of(key), ())}
        if self._first == self._repository.session.ledger.known.first:  # or else their events may be gone
            self._unfiled |= missed - state.open_epochs
        keys.clear()

    async def _duplicates(self, state: State) -> AsyncIterator[str]:
        """A capture also needs those of its events that other commits stored."""
        settled = recorded({"$gte": state.first, "$lt": state.snapshot.watermark})
        events = self._database[schema.EVENTS]
        async for capture in self._database[schema.CAPTURES].find(
            settled | {"repeatsInCommit": {"$gt": 0}}, {"recordTime": 1, "events": 1, "repeatsOf": 1}
        ):
            name = f"The capture of {format_utc(capture['recordTime'])}"
            for holder, count in capture.get("repeatsOf", ()):
                found = await events.count_documents({"recordTime": holder}, limit=count)
                if found < count and holder >= (await self._repository.watermark.state()).first:
                    yield f"{name} counted on {count:,} events of {format_utc(holder)}, and {found:,} are there."

    def _fault_in(self, document: Document, most: int) -> str | None:
        try:
            event = to_event(document)
            digest, keys = content_digest(whole_as_sent(event)), keys_for_event(event) + implied_keys(event)
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            return f"cannot be read: {error!r}"
        instant, ending = document["_id"][:TIME_BYTES], document["_id"][TIME_BYTES:]
        if instant != time_key(event.event_time) or not self._is_digest_of(instant, ending, digest, most):
            return "does not match its digest"
        if DatetimeMS(document["eventTime"]) != date_of(instant):
            return "has the wrong eventTime for its shard key"
        if not has_all_of(document.get("keys", ()), keys):
            return "lacks some of the keys that it is looked up by"
        return None

    async def _can_be_looked_up(self, document: Document) -> bool:
        keys, context = document["keys"], context_of(document, document["keys"])
        if combination_key(context[0]) not in keys or missing_detail_keys(document, self._indexed_fields):
            return False
        entries = [context, *(key for key in keys if key[1] == PRODUCT)]
        return all([await self._catalogue.has(each) for each in entries])

    def _is_digest_of(self, instant: bytes, ending: bytes, digest: bytes, most: int) -> bool:
        """Identical events differ by an ordinal, which is not stored, and is below their document's count."""
        if ending == numbered(digest, 0):
            return True
        if instant != self._instant:
            self._instant, self._twins = instant, {}
        known = self._twins.setdefault(digest, set())
        while ending not in known and len(known) < most:
            known.add(numbered(digest, len(known) + 1))
        return ending in known

    async def _master_data(self) -> AsyncIterator[str]:
        watermark = await self._repository.watermark.current()
        pipeline: list[Document] = [
            {"$match": {"recordTime": {"$lt": watermark}}},
            {"$group": {"_id": ["$vocabulary", "$key"], "n": {"$sum": {"$toInt": {"$gte": ["$until", watermark]}}}}},
            {"$match": {"n": {"$ne": 1}}},
        ]
        async for row in await self._database[schema.MASTER_DATA].aggregate(pipeline, allowDiskUse=True):
            yield f"The master data of {row['_id'][1]!r} has {row['n']} current versions."

    async def _media_files(self) -> AsyncIterator[str]:
        async for media_file in self._media.all():
            if not await self._media.is_intact(media_file):
                yield f"The file {media_file.sha256} does not match its SHA-256."
