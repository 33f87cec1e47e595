"""Reads the records that a trace needs, all from one snapshot and within one budget."""

import asyncio
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import chain, islice
from typing import Any

from bson import Regex
from pymongo.errors import ExecutionTimeout

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.error_declarations import fingerprint, without_withdrawn
from epcis_repo.model.errors import QueryTooComplexError
from epcis_repo.model.identifiers.digital_link import HOST, as_link
from epcis_repo.model.identifiers.epc_patterns import ID, Match, is_class, representations
from epcis_repo.model.lots import number_of
from epcis_repo.model.object_roles import NAMING, Role
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.model.query.parameters import CLASS_SUBJECTS, EPC_SUBJECTS
from epcis_repo.model.times import EARLIEST, LATEST
from epcis_repo.store.commit.encoding import by_stored_id
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.connection import Document
from epcis_repo.store.events.business_keys import TOO_MANY, start_of_transaction_keys
from epcis_repo.store.events.documents import NOT_NEEDED_TO_READ
from epcis_repo.store.events.encoded import events_in
from epcis_repo.store.events.ids import date_of, id_range, time_of_id
from epcis_repo.store.events.lookup_keys import DECLARATION, OPAQUE, literal, lookup_key, matching
from epcis_repo.store.master_data import MasterData
from epcis_repo.store.query.filters import filter_of
from epcis_repo.store.query.lookups import with_lookups
from epcis_repo.store.query.lot_search import unkeyed_events_of
from epcis_repo.store.query.planner import Find, plan
from epcis_repo.store.query.rewrite import expand_master_data_conditions
from epcis_repo.store.repository import Repository
from epcis_repo.store.schema import BY_KEY, BY_RECORD_TIME, EVENTS
from epcis_repo.store.session import Session, visible
from epcis_repo.tracing.model import Lookup, TraceEvent

_KEYS_A_READ = 100_000  # about 5 MB of a command
_KEYS_IN_A_SHARED_READ = 1000
_OF_CLASSES = (Role.CLASS, Role.INPUT_CLASS, Role.OUTPUT_CLASS)
_SEARCH_MS = 10_000
_BYTES_AN_EVENT = 2000  # larger events use up the budget sooner


