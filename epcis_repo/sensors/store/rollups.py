"""The stored roll-ups: totals for each hour, day and month of each series, and how far they have got.

Each write names the end of its window of captures, and is applied only to a document that has not reached that end.
So a window can be done again after a crash, or by two servers at once, and still counts once.
"""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple

import msgspec
from pymongo import UpdateOne

from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.identifiers.epc_patterns import representations
from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.model.readings import Subject
from epcis_repo.model.sensors.device_alarms import ALERTS_TYPE
from epcis_repo.model.sensors.preprocessing import Rule
from epcis_repo.model.times import Millis
from epcis_repo.sensors.rollups.totals import Slot, Totals
from epcis_repo.sensors.store.rollup_deltas import EVENTS_TYPE, SeriesKey, SeriesSummary
from epcis_repo.store.connection import Collection, Document, write_once
from epcis_repo.store.schema import META, ROLLUPS, SERIES
from epcis_repo.store.session import Session
from epcis_repo.store.views.bookmark import Bookmark, ViewProgress

STORED = (Resolution.HOUR, Resolution.DAY, Resolution.MONTH)
VIEW = "rollups"
_UNLISTED = [EVENTS_TYPE, ALERTS_TYPE]
_COPIED_AT_ONCE = 10_000
_UNITS_LISTED = 100  # of one series
_ADDED = ("samples", "sum", "sum2", "texts", "filled", "dropped")


class RollupState(NamedTuple):
    """How far the roll-ups have got, and by which rules they are built."""

    generation: int  # a rebuild begins a new one
    since: datetime  # all that was stamped before this is in the roll-ups
    until: datetime | None  # the end of the window in flight
    rules: dict[str, Rule]


class BehindError(Exception):
    """A roll-up has moved past the state that was read with it."""


class StoredPeriod(NamedTuple):
    """One period of a series, with the record time before which its events were stamped."""

    resolution: Resolution
    slot: Slot
    totals: Totals
    through: datetime


Bucket = tuple[SeriesKey, Resolution, Slot]


def by_bucket(hours: Mapping[tuple[SeriesKey, Slot], Totals]) -> dict[Bucket, Totals]:
    """Each hour counts in its day and its month too."""
    starts = {slot.start for _, slot in hours}
    periods = {start: [(each, period_of(start, each)[0]) for each in STORED] for start in starts}
    buckets: defaultdict[Bucket, Totals] = defaultdict(Totals)
    for (key, slot), totals in hours.items():
        for resolution, start in periods[slot.start]:
            buckets[key, resolution, slot._replace(start=start)] += totals
    return buckets


