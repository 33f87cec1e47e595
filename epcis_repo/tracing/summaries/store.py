"""The stored summaries, their checkpoints, and how far they have got.

A window only adds segments, each under its step's number. So it can be done again after a crash, or by two servers at
once, and still counts once; and a reader sees one moment by leaving out the later steps.
"""

from collections.abc import Collection, Mapping
from datetime import datetime
from hashlib import sha256

import msgspec
from pymongo import ReturnDocument, UpdateOne
from pymongo.errors import BulkWriteError

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.times import Nanos
from epcis_repo.store.connection import Document, duplicates_in
from epcis_repo.store.coordination.causality import NOTE_CAUSAL_TIME
from epcis_repo.store.coordination.leases import Leases
from epcis_repo.store.schema import BY_RECORD_TIME, CHECKPOINTS, EVENTS, META, STOCK, SUMMARIES
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD
from epcis_repo.store.views.set_aside import SetAside
from epcis_repo.tracing.summaries.model import RULES, VIEW, CapturePosition, LongLived, SummaryKind, SummaryProgress
from epcis_repo.tracing.summaries.segments import DAY, Segments

_STATE = {"_id": VIEW}
_STEPS_A_DOCUMENT = 256
_SHARED_BYTES = 32 * 1024  # a larger segment has a document of its own, so that none grows too large
_NAMES_A_READ = 50_000


class OvertakenError(UnavailableError):
    """Another server has gone on with the summaries."""


