"""Reads events for what their sensors said: all of a window of captures, or one series' readings."""

from collections import Counter
from collections.abc import AsyncIterator, Collection
from datetime import datetime
from typing import Any, NamedTuple

import bson
from msgspec.structs import replace

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.history.identity import identity, is_goods
from epcis_repo.model.errors import QueryTooComplexError, QueryTooLargeError
from epcis_repo.model.events.lots import names_in
from epcis_repo.model.events.object_roles import NAMING
from epcis_repo.model.identifiers.epc_patterns import representations
from epcis_repo.model.query.event_query import EVERYTHING, EventQuery
from epcis_repo.model.readings import Group, Sample, Subject
from epcis_repo.model.times import LAST_MOMENT, Millis, datetime_from_millis, first_nano, last_nano
from epcis_repo.sensors.store.extraction import observations
from epcis_repo.sensors.store.rollup_deltas import NEEDED, RollupDelta, SeriesKey, SeriesSummary, delta_of, is_series
from epcis_repo.sensors.store.standing import without_copies, without_withdrawn
from epcis_repo.store.commit.ledger import MILLISECOND, Snapshot
from epcis_repo.store.connection import Document
from epcis_repo.store.events.catalogue import Catalogue
from epcis_repo.store.events.documents import NOT_NEEDED_TO_READ, to_event
from epcis_repo.store.events.encoded import starts_in
from epcis_repo.store.events.ids import id_range, time_of_id
from epcis_repo.store.events.lookup_keys import DECLARATION, lookup_key
from epcis_repo.store.query.declarations import DeclarationSearch
from epcis_repo.store.query.filters import filter_of
from epcis_repo.store.schema import BY_KEY, BY_READ_POINT, BY_RECORD_TIME, BY_TIME, EVENTS
from epcis_repo.store.session import Session, visible

WINDOW_EVENTS = 100_000
_BATCH_EVENTS = 10_000
_MOST_COMBINATIONS = 500_000
WITH_READINGS: Document = {"$or": [{name: {"$exists": True}} for name in ("sensorElementList", "extensions")]}
_DECLARES: Document = {"errorDeclaration": {"$exists": True}}


class Scope(NamedTuple):
    """The events that readings are taken from."""

    snapshot: Snapshot
    within: EventQuery = EVERYTHING  # with no conditions on master data
    budget: int = 0  # the most events to read, or 0 for any number
    may_stop_short: bool = False  # at the budget, which otherwise is an error
    is_pruned: bool = False  # they are about to be deleted, and a declaration of any record time withdraws them
    counts_copies: bool = True  # of an event that was captured twice, as the stored roll-ups do


class UnrolledReadings(NamedTuple):
    """What the events that the roll-ups lack would add to them."""

    delta: RollupDelta
    is_whole: bool  # False if there were too many to read


def recorded_between(since: datetime, until: datetime) -> Snapshot:
    return Snapshot(until - MILLISECOND, (), first=since)