class Rollups:
    """One tenant's stored roll-ups."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._meta, self._buckets, self._series = (session.database[name] for name in (META, ROLLUPS, SERIES))
        self.bookmark = Bookmark(session, VIEW, ViewProgress())

    async def state(self) -> RollupState:
        found = await self.bookmark.record()
        progress = self.bookmark.progress_in(found)
        rules = msgspec.json.decode(found.get("rules", "{}"), type=dict[str, Rule])
        return RollupState(progress.generation, progress.since, progress.until, rules)

    async def follow_own_writes(self) -> None:
        async with self._session.translating_errors():
            await self._session.follow_own_writes()

    async def rebuild(self, rules: dict[str, Rule] | None = None) -> None:
        new_rules = {} if rules is None else {"rules": msgspec.json.encode(rules).decode()}
        await self.bookmark.rebuild(None, **new_rules)

    async def extend(self, state: RollupState, summaries: Mapping[SeriesKey, SeriesSummary]) -> None:
        changes = {
            _series_id(state, key): {
                "$setOnInsert": {
                    "generation": state.generation,
                    "kind": key[0].kind,
                    "subject": each.as_written,
                    "type": key[1],
                    "uoms": sorted(each.uoms)[:_UNITS_LISTED],
                },
                "$min": {"first": each.first},
                "$max": {"last": each.last, "early": each.early, "late": each.late, "summaries": each.has_summaries},
                "$inc": {"count": each.count},
            }
            for key, each in summaries.items()
        }
        await self._write(self._series, state, changes)
        units = [
            UpdateOne(
                {"_id": _series_id(state, key), f"uoms.{_UNITS_LISTED - 1}": {"$exists": False}},
                {"$addToSet": {"uoms": {"$each": sorted(each.uoms)[:_UNITS_LISTED]}}},
            )
            for key, each in summaries.items()
            if each.uoms
        ]
        if units:
            async with self._session.translating_errors():
                await self._series.bulk_write(units, ordered=False)

    async def add(self, state: RollupState, added: Mapping[Bucket, Totals], replaced: Mapping[Bucket, Totals]) -> None:
        changes: dict[bytes, Document] = {}
        for bucket, totals in (*added.items(), *replaced.items()):
            names = {"$setOnInsert": {"uom": bucket[2].uom, "component": bucket[2].component}}
            sums = {name: getattr(totals, name) for name in _ADDED}
            if bucket in replaced:
                change = {"$set": {**sums, "min": totals.min, "max": totals.max}}
            else:
                change = {"$inc": sums, "$min": {"min": totals.min}, "$max": {"max": totals.max}}
            variant = sha256(f"{bucket[2].uom} {bucket[2].component}".encode()).digest()[:6]
            changes[_start_id(state, bucket[0], bucket[1], bucket[2].start) + variant] = names | change
        await self._write(self._buckets, state, changes)

    async def copy(self, source: RollupState, state: RollupState) -> None:
        """Makes all of another generation the first window of this one."""
        prefix = state.generation.to_bytes(4)
        for collection, own in ((self._series, {"generation": state.generation}), (self._buckets, {})):
            async with self._session.translating_errors():
                cursor = collection.find(of_generation(source.generation))
                while some := await cursor.to_list(_COPIED_AT_ONCE):
                    changes = {prefix + each.pop("_id")[4:]: {"$set": each | own} for each in some}
                    await self._write(collection, state, changes)

    async def _write(self, collection: Collection, state: RollupState, changes: dict[bytes, Document]) -> None:
        writes = [
            UpdateOne(
                {"_id": name, "through": {"$lt": state.until}},
                {**change, "$set": {**change.get("$set", {}), "through": state.until}},
                upsert=True,
            )
            for name, change in changes.items()
        ]
        async with self._session.translating_errors():
            await write_once(collection, writes)  # those documents have this window already

    async def totals(
        self, state: RollupState, key: SeriesKey, resolution: Resolution, start: Millis, end: Millis, limit: int = 0
    ) -> dict[Slot, Totals]:
        """Of the periods that begin from `start` to `end`. A reader passes a state with no `until`."""
        bounds = {
            "$gte": _start_id(state, key, resolution, start) + bytes(6),
            "$lte": _start_id(state, key, resolution, end) + b"\xff" * 6,
        }
        async with self._session.translating_errors():
            found = await self._buckets.find({"_id": bounds}, limit=limit, batch_size=100_000).to_list()
        if state.until is None and any(each["through"] > state.since for each in found):
            raise BehindError
        return {_slot_in(each): _totals_in(each) for each in found}

    async def periods(self, state: RollupState, key: SeriesKey) -> list[StoredPeriod]:
        """All of a series: its hours, then its days, then its months."""
        series = _series_id(state, key)
        where = {"_id": {"$gte": series + bytes(14), "$lte": series + b"\xff" * 14}}
        async with self._session.translating_errors():
            found = await self._buckets.find(where, sort=[("_id", 1)]).to_list()
        return [
            StoredPeriod(STORED[each["_id"][len(series)]], _slot_in(each), _totals_in(each), each["through"])
            for each in found
        ]

    async def every_series(self, state: RollupState) -> AsyncIterator[tuple[SeriesKey, SeriesSummary]]:
        after = ""
        while page := await self.series(state, None, None, after, 1000):
            after = page[-1]["_id"].hex()
            for each in page:
                yield (_subject_in(each), each["type"]), _summary_in(each)

    async def summaries(
        self, state: RollupState, kind: str, span: tuple[Millis, Millis], limit: int
    ) -> dict[Subject, SeriesSummary]:
        """Of the series of a type that reach into a time. Readings of no series have a subject with no kind."""
        where = {"generation": state.generation, "type": kind, "first": {"$lte": span[1]}, "last": {"$gte": span[0]}}
        async with self._session.translating_errors():
            found = await self._series.find(where, sort=[("_id", 1)], limit=limit).to_list()
        return {_subject_in(each): _summary_in(each) for each in found}

    async def summary(self, state: RollupState, subject: Subject, kind: str) -> SeriesSummary | None:
        """Of one series; for an EPC, which has none, of all series of the type."""
        wanted = (
            {"generation": state.generation, "type": kind}
            if subject.kind == "epc"
            else {"_id": _series_id(state, (subject, kind))}
        )
        group = {
            "_id": None,
            "first": {"$min": "$first"},
            **{name: {"$max": f"${name}"} for name in ("last", "early", "late")},
        }
        async with self._session.translating_errors():
            rows = await (await self._series.aggregate([{"$match": wanted}, {"$group": group}])).to_list()
        return next(
            (SeriesSummary(subject.name, row["first"], row["last"], row["early"], row["late"]) for row in rows), None
        )

    async def series(
        self, state: RollupState, subject: Subject | None, kind: str | None, after: str, limit: int
    ) -> list[Document]:
        where: Document = {"generation": state.generation, "type": kind or {"$nin": _UNLISTED}, "kind": {"$ne": ""}}
        if subject:
            where |= {"kind": subject.kind, "subject": {"$in": representations(subject.name)}}
        if after:
            where["_id"] = {"$gt": bytes.fromhex(after)}
        async with self._session.translating_errors():
            return await self._series.find(where, sort=[("_id", 1)], limit=limit).to_list()

    async def counts(self, state: RollupState, field: str, limit: int, after: str | None = None) -> dict[str, int]:
        """How many events have each value of a field: the commonest, or with `after` the next in order."""
        where: Document = {
            "generation": state.generation,
            "type": EVENTS_TYPE,
            "kind": field,
            "subject": {"$gt": after or ""},
        }
        async with self._session.translating_errors():
            cursor = self._series.find(where, sort=[("count", -1) if after is None else ("subject", 1)], limit=limit)
            return {each["subject"]: each["count"] async for each in cursor}

    async def counted(self, field: str, after: str, limit: int) -> tuple[list[str], datetime]:
        """This makes the roll-ups the core's `ValueCounts`."""
        state = await self.state()
        return list(await self.counts(state, field, limit, after)), state.since

    async def sweep(self, state: RollupState) -> None:
        """Deletes earlier generations."""
        async with self._session.translating_errors():
            for collection, size in ((self._series, 16), (self._buckets, 30)):
                await collection.delete_many({"_id": {"$lt": state.generation.to_bytes(4).ljust(size, b"\0")}})

    async def expire(self, state: RollupState, expired: Iterable[tuple[Resolution, int]]) -> None:
        """Deletes the periods of each resolution that begin before the given time."""
        async with self._session.translating_errors():
            for resolution, before in expired:
                async for each in self._series.find(
                    {"generation": state.generation, "first": {"$lt": before}}, {"_id": 1}
                ):
                    start = each["_id"] + bytes([STORED.index(resolution)])
                    await self._buckets.delete_many(
                        {"_id": {"$gte": start + bytes(13), "$lt": start + before.to_bytes(7) + bytes(6)}}
                    )


