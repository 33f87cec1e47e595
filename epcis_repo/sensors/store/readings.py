"""Reads events for what their sensors said: all of a window of captures, or one series' readings."""

from collections import Counter
from collections.abc import AsyncIterator, Collection
from datetime import datetime
from typing import Any

import bson

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.error_declarations import fingerprint, without_withdrawn
from epcis_repo.model.errors import QueryTooLargeError
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.identifiers.epc_patterns import representations
from epcis_repo.model.object_roles import NAMING
from epcis_repo.model.query.event_query import EVERYTHING, EventQuery
from epcis_repo.model.readings import Sample, Subject
from epcis_repo.model.times import LAST_MOMENT, Millis, datetime_from_millis, first_nano, last_nano
from epcis_repo.sensors.store.extraction import observations
from epcis_repo.sensors.store.rollup_deltas import NEEDED, SeriesSummary
from epcis_repo.store.commit.ledger import MILLISECOND
from epcis_repo.store.connection import Document
from epcis_repo.store.events.documents import NOT_NEEDED_TO_READ, to_event
from epcis_repo.store.events.ids import DIGEST_BYTES, TIME_BYTES, id_range
from epcis_repo.store.events.lookup_keys import DECLARATION, lookup_key
from epcis_repo.store.master_data import MasterData
from epcis_repo.store.query.filters import filter_of
from epcis_repo.store.query.rewrite import expand_master_data_conditions
from epcis_repo.store.schema import BY_KEY, BY_READ_POINT, BY_RECORD_TIME, BY_TIME, EVENTS
from epcis_repo.store.session import Session

WINDOW_EVENTS = 100_000
_BATCH_EVENTS = 10_000


class ReadingStore:
    """Reads the events that hold readings."""

    def __init__(self, session: Session, master_data: MasterData) -> None:
        self._master_data = master_data
        self._session = session
        self._events = session.database[EVENTS]

    async def end_of_window(self, since: datetime, watermark: datetime) -> datetime:
        """A window is whole captures, and not many more events than WINDOW_EVENTS."""
        where = {"recordTime": {"$gte": since, "$lt": watermark}}
        only = {"recordTime": 1, "_id": 0}
        async with self._session.translating_errors():
            last = await self._events.find_one(
                where, only, sort=BY_RECORD_TIME, hint=BY_RECORD_TIME, skip=WINDOW_EVENTS
            )
        return last["recordTime"] + MILLISECOND if last else watermark

    async def window(self, since: datetime, until: datetime, only: Document | None = None) -> AsyncIterator[bytes]:
        where = {"recordTime": {"$gte": since, "$lt": until}, **(only or {})}
        cursor: Any = self._events.find_raw_batches(where, NEEDED, hint=BY_RECORD_TIME, batch_size=_BATCH_EVENTS)
        async with cursor:
            while True:
                async with self._session.translating_errors():
                    batch = await anext(cursor, None)
                if batch is None:
                    return
                yield batch

    async def events_at_declared_instants(self, instants: Collection[bytes], until: datetime) -> bytes:
        """The events of each instant that has an error declaration, and begins with one of these prefixes."""
        if not instants:
            return b""
        bounds = {"$gte": min(instants).ljust(20, b"\0"), "$lte": max(instants).ljust(20, b"\xff")}
        where, before = {"keys": DECLARATION, "_id": bounds}, {"recordTime": {"$lt": until}}
        found = []
        async with self._session.translating_errors():
            declared = [each["_id"] async for each in self._events.find(where | before, {"_id": 1}, hint=BY_KEY)]
            times = sorted({each[:TIME_BYTES] for each in declared if each[: len(min(instants))] in instants})
            for start in range(0, len(times), 100):
                ranges = [
                    {"_id": {"$gte": t + bytes(DIGEST_BYTES), "$lte": t + b"\xff" * DIGEST_BYTES}, **before}
                    for t in times[start : start + 100]
                ]
                found += await self._events.find_raw_batches({"$or": ranges}, NEEDED, hint=BY_TIME).to_list()
        return b"".join(found)  # type: ignore[arg-type]

    async def samples(
        self,
        subject: Subject,
        kind: str,
        span: tuple[Millis, Millis],
        summary: SeriesSummary,
        until: datetime,
        budget: int = 0,
        within: EventQuery = EVERYTHING,
    ) -> list[Sample]:
        """In time order, from the events stamped before `until` that no declaration has withdrawn."""
        first = Millis(max(span[0] - summary.late, 0))
        last = Millis(min(span[1] + summary.early, LAST_MOMENT))
        snapshot = await self._session.recent_snapshot()
        where: Document = {
            "_id": id_range(first_nano(first), last_nano(last)),
            "recordTime": {"$gte": snapshot.first, "$lt": until},
        }
        if subject.kind == "readPoint":
            where |= {
                "readPoint": {"$in": representations(subject.name)},
                "eventTime": {"$gte": datetime_from_millis(first), "$lte": datetime_from_millis(last)},
            }
        else:
            roles = [role.value for role in NAMING] if subject.kind == "epc" else "d"
            where["keys"] = {
                "$in": [lookup_key(role, form) for form in representations(subject.name) for role in roles]
            }
        options = {
            "limit": budget and budget + 1,
            "batch_size": 100_000,
            "max_time_ms": self._session.timeout_ms if budget else None,
        }
        hint = BY_READ_POINT if subject.kind == "readPoint" else BY_KEY
        async with self._session.translating_errors():
            if within.conditions:
                within = await expand_master_data_conditions(within, await self._session.snapshot(), self._master_data)
                where["$and"] = list(map(filter_of, within.conditions))
            batches: list[Any] = await self._events.find_raw_batches(
                where, NOT_NEEDED_TO_READ, hint=hint, **options
            ).to_list()
            await self._session.raise_if_pruned_since(snapshot)

        def decoded() -> list[Sample]:
            documents = [each for batch in batches for each in bson.decode_iter(batch, self._events.codec_options)]
            if budget and len(documents) > budget:
                raise QueryTooLargeError(
                    f"It would take more than {budget:,} events. Shorten the time, or ask for a read point's or a "
                    "device's hours, days or months, which are stored."
                )
            kept = without_withdrawn(
                documents,
                lambda d: d["_id"][:TIME_BYTES],
                lambda d: "errorDeclaration" in d,
                lambda d: fingerprint(to_event(d)),
            )
            samples = [each for document in kept for each in _samples(document, subject, kind) if each.overlaps(span)]
            return sorted(samples, key=lambda sample: (sample.time, sample.event))

        return await in_thread_if_large(sum(map(len, batches)), decoded)


def _samples(document: Document, subject: Subject, kind: str) -> list[Sample]:
    samples, seen = [], Counter[tuple[Millis, str, str]]()
    for time, name, values, uom, component, device, extremes, end in observations(document)[0]:
        if name == kind and (subject.kind != "deviceID" or as_link(device) == subject.name):
            for value in values or [None]:
                sensor = time, device, component
                origin = document["_id"], seen[sensor]
                samples.append(Sample(time, value, uom, component, device, "", extremes, *origin, end))
                seen[sensor] += 1
    return samples
