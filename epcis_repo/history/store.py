"""Reads the records that a trace needs, all from one snapshot and within one budget."""

import asyncio
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any

from bson import Regex

from epcis_repo.concurrency import in_thread, in_thread_if_large, side_by_side, stop_if_abandoned
from epcis_repo.history.evidence import Lookup
from epcis_repo.history.keys import KEYS_IN_A_SHARED_READ, Run, runs_of, serials_of
from epcis_repo.history.records import Record, record_of
from epcis_repo.history.repeats import own_id, standing
from epcis_repo.model.errors import QueryTooComplexError
from epcis_repo.model.events.object_roles import NAMING, Role
from epcis_repo.model.events.withdrawals import MOST_WITH_ONE_ID
from epcis_repo.model.identifiers.epc_patterns import Match
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.model.query.parameters import CLASS_SUBJECTS, EPC_SUBJECTS
from epcis_repo.model.times import EARLIEST, LATEST
from epcis_repo.store.commit.encoding import by_stored_id
from epcis_repo.store.commit.keying import keying_of
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.connection import Document
from epcis_repo.store.events.business_keys import TOO_MANY, start_of_transaction_keys
from epcis_repo.store.events.documents import NOT_NEEDED_TO_READ
from epcis_repo.store.events.encoded import events_in, position_of
from epcis_repo.store.events.ids import date_of, id_range, time_of_id
from epcis_repo.store.events.lookup_keys import DECLARATION, ROLES, LookupKey, literal, lookup_key, matching
from epcis_repo.store.query.filters import filter_of
from epcis_repo.store.query.lookups import with_lookups
from epcis_repo.store.query.planner import Find, plan
from epcis_repo.store.query.rewrite import rewritten
from epcis_repo.store.records.master_data import MasterData
from epcis_repo.store.repository import Repository
from epcis_repo.store.schema import BY_KEY, BY_RECORD_TIME, BY_TIME, EVENTS
from epcis_repo.store.session import Session, visible
from epcis_repo.store.views.windows import CapturePosition, between

_IDS_A_READ = 25_000
_READS_AT_ONCE = 4
_EVENTS_A_TURN = 500  # decoded by one call, in which no other thread runs
_LISTS = ("epcList", "quantityList", "outputEPCList", "outputQuantityList")
_ABOUT_GOODS = {"$or": [{name: {"$exists": True}} for name in ("parentID", "epcClass", *(f"{x}.0" for x in _LISTS))]}
_BYTES_AN_EVENT = 2000  # larger events use up the budget sooner