def of_generation(generation: int) -> Document:
    """A filter for its series or its periods. MongoDB orders bytes by their length first."""
    prefix = generation.to_bytes(4)
    ranges = [{"$gte": prefix.ljust(size, b"\0"), "$lte": prefix.ljust(size, b"\xff")} for size in (16, 30)]
    return {"$or": [{"_id": each} for each in ranges]}


def _slot_in(period: Document) -> Slot:
    return Slot(Millis(int.from_bytes(period["_id"][-13:-6])), period["uom"], period["component"])


def _totals_in(period: Document) -> Totals:
    return Totals(*[period[name] for name in Totals.__struct_fields__])


def _subject_in(series: Document) -> Subject:
    return Subject(series["kind"], as_link(series["subject"]))


def _summary_in(series: Document) -> SeriesSummary:
    reach = series["first"], series["last"], series["early"], series["late"]
    return SeriesSummary(
        series["subject"], *reach, series["count"], set(series["uoms"]), series.get("summaries", False)
    )


def _series_id(state: RollupState, key: SeriesKey) -> bytes:
    return state.generation.to_bytes(4) + sha256(msgspec.msgpack.encode(key)).digest()[:12]


def _start_id(state: RollupState, key: SeriesKey, resolution: Resolution, start: Millis) -> bytes:
    return _series_id(state, key) + bytes([STORED.index(resolution)]) + max(start, 0).to_bytes(7)
