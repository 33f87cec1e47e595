"""The stored summaries, their checkpoints, and how far they have got.

A window only adds segments, each under its step's number. So it can be done again after a crash, or by two servers at
once, and still counts once; and a reader sees one moment by leaving out the later steps.
"""

from collections.abc import Collection, Mapping
from hashlib import sha256

import msgspec
from pymongo import UpdateOne

from epcis_repo.history.records import DAY
from epcis_repo.model.times import Nanos
from epcis_repo.store.connection import Document, write_once
from epcis_repo.store.schema import CHECKPOINTS, STOCK, SUMMARIES
from epcis_repo.store.session import Session
from epcis_repo.store.views.bookmark import Bookmark, OvertakenError
from epcis_repo.tracing.summaries.model import VIEW, LongLived, SummaryKind, SummaryProgress
from epcis_repo.tracing.summaries.segments import Segments

_STEPS_A_DOCUMENT = 256
_SHARED_BYTES = 32 * 1024  # a larger segment has a document of its own, so that none grows too large
_NAMES_A_READ = 50_000


class Summaries(Bookmark[SummaryProgress]):
    """One tenant's stored summaries."""

    def __init__(self, session: Session) -> None:
        super().__init__(session, VIEW, SummaryProgress())
        self._segments, self._checkpoints = session.database[SUMMARIES], session.database[CHECKPOINTS]

    def fresh(self) -> SummaryProgress:
        return SummaryProgress.starting(self._session.ledger.known.first)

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
            await write_once(self._session.database[collection], writes)  # those documents have this step already

    async def sweep(self, progress: SummaryProgress) -> None:
        """Deletes the earlier generations."""
        async with self._session.translating_errors():
            for name, length in ((SUMMARIES, 16), (CHECKPOINTS, 16), (STOCK, 20)):
                earlier = {"$lt": progress.generation.to_bytes(4) + bytes(length)}
                await self._session.database[name].delete_many({"_id": earlier})


def _segment_id(progress: SummaryProgress, kind: SummaryKind, day: int, number: int) -> bytes:
    return progress.generation.to_bytes(4) + kind.to_bytes(4) + day.to_bytes(4) + number.to_bytes(8)


def _checkpoint_id(progress: SummaryProgress, name: str) -> bytes:
    return progress.generation.to_bytes(4) + sha256(name.encode()).digest()[:16]