class EventRecords:
    """The repository's events as a source of evidence, for one request."""

    def __init__(
        self,
        session: Session,
        master_data: MasterData,
        snapshot: Snapshot,
        within: EventQuery,
        budget: int,
        cuts: tuple[bytes | None, bytes | None] = (None, None),
        decoded: dict[bytes, Record] | None = None,
    ) -> None:
        """`cuts` are the stored IDs after which the snapshot's first commit begins, and its last one ends.

        Views that share `decoded` decode an event once, and give the same record for it.
        """
        self._session = session
        self._events = session.database[EVENTS]
        self._master_data = master_data
        self._within = within
        self._scope = [visible(snapshot), *map(filter_of, within.conditions)]
        if cuts[0]:
            self._scope.append({"$nor": [{"recordTime": snapshot.first, "_id": {"$lte": cuts[0]}}]})
        if cuts[1]:
            self._scope.append({"$nor": [{"recordTime": snapshot.last, "_id": {"$gt": cuts[1]}}]})
        self._indexed_fields = keying_of(session.ledger.known).usable
        self._decoded = {} if decoded is None else decoded
        self._budget = budget
        self._turns = asyncio.Semaphore(_READS_AT_ONCE)
        self.snapshot = snapshot
        self._with_one_id: dict[str, list[Record]] = {}
        self.warnings: set[str] = set()  # about the events that it has read
        self.cut_short = False
        self.bytes_read = 0
        self.scanned: tuple[str, ...] = ()  # the parameters of its queries that no index served

    async def records(self, lookups: Sequence[Lookup]) -> list[Record]:
        return await self._standing(await self.look_up(lookups))

    async def look_up(self, lookups: Sequence[Lookup]) -> list[Record]:
        """Declarations, and the events that no longer count, are among them."""
        small: list[Document] = []
        large: list[tuple[Run, Lookup]] = []
        for lookup in lookups:
            runs = await self._runs_of(lookup)
            large += [(run, lookup) for run in runs if len(run.rests) > KEYS_IN_A_SHARED_READ]
            keys = [key for run in runs if len(run.rests) <= KEYS_IN_A_SHARED_READ for key in run.whole()]
            small += [self._having(sorted(keys), lookup)] if keys else []
        async with self._session.translating_errors():
            reads = [self._read_run(*each) for each in large]
            reads += [self._read({"$or": small} if len(small) > 1 else small[0], BY_KEY)] if small else []
            found = await side_by_side(*reads)
        return list(dict.fromkeys(chain(*found)))

    async def _runs_of(self, lookup: Lookup) -> list[Run]:
        async with self._session.translating_errors():
            return await runs_of(lookup, self.snapshot.links, self._session.directory)

    def _having(self, keys: list[str], lookup: Lookup) -> Document:
        is_limited = (lookup.start, lookup.end) != (EARLIEST, LATEST)
        time = {"_id": id_range(lookup.start, lookup.end)} if is_limited else {}
        return {"$and": [{"keys": {"$in": keys}, **time}, *self._scope]}

    async def _read_run(self, run: Run, lookup: Lookup) -> list[Record]:
        """A lot's items are seldom parents or inputs, and one seek shows that for all of them."""
        in_its_range = {"keys": {"$elemMatch": {"$gte": run.letter + run.rests[0], "$lte": run.letter + run.rests[-1]}}}
        async with self._turns:
            if not await self._exists(in_its_range):
                return []
            return await self._read(self._having(run.whole(), lookup), BY_KEY)

    async def _exists(self, where: Document) -> bool:
        found = await self._events.find_one(where, {"_id": 1}, hint=BY_KEY, max_time_ms=self._session.timeout_ms)
        return found is not None

    async def naming(self, matches: Sequence[Match]) -> list[Record]:
        """The events that name something that matches, in any role."""
        subjects = *EPC_SUBJECTS, *CLASS_SUBJECTS
        keys = [key for subject in subjects for match in matches for key in matching(subject, match)]
        return await self._with_keys(keys)

    async def with_transaction_numbers(self, numbers: Iterable[str]) -> list[Record]:
        """It lets some other events through."""
        keys: list[LookupKey] = [TOO_MANY, *(Regex(f"^{literal(start_of_transaction_keys(each))}") for each in numbers)]
        return await self._with_keys(keys)

    async def _with_keys(self, keys: Sequence[LookupKey]) -> list[Record]:
        async with self._session.translating_errors():
            keys = await self._session.directory.stored_keys(keys)
            return await self._standing(await self._read({"$and": [{"keys": {"$in": keys}}, *self._scope]}, BY_KEY))

    async def knows(self, name: str) -> bool:
        """Whether any event names it."""
        lookup = Lookup([name], NAMING)
        keys = [key for run in await self._runs_of(lookup) for key in run.whole()]
        async with self._session.translating_errors():
            is_named = await self._exists(self._having(keys, lookup))
        return is_named or bool(await self.records([Lookup([name], [Role.LOT])]))

    async def matching(self, query: EventQuery) -> list[Record]:
        """In time order."""
        try:
            async with self._session.translating_errors():
                find = await self._find_for(query)
                return await self._standing(await self._read(find.filter, find.hint, find.sort))
        except QueryTooComplexError as error:
            error.scanned = self.scanned
            raise

    async def matching_among(self, query: EventQuery, stored_ids: Collection[bytes]) -> set[bytes]:
        if not stored_ids:
            return set()
        async with self._session.translating_errors():
            where = {"$and": [{"_id": {"$in": list(stored_ids)}}, (await self._find_for(query)).filter]}
            return {each["_id"] async for each in self._events.find(where, {"_id": 1}, hint=BY_TIME)}

    async def first_matching(self, query: EventQuery, count: int) -> tuple[list[Record], bool]:
        """About that many, in time order, and whether those are all. No instant is cut in two."""
        async with self._session.translating_errors():
            where, sort, hint = find = await self._find_for(query)
            if last := await self._after(find, count):
                until = {
                    "_id": id_range(EARLIEST, time_of_id(last["_id"])),
                    "eventTime": {"$lte": date_of(last["_id"])},
                }
                where = {"$and": [where, until]}
            return await self._standing(await self._read(where, hint, sort)), last is None

    async def latest_about_goods(self, query: EventQuery, count: int) -> tuple[list[Record], bool]:
        """Those that name any, in the query's order, and whether they are all."""
        async with self._session.translating_errors():
            where, sort, hint = await self._find_for(query)
            records = await self._read({"$and": [where, _ABOUT_GOODS]}, hint, sort, most=count + 1)
        return await self._standing(records), len(records) <= count

    async def listing_quantities(self, query: EventQuery) -> list[Record]:
        async with self._session.translating_errors():
            where, _, hint = await self._find_for(query)
            records = await self._read({"$and": [where, {"quantityList": {"$exists": True}}]}, hint)
        return await self._standing(records)

    async def has_more_than(self, query: EventQuery, count: int) -> bool:
        async with self._session.translating_errors():
            return await self._after(await self._find_for(query), count) is not None

    async def captured_between(self, start: CapturePosition, end: CapturePosition, most_bytes: int) -> list[Record]:
        """Whole commits, or a part of one. Declarations, and the events that no longer count, are among them."""
        async with self._session.translating_errors():
            return await self._read(
                {"$and": [between(start, end), *self._scope]}, BY_RECORD_TIME, most_bytes=most_bytes
            )

    async def unknown_outside(self, start: CapturePosition, end: CapturePosition, names: set[str]) -> set[str]:
        """Some of the names that only the events of that window have. It is quick for very many serial numbers."""
        directory, window = self._session.directory, between(start, end)
        own, scope = {"$and": [window, *self._scope]}, {"$and": [{"$nor": [window]}, *self._scope]}
        serials, known = await in_thread(partial(serials_of, names, self.snapshot.links))
        async with self._session.translating_errors():
            known.update(serials[each] for each in await directory.maybe_stored(set(serials), own, scope))
        return names - known

    async def with_their_ids(self, records: Sequence[Record]) -> list[Record]:
        """The other events that have the eventID of one of these: corrections, declarations, and what those mean."""
        ids = dict.fromkeys(filter(None, map(own_id, records)))
        unread = [each for each in ids if each not in self._with_one_id]
        for start in range(0, len(unread), _IDS_A_READ):
            await self._read_ids(unread[start : start + _IDS_A_READ])
        known = set(records)
        return [record for each in ids for record in self._with_one_id[each] if record not in known]

    async def _read_ids(self, ids: list[str]) -> None:
        found: dict[str, list[bytes]] = {each: [] for each in ids}
        async with self._session.translating_errors():
            while ids:  # a sender's constant ID can use up the limit, so the others are asked for again
                is_all = await self._find_ids(ids, found)
                rest = [each for each in ids if len(found[each]) <= MOST_WITH_ONE_ID]
                ids = [] if is_all or rest == ids else rest
            if unread := [each for stored_ids in found.values() for each in stored_ids if each not in self._decoded]:
                await self._read({"$and": [{"_id": {"$in": unread}}, *self._scope]}, None)
        for event_id, stored_ids in found.items():
            self._with_one_id[event_id] = [self._decoded[each] for each in stored_ids if each in self._decoded]

    async def _find_ids(self, ids: list[str], found: dict[str, list[bytes]]) -> bool:
        keys = await self._session.directory.stored_keys([lookup_key(ROLES["eventID"], each) for each in ids])
        where = {"$and": [{"keys": {"$in": keys}}, *self._scope]}
        limit = (MOST_WITH_ONE_ID + 1) * len(ids) + 1000
        options = {"hint": BY_KEY, "limit": limit, "batch_size": limit + 1, "max_time_ms": self._session.timeout_ms}
        documents = await self._events.find(where, {"eventID": 1}, **options).to_list()
        for each in documents:
            stored_ids = found.get(each.get("eventID", ""), [])
            if len(stored_ids) <= MOST_WITH_ONE_ID and each["_id"] not in stored_ids:
                stored_ids.append(each["_id"])
        return len(documents) < limit

    async def _standing(self, records: list[Record], declarations: Sequence[Record] = ()) -> list[Record]:
        others = list(dict.fromkeys([*declarations, *await self.with_their_ids(records)]))
        kept, warnings = await in_thread_if_large(len(records) * 100, lambda: standing(records, others))
        self.warnings.update(warnings)
        return kept

    async def _after(self, find: Find, count: int) -> Document | None:
        options = {"sort": find.sort, "hint": find.hint, "skip": count, "max_time_ms": self._session.timeout_ms}
        return await self._events.find_one(find.filter, {"_id": 1}, allow_disk_use=True, **options)

    async def _find_for(self, query: EventQuery) -> Find:
        query = await rewritten(query, self.snapshot, self._master_data, self._session.directory)
        lookups = await with_lookups(query.narrowed(self._within), self._indexed_fields, self._session)
        self.scanned = tuple(dict.fromkeys(self.scanned + lookups.scanned))
        [find] = plan(lookups.query, self.snapshot)
        return find

    async def by_stored_ids(self, stored_ids: Sequence[bytes]) -> list[Record]:
        """Read with the declarations of their times, which may withdraw some."""
        if not stored_ids:
            return []
        declared = {
            "keys": DECLARATION,
            "_id": id_range(time_of_id(min(stored_ids)), time_of_id(max(stored_ids))),
        }
        branches = [{"$and": [each, *self._scope]} for each in ({"_id": {"$in": stored_ids}}, declared)]
        async with self._session.translating_errors():
            records, asked = await self._read({"$or": branches}, None), set(stored_ids)
        declarations = [each for each in records if each.stored_id not in asked]
        return await self._standing([each for each in records if each.stored_id in asked], declarations)

    async def _read(
        self,
        where: Document,
        hint: dict[str, int] | None,
        sort: Document | None = None,
        most: int = 2**62,
        most_bytes: int = 0,
    ) -> list[Record]:
        """It gives none if they would take more than `most_bytes`."""
        batches: list[Any] = []
        limit, size = max(self._budget, 0) + 1, 0
        options = {
            "limit": min(limit, most),
            "batch_size": limit + 1,
            "max_time_ms": self._session.timeout_ms,
            "allow_disk_use": True,
        }
        async with self._events.find_raw_batches(where, NOT_NEEDED_TO_READ, hint=hint, sort=sort, **options) as cursor:
            async for batch in cursor:
                batches.append(batch)
                size += len(batch)
                if 0 < most_bytes < size:
                    self.cut_short = True
                    return []
                if size > max(limit * _BYTES_AN_EVENT, 2**25):
                    self.cut_short = True
                    break
        await self._session.raise_if_pruned_since(self.snapshot)

        records = await in_thread_if_large(size, lambda: [x for batch in batches for x in self._records_in(batch)])
        self.cut_short |= len(records) == limit
        self.bytes_read += size
        self._budget -= max(len(records), size // _BYTES_AN_EVENT)
        return records

    def _records_in(self, batch: bytes) -> list[Record]:
        stored = by_stored_id(batch)
        new = [stored_id for stored_id in stored if stored_id not in self._decoded]
        for start in range(0, len(new), _EVENTS_A_TURN):
            some = new[start : start + _EVENTS_A_TURN]
            for stored_id, event in zip(some, events_in(b"".join(map(stored.__getitem__, some))), strict=True):
                stop_if_abandoned()
                self._decoded[stored_id] = record_of(stored_id, event, position_of(stored[stored_id]))
        return [self._decoded[stored_id] for stored_id in stored]


async def open_view(repository: Repository, bound: EventQuery, budget: int) -> EventRecords:
    """One view of the events within `bound`, for a request that needs many reads."""
    session, master_data = repository.session, repository.master_data
    async with session.translating_errors():
        snapshot = await session.snapshot()
        return EventRecords(
            session, master_data, snapshot, await rewritten(bound, snapshot, master_data, session.directory), budget
        )