class ReadingStore:
    """Reads the events that hold readings."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._events = session.database[EVENTS]

    async def count(self, since: datetime, until: datetime, limit: int) -> int:
        """Of the events that were stamped in that time, up to the limit."""
        where = {"recordTime": {"$gte": since, "$lt": until}}
        async with self._session.translating_errors():
            return await self._events.count_documents(where, hint=BY_RECORD_TIME, limit=limit)

    async def window(
        self, since: datetime, until: datetime, only: Document | None = None, fields: Document = NEEDED
    ) -> AsyncIterator[bytes]:
        where = {"recordTime": {"$gte": since, "$lt": until}, **(only or {})}
        cursor: Any = self._events.find_raw_batches(where, fields, hint=BY_RECORD_TIME, batch_size=_BATCH_EVENTS)
        async with cursor:
            while True:
                async with self._session.translating_errors():
                    batch = await anext(cursor, None)
                if batch is None:
                    return
                yield batch

    async def hours_with_declarations(
        self, delta: RollupDelta, until: datetime | None = None
    ) -> set[tuple[SeriesKey, Millis]]:
        """The hours of each series in which the delta's events may change what is withdrawn."""
        if not delta.instants:
            return set()
        before: Document = {"recordTime": {"$lt": until}} if until else {}
        by_instant = await _delta_of(await self._events_at_declared_instants(delta.instants, before))
        by_id = await _delta_of(await self._events_with_declared_ids(delta.event_ids | by_instant.event_ids, before))
        return {(key, slot.start) for key, slot in (*by_instant.hours, *by_id.hours) if is_series(key)}

    async def _events_with_declared_ids(self, event_ids: set[str], before: Document) -> bytes:
        """The events of each of these eventIDs that an error declaration has."""
        found = []
        async with self._session.translating_errors():
            namesakes = await DeclarationSearch(self._session, before).under_declared_ids(event_ids)
            for start in range(0, len(namesakes), _BATCH_EVENTS):
                stored_ids = [each.stored_id for each in namesakes[start : start + _BATCH_EVENTS]]
                found += await self._batches({"_id": {"$in": stored_ids}}, NEEDED, BY_TIME, budget=0)
        return b"".join(found)

    async def _events_at_declared_instants(self, instants: Collection[bytes], before: Document) -> bytes:
        """The events of each instant that has an error declaration, and begins with one of these prefixes."""
        bounds = {"$gte": min(instants).ljust(20, b"\0"), "$lte": max(instants).ljust(20, b"\xff")}
        where = {"keys": DECLARATION, "_id": bounds}
        found = []
        async with self._session.translating_errors():
            declared = [each["_id"] async for each in self._events.find(where | before, {"_id": 1}, hint=BY_KEY)]
            times = sorted({time_of_id(each) for each in declared if each[: len(min(instants))] in instants})
            for start in range(0, len(times), 100):
                ranges = [{"_id": id_range(time, time), **before} for time in times[start : start + 100]]
                found += await self._events.find_raw_batches({"$or": ranges}, NEEDED, hint=BY_TIME).to_list()
        return b"".join(found)  # type: ignore[arg-type]

    async def backlog(self, since: datetime, subject: Subject | Group | None, scope: Scope) -> UnrolledReadings:
        """Of the events that were stamped from `since` on, about one subject or about any."""
        snapshot = scope.snapshot._replace(first=max(since, scope.snapshot.first))
        where = _in_scope(scope._replace(snapshot=snapshot)) | {"$or": [WITH_READINGS, _DECLARES]}
        index = BY_RECORD_TIME
        if subject:
            where |= await self._about(subject)
            # A place or a device may have far more events than a short backlog has. An object seldom does.
            until = snapshot.last + MILLISECOND
            if subject.kind == "epc" or await self.count(snapshot.first, until, WINDOW_EVENTS) == WINDOW_EVENTS:
                index = _index_for(subject)
        try:
            async with self._session.translating_errors():
                batch = b"".join(await self._batches(where, NEEDED, index, scope.budget))
        except QueryTooComplexError:  # it ran out of time
            return UnrolledReadings(RollupDelta(), is_whole=False)
        return await in_thread_if_large(
            len(batch), lambda: UnrolledReadings(delta_of(batch), len(starts_in(batch)) <= scope.budget)
        )

    async def positions_from(self, since: datetime, scope: Scope) -> list[Document]:
        """The entries that the events from that record time on would have in the position index."""
        snapshot = scope.snapshot._replace(first=max(since, scope.snapshot.first))
        async with self._session.translating_errors():
            batch = b"".join(await self._batches(visible(snapshot), NEEDED, BY_RECORD_TIME, scope.budget))
        return (await _delta_of(batch)).positions

    async def samples(
        self, subject: Subject | Group, kind: str, span: tuple[Millis, Millis], summary: SeriesSummary, scope: Scope
    ) -> list[Sample]:
        """In time order, from the events that no declaration has withdrawn."""
        first = Millis(max(span[0] - summary.late, 0))
        last = Millis(min(span[1] + summary.early, LAST_MOMENT))
        where = {"_id": id_range(first_nano(first), last_nano(last)), **_in_scope(scope), **await self._about(subject)}
        if isinstance(subject, Group):  # most events of goods and of locations have no readings
            where = {"$and": [where, WITH_READINGS]}
        if subject.kind == "readPoint":
            where["eventTime"] = {"$gte": datetime_from_millis(first), "$lte": datetime_from_millis(last)}
        budget = scope.budget
        async with self._session.translating_errors():
            batches = await self._batches(where, NOT_NEEDED_TO_READ, _index_for(subject), budget)
        size = sum(map(len, batches))
        documents = await in_thread_if_large(size, lambda: self._decoded(batches))
        if budget and len(documents) > budget and not scope.may_stop_short:
            raise QueryTooLargeError(
                f"It would take more than {budget:,} events. Shorten the time, or ask for a read point's or a "
                "device's hours, days or months, which are stored."
            )
        async with self._session.translating_errors():
            kept = await without_withdrawn(documents, self._search_in(scope), size)
            if not scope.is_pruned:
                await self._session.raise_if_pruned_since(scope.snapshot)

        def in_order() -> list[Sample]:
            wanted = set(map(identity, subject.names))
            samples = [each for x in kept for each in _samples(x, subject, wanted, kind) if each.overlaps(span)]
            if not scope.counts_copies:
                samples = without_copies(samples, kept)
            return sorted(samples, key=lambda sample: (sample.time, sample.event))

        return await in_thread_if_large(size, in_order)

    def _decoded(self, batches: list[bytes]) -> list[Document]:
        return [each for batch in batches for each in bson.decode_iter(batch, self._events.codec_options)]

    def _search_in(self, scope: Scope) -> DeclarationSearch:
        if scope.is_pruned:  # the event that a declaration repeats may be of any record time too
            return DeclarationSearch(self._session, {})
        return DeclarationSearch(self._session, _in_scope(scope))

    async def _about(self, subject: Subject | Group) -> Document:
        forms = [form for name in subject.names for form in representations(name)]
        if subject.kind == "readPoint":
            return {"readPoint": {"$in": forms}}
        if subject.kind == "bizLocation":
            async with self._session.translating_errors():
                keys = await Catalogue(self._session.database).keys_of({"bizLocation": forms}, _MOST_COMBINATIONS)
            return {"keys": {"$in": keys}, "bizLocation": {"$in": forms}}
        roles = [role.value for role in NAMING] if subject.kind == "epc" else ["d"]
        wanted = [lookup_key(role, form) for form in forms for role in roles]
        async with self._session.translating_errors():
            return {"keys": {"$in": await self._session.directory.stored_keys(wanted)}}

    async def _batches(self, where: Document, fields: Document, index: Document, budget: int) -> list[Any]:
        """With a budget, it reads one event more than that, so that the caller can tell whether there were more."""
        limits: Document = {"limit": budget + 1, "max_time_ms": self._session.timeout_ms} if budget else {}
        return await self._events.find_raw_batches(where, fields, hint=index, batch_size=100_000, **limits).to_list()