class EventRecords:
    """The repository's events as a source for a trace, for one request."""

    def __init__(
        self,
        session: Session,
        master_data: MasterData,
        snapshot: Snapshot,
        within: EventQuery,
        budget: int,
        last_id: bytes | None = None,
        decoded: dict[bytes, TraceEvent] | None = None,
    ) -> None:
        """With `last_id`, the snapshot's last commit ends there. Views that share `decoded` decode an event once."""
        self._session = session
        self._events = session.database[EVENTS]
        self._master_data = master_data
        self._within = within
        self._scope = [visible(snapshot), *map(filter_of, within.conditions)]
        if last_id:
            self._scope.append({"$nor": [{"recordTime": snapshot.last, "_id": {"$gt": last_id}}]})
        self._last_id = last_id
        self._rules = session.ledger.known.keying.usable  # as of before any read, since indexing may end during one
        self._decoded = {} if decoded is None else decoded
        self._budget = budget
        self.snapshot = snapshot
        self.cut_short = False
        self.scanned: tuple[str, ...] = ()  # the parameters of its queries that no index served
        self.lacks_lots = False  # whether the search of the events that have no keys for lots took too long

    async def records(self, lookups: Sequence[Lookup]) -> list[TraceEvent]:
        return await self.look_up(lookups, keeps_withdrawn=False)

    async def look_up(self, lookups: Sequence[Lookup], keeps_withdrawn: bool) -> list[TraceEvent]:
        reads: list[list[Document]] = [[]]
        for lookup in lookups:
            time = (
                {"_id": id_range(lookup.start, lookup.end)} if (lookup.start, lookup.end) != (EARLIEST, LATEST) else {}
            )
            keys = iter(await in_thread_if_large(len(lookup.names) * 200, lambda lookup=lookup: self._keys(lookup)))  # type: ignore[misc]
            while some := sorted(islice(keys, _KEYS_A_READ)):  # or mongos and each shard would sort them
                branch = {"$and": [{"keys": {"$in": some}, **time}, *self._scope]}
                if len(some) > _KEYS_IN_A_SHARED_READ:
                    reads.append([branch])
                else:
                    reads[0].append(branch)
        filters = [branches[0] if len(branches) == 1 else {"$or": branches} for branches in reads if branches]
        async with self._session.translating_errors():
            # This comes first, or an event that gets its keys between the two reads would be in neither.
            unkeyed = [] if self._rules else await self._of_lots_without_keys(lookups, keeps_withdrawn)
            keyed = await asyncio.gather(*(self._read(each, BY_KEY, None, keeps_withdrawn) for each in filters))
        return list(chain(*keyed, unkeyed))

    async def _of_lots_without_keys(self, lookups: Sequence[Lookup], keeps_withdrawn: bool) -> list[TraceEvent]:
        """Until all events have their business keys, those that lack them are searched."""
        found = []
        for names, roles, start, end in lookups:
            lots = {as_link(name): number_of(name) for name in names if Role.LOT in roles and number_of(name)}
            numbers = set(names) if Role.LOT_NUMBER in roles else set()
            if (lots or numbers) and not self.lacks_lots:
                of_lots = unkeyed_events_of({*numbers, *filter(None, lots.values())})
                where = {"$and": [of_lots, *self._scope], "_id": id_range(start, end)}
                try:
                    records = await self._read(where, None, None, keeps_withdrawn, timeout_ms=_SEARCH_MS)
                except ExecutionTimeout:
                    records, self.lacks_lots = [], True
                found += [each for each in records if numbers or any(one.lot in lots for one in each.memberships)]
        return found

    async def naming(self, matches: Sequence[Match]) -> list[TraceEvent]:
        """The events that name something that matches, in any role."""
        keys = [matching(subject, match) for subject in (*EPC_SUBJECTS, *CLASS_SUBJECTS) for match in matches]
        async with self._session.translating_errors():
            return await self._read({"$and": [{"keys": {"$in": keys}}, *self._scope]}, BY_KEY)

    async def with_transaction_numbers(self, numbers: Iterable[str]) -> list[TraceEvent]:
        """It lets some other events through."""
        keys = [TOO_MANY, *(Regex(f"^{literal(start_of_transaction_keys(each))}") for each in numbers)]
        async with self._session.translating_errors():
            return await self._read({"$and": [{"keys": {"$in": keys}}, *self._scope]}, BY_KEY)

    async def knows(self, name: str) -> bool:
        """Whether any event names it."""
        where = {"$and": [{"keys": {"$in": self._keys(Lookup([name], NAMING))}}, *self._scope]}
        options = {"hint": BY_KEY, "max_time_ms": self._session.timeout_ms}
        async with self._session.translating_errors():
            is_named = await self._events.find_one(where, {"_id": 1}, **options) is not None
        return is_named or bool(await self.records([Lookup([name], [Role.LOT])]))

    async def matching(self, query: EventQuery) -> list[TraceEvent]:
        """In time order."""
        try:
            async with self._session.translating_errors():
                find = await self._find_for(query)
                return await self._read(find.filter, find.hint, find.sort)
        except QueryTooComplexError as error:
            error.scanned = self.scanned
            raise

    async def first_matching(self, query: EventQuery, count: int) -> tuple[list[TraceEvent], bool]:
        """About that many, in time order, and whether those are all. No instant is cut in two."""
        async with self._session.translating_errors():
            where, sort, hint = find = await self._find_for(query)
            if last := await self._after(find, count):
                until = {
                    "_id": id_range(EARLIEST, time_of_id(last["_id"])),
                    "eventTime": {"$lte": date_of(last["_id"])},
                }
                where = {"$and": [where, until]}
            return await self._read(where, hint, sort), last is None

    async def has_more_than(self, query: EventQuery, count: int) -> bool:
        async with self._session.translating_errors():
            return await self._after(await self._find_for(query), count) is not None

    async def captured_after(self, since: datetime, after: bytes | None) -> list[TraceEvent]:
        """From that commit on, or the rest of that commit. Declarations and withdrawn events are among them."""
        where: Document = {"recordTime": since, "_id": {"$gt": after}} if after else {"recordTime": {"$gte": since}}
        if self._last_id:  # a window that ends within a commit has only that one
            where["_id"] = where.get("_id", {}) | {"$lte": self._last_id}
        async with self._session.translating_errors():
            return await self._read({"$and": [where, *self._scope]}, BY_RECORD_TIME, keeps_withdrawn=True)

    async def _after(self, find: Find, count: int) -> Document | None:
        options = {"sort": find.sort, "hint": find.hint, "skip": count, "max_time_ms": self._session.timeout_ms}
        return await self._events.find_one(find.filter, {"_id": 1}, allow_disk_use=True, **options)

    async def _find_for(self, query: EventQuery) -> Find:
        query = await expand_master_data_conditions(query, self.snapshot, self._master_data)
        lookups = await with_lookups(query.narrowed(self._within), self._rules, self._session)
        self.scanned = tuple(dict.fromkeys(self.scanned + lookups.scanned))
        [find] = plan(lookups.query, self.snapshot)
        return find._replace(filter={"$and": [find.filter, *self._scope]}) if self._last_id else find

    async def by_stored_ids(self, stored_ids: Sequence[bytes]) -> list[TraceEvent]:
        """Read with the declarations of their times, which may withdraw some."""
        if not stored_ids:
            return []
        declared = {
            "keys": DECLARATION,
            "_id": id_range(time_of_id(min(stored_ids)), time_of_id(max(stored_ids))),
        }
        branches = [{"$and": [each, *self._scope]} for each in ({"_id": {"$in": stored_ids}}, declared)]
        async with self._session.translating_errors():
            return await self._read({"$or": branches}, None)

    def _keys(self, lookup: Lookup) -> list[str]:
        opaque = [role for role in lookup.roles if role.value in OPAQUE]
        of_classes = [role.value for role in lookup.roles if role not in opaque]
        of_objects = [role.value for role in lookup.roles if role not in (*opaque, *_OF_CLASSES)]
        keys = []
        for name in lookup.names:
            keys += [lookup_key(role.value, name) for role in opaque if role is not Role.LOT]
            if Role.LOT in opaque and number_of(name):
                keys.append(lookup_key(Role.LOT.value, as_link(name)))
            letters = of_classes if is_class(name) else of_objects
            for form in self._forms_of(name) if letters else ():
                rest = lookup_key("", form)
                keys += [letter + rest for letter in letters]
        return keys

    def _forms_of(self, name: str) -> list[str]:
        if self.snapshot.links:
            return representations(name)
        if name.startswith(ID) and "%" not in name:  # the common case, in which it has no other form but its link
            return [name]
        return [each for each in representations(name) if not each.startswith(HOST)]

    async def _read(
        self,
        where: Document,
        hint: dict[str, int] | None,
        sort: Document | None = None,
        keeps_withdrawn: bool = False,
        timeout_ms: int = 0,
    ) -> list[TraceEvent]:
        batches: list[Any] = []
        limit, size = max(self._budget, 0) + 1, 0
        options = {
            "limit": limit,
            "batch_size": limit + 1,
            "max_time_ms": timeout_ms or self._session.timeout_ms,
            "allow_disk_use": True,
        }
        async with self._events.find_raw_batches(where, NOT_NEEDED_TO_READ, hint=hint, sort=sort, **options) as cursor:
            async for batch in cursor:
                batches.append(batch)
                if (size := size + len(batch)) > max(limit * _BYTES_AN_EVENT, 2**25):
                    self.cut_short = True
                    break
        await self._session.raise_if_pruned_since(self.snapshot)

        def decoded() -> tuple[int, list[TraceEvent]]:
            records = [each for batch in batches for each in self._records_in(batch)]
            return len(records), records if keeps_withdrawn else not_withdrawn(records)

        count, records = await in_thread_if_large(size, decoded)
        self.cut_short |= count == limit
        self._budget -= max(count, size // _BYTES_AN_EVENT)
        return records

    def _records_in(self, batch: bytes) -> list[TraceEvent]:
        stored = by_stored_id(batch)
        new = [stored_id for stored_id in stored if stored_id not in self._decoded]
        events = events_in(b"".join([stored[stored_id] for stored_id in new]))
        self._decoded.update(zip(new, map(TraceEvent.of, new, events), strict=True))
        return [self._decoded[stored_id] for stored_id in stored]


async def open_view(repository: Repository, bound: EventQuery, budget: int) -> EventRecords:
    """One view of the events within `bound`, for a request that needs many reads."""
    session, master_data = repository.session, repository.master_data
    async with session.translating_errors():
        snapshot = await session.snapshot()
        return EventRecords(
            session, master_data, snapshot, await expand_master_data_conditions(bound, snapshot, master_data), budget
        )


def not_withdrawn(records: list[TraceEvent]) -> list[TraceEvent]:
    pairs = [(record, record.event) for record in records if record.event]
    return [
        pair[0]
        for pair in without_withdrawn(
            pairs, lambda p: p[0].time, lambda p: p[1].error_declaration, lambda p: fingerprint(p[1])
        )
    ]
