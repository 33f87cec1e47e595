"""Verifies a repository's invariants, below its watermark, while it goes on serving."""

from collections import Counter
from collections.abc import AsyncIterator, Callable
from datetime import datetime

from bson import DatetimeMS

from epcis_repo.model.times import format_utc
from epcis_repo.store import schema as layout
from epcis_repo.store.commit.journal import Journal, JournalGoneError
from epcis_repo.store.commit.ledger import MILLISECOND, State
from epcis_repo.store.connection import Document
from epcis_repo.store.events.documents import to_document, to_event
from epcis_repo.store.events.ids import TIME_BYTES, content_digest, date_of, numbered, time_key
from epcis_repo.store.repository import Repository


class Checker:
    def __init__(self, repository: Repository, advance: Callable[[int], object] = int) -> None:
        self._repository = repository
        self._database = repository.access.database
        self._advance = advance
        self._instant, self._twins = b"", dict[bytes, set[bytes]]()
        self.events = 0

    async def faults(self) -> AsyncIterator[str]:
        state = await self._repository.feed.state()
        for part in (self._commits(state), self._events(state), self._master_data(state), self._media()):
            async for fault in part:
                yield fault

    async def _commits(self, state: State) -> AsyncIterator[str]:
        for entry in state.pending.values():
            try:
                async for _ in Journal(self._database[layout.JOURNAL]).read(entry):
                    pass
            except JournalGoneError:
                if entry.record_time in (await self._repository.feed.state()).pending:
                    yield f"The unfinished capture of {format_utc(entry.record_time)} has lost its journal."
        latest = await self._database[layout.EVENTS].find_one({}, sort=[("recordTime", -1)])
        if latest and latest["recordTime"] > (await self._repository.feed.state()).last:
            yield f"An event is stamped {format_utc(latest['recordTime'])}, a time that was never handed out."

    async def _events(self, state: State) -> AsyncIterator[str]:
        """Goes through the commits and the events side by side, in the order of their record times."""
        settled = {"recordTime": {"$gte": state.first, "$lt": state.snapshot.watermark}}
        sums = {"sent": {"$sum": "$events"}, "repeats": {"$sum": "$repeatsInCommit"}}
        pipeline: list[Document] = [
            {"$match": settled},
            {"$group": {"_id": "$recordTime", **sums}},
            {"$sort": {"_id": 1}},
        ]
        commits = await self._database[layout.CAPTURES].aggregate(pipeline, allowDiskUse=True)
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
        found = Counter[datetime]()
        async for document in self._database[layout.EVENTS].find({"recordTime": times}, sort=layout.BY_RECORD_TIME):
            found[document["recordTime"]] += 1
            self.events += 1
            self._advance(1)
            if fault := self._fault_in(document, most):
                yield f"The event with the _id {document['_id'].hex()} {fault}."
        first = (await self._repository.feed.state()).first
        for time in sorted(time for time in expected.keys() | found.keys() if time >= first):
            if expected[time] != found[time]:
                yield f"{expected[time]:,} events were stored at {format_utc(time)}, and {found[time]:,} are there."

    def _fault_in(self, document: Document, most: int) -> str | None:
        try:
            event = to_event(document)
            digest, again = content_digest(event), to_document(event, document["_id"])
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            return f"cannot be read: {error!r}"
        instant, ending = document["_id"][:TIME_BYTES], document["_id"][TIME_BYTES:]
        if instant != time_key(event.event_time) or not self._is_digest_of(instant, ending, digest, most):
            return "does not match its digest"
        if DatetimeMS(document["eventTime"]) != date_of(instant):
            return "has the wrong eventTime for its shard key"
        if not set(again.get("keys", ())) <= set(document.get("keys", ())):
            return "lacks some of the keys that it is looked up by"
        return None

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

    async def _master_data(self, state: State) -> AsyncIterator[str]:
        watermark = state.snapshot.watermark
        pipeline: list[Document] = [
            {"$match": {"recordTime": {"$lt": watermark}}},
            {"$group": {"_id": ["$vocabulary", "$key"], "n": {"$sum": {"$toInt": {"$gte": ["$until", watermark]}}}}},
            {"$match": {"n": {"$ne": 1}}},
        ]
        async for row in await self._database[layout.MASTER_DATA].aggregate(pipeline, allowDiskUse=True):
            yield f"The master data of {row['_id'][1]!r} has {row['n']} current versions."

    async def _media(self) -> AsyncIterator[str]:
        async for media_file in self._repository.media.all():
            if not await self._repository.media.is_intact(media_file):
                yield f"The file {media_file.sha256} does not match its SHA-256."