class Summaries:
    """One tenant's stored summaries."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._meta, self._segments = session.database[META], session.database[SUMMARIES]
        self._checkpoints = session.database[CHECKPOINTS]
        self._leases = Leases(self._meta, session.clock)

    async def progress(self) -> SummaryProgress:
        async with self._session.translating_errors(LEDGER_SHARD):
            return self._progress_in(await self._meta.find_one(_STATE) or self._fresh | {"generation": 0})

    async def take(self) -> SummaryProgress | None:
        """Takes or renews the lease."""
        async with self._session.translating_errors(LEDGER_SHARD):
            found = await self._leases.take(VIEW, self._fresh | {"generation": 0})
        return self._progress_in(found) if found else None

    async def release(self) -> None:
        async with self._session.translating_errors(LEDGER_SHARD):
            await self._leases.release()

    async def rebuild(self, first: datetime | None = None) -> None:
        """From that record time on, or else from all that is not pruned."""
        fresh = _fresh_from(first) if first else self._fresh
        await SetAside(self._session).clear(VIEW)
        async with self._session.translating_errors(LEDGER_SHARD):
            await self._meta.update_one(_STATE, {"$set": fresh, "$inc": {"generation": 1}}, upsert=True)
        self._session.activity.announce()

    async def advance(self, old: SummaryProgress, new: SummaryProgress) -> SummaryProgress:
        self._session.activity.note()
        same: Document = {**_STATE, "generation": old.generation, "step": old.step, "first": old.first}
        same["until"] = old.aim and list(old.aim)
        async with self._session.translating_errors(LEDGER_SHARD):
            change = {"$set": _fields_of(new), **NOTE_CAUSAL_TIME}
            found = await self._meta.find_one_and_update(same, change, return_document=ReturnDocument.AFTER)
        if found is None:
            raise OvertakenError("The summaries were changed meanwhile.")
        return self._progress_in(found)

    @property
    def _fresh(self) -> Document:
        return _fresh_from(self._session.ledger.known.first)

    def _progress_in(self, found: Document) -> SummaryProgress:
        self._session.order.follow(found)
        at, aim = CapturePosition(found["since"], found["token"]), found["until"] and CapturePosition(*found["until"])
        (step, since), kept = found["served"], CapturePosition(*found.get("kept", [found["first"]]))
        return SummaryProgress(
            found["generation"], found["first"], found["rules"], found["step"], at, aim, step, since, kept
        )

    async def end_of_window(self, at: CapturePosition, watermark: datetime, events: int) -> CapturePosition | None:
        """The place that is about that many events further on. None if fewer are waiting."""
        rest_of_commit = {"recordTime": at.since, "_id": {"$gt": at.after}}
        where = rest_of_commit if at.after else {"recordTime": {"$gte": at.since, "$lt": watermark}}
        async with self._session.translating_errors():
            last = await self._session.database[EVENTS].find_one(
                where, {"recordTime": 1}, sort=BY_RECORD_TIME, hint=BY_RECORD_TIME, skip=events
            )
        if last is None:
            return None
        return CapturePosition(last["recordTime"], last["_id"] if last["recordTime"] == at.since else None)

    async def add(self, progress: SummaryProgress, segments: Segments) -> None:
        """Those of the window in flight."""
        step, changes = progress.step + 1, {}
        for (kind, day), data in segments.items():
            number = 2 * step + 1 if len(data) > _SHARED_BYTES else step // _STEPS_A_DOCUMENT * 2
            changes[_segment_id(progress, kind, day, number)] = {"$push": {"segments": [step, data]}}
        await self._write(SUMMARIES, step, changes)

    async def segments(self, progress: SummaryProgress, kind: SummaryKind, start: Nanos, end: Nanos) -> list[bytes]:
        """Of the days from `start` to `end`."""
        low, high = (_segment_id(progress, kind, day, 0) for day in (start // DAY, max(end, 0) // DAY + 1))
        async with self._session.translating_errors():
            found = await self._segments.find({"_id": {"$gte": low, "$lt": high}}, batch_size=100_000).to_list()
        return [data for each in found for step, data in each["segments"] if step <= progress.served_step]

    async def checkpoints(self, progress: SummaryProgress, names: Collection[str]) -> dict[str, LongLived]:
        """One that the window in flight has written before a crash is as good as the one before it."""
        name_of = {_checkpoint_id(progress, name): name for name in names}
        ids, found = list(name_of), []
        async with self._session.translating_errors():
            for start in range(0, len(ids), _NAMES_A_READ):
                found += await self._checkpoints.find({"_id": {"$in": ids[start : start + _NAMES_A_READ]}}).to_list()
        if any(each["step"] > progress.step + 1 for each in found):
            raise OvertakenError("The summaries were changed meanwhile.")
        return {name_of[each["_id"]]: msgspec.json.decode(each["data"], type=LongLived) for each in found}

    async def save_checkpoints(self, progress: SummaryProgress, checkpoints: Mapping[str, LongLived]) -> None:
        changes = {
            _checkpoint_id(progress, name): {"$set": {"data": msgspec.json.encode(each)}}
            for name, each in checkpoints.items()
        }
        await self._write(CHECKPOINTS, progress.step + 1, changes)

    async def _write(self, collection: str, step: int, changes: Mapping[bytes, Document]) -> None:
        writes = [
            UpdateOne(
                {"_id": name, "step": {"$lt": step}}, each | {"$set": each.get("$set", {}) | {"step": step}}, True
            )
            for name, each in changes.items()
        ]
        async with self._session.translating_errors():
            try:
                if writes:
                    await self._session.database[collection].bulk_write(writes, ordered=False)
            except BulkWriteError as error:
                duplicates_in(error)  # those documents have this step already

    async def sweep(self, progress: SummaryProgress) -> None:
        """Deletes the earlier generations."""
        async with self._session.translating_errors():
            for name, length in ((SUMMARIES, 16), (CHECKPOINTS, 16), (STOCK, 20)):
                earlier = {"$lt": progress.generation.to_bytes(4) + bytes(length)}
                await self._session.database[name].delete_many({"_id": earlier})


def _fresh_from(first: datetime) -> Document:
    return _fields_of(
        SummaryProgress(0, first, RULES, 0, CapturePosition(first), None, 0, first, CapturePosition(first))
    )


def _fields_of(progress: SummaryProgress) -> Document:
    """`since`, `until` and `token` are the names by which `check` finds a job that has stalled."""
    return {
        "first": progress.first,
        "rules": progress.rules,
        "step": progress.step,
        "since": progress.at.since,
        "token": progress.at.after,
        "until": progress.aim and list(progress.aim),
        "served": [progress.served_step, progress.served_since],
        "kept": list(progress.kept),
    }


def _segment_id(progress: SummaryProgress, kind: SummaryKind, day: int, number: int) -> bytes:
    return progress.generation.to_bytes(4) + kind.to_bytes(4) + day.to_bytes(4) + number.to_bytes(8)


def _checkpoint_id(progress: SummaryProgress, name: str) -> bytes:
    return progress.generation.to_bytes(4) + sha256(name.encode()).digest()[:16]