async def _delta_of(batch: bytes) -> RollupDelta:
    return await in_thread_if_large(len(batch), lambda: delta_of(batch))


def _in_scope(scope: Scope) -> Document:
    where = visible(scope.snapshot)
    if scope.is_pruned:
        where = {"$or": [where, _DECLARES]}
    if scope.within.conditions:
        where["$and"] = list(map(filter_of, scope.within.conditions))
    return where


def _index_for(subject: Subject | Group) -> Document:
    return BY_READ_POINT if subject.kind == "readPoint" else BY_KEY


def _samples(document: Document, subject: Subject | Group, wanted: set[str], kind: str) -> list[Sample]:
    samples, seen = [], Counter[tuple[Millis, str, str]]()
    for time, name, values, uom, component, device, extremes, end in observations(document)[0]:
        if name == kind and (subject.kind != "deviceID" or identity(device) in wanted):
            for value in values or [None]:
                sensor = time, device, component
                origin = document["_id"], seen[sensor]
                samples.append(Sample(time, value, uom, component, device, "", extremes, *origin, end))
                seen[sensor] += 1
    if isinstance(subject, Subject) or not samples:
        return samples
    return _for_each_subject(samples, document, subject.kind, wanted)


def _for_each_subject(samples: list[Sample], document: Document, kind: str, wanted: set[str]) -> list[Sample]:
    goods = set(map(identity, names_in(to_event(document))))
    found = []
    for sample in samples:
        device = identity(sample.device)
        subjects = {"epc": goods, "deviceID": {device}}.get(kind) or {identity(document.get(kind, ""))}
        found += [
            replace(sample, subject=name, names_goods=any(is_goods(each, device) for each in goods))
            for name in subjects & wanted
        ]
    return found
