"""Places in the order of capture, and the windows of events between two of them."""

from datetime import datetime
from typing import Any, NamedTuple

from epcis_repo.store.connection import Document
from epcis_repo.store.events.documents import NOT_NEEDED_TO_READ
from epcis_repo.store.events.ids import ID_BYTES
from epcis_repo.store.schema import BY_RECORD_TIME, EVENTS
from epcis_repo.store.session import Session


class CapturePosition(NamedTuple):
    """A place in the order of capture: before the commit `since`, or with `after` within it."""

    since: datetime
    after: bytes | None = None  # the last stored ID that is before this place

    def is_before(self, other: "CapturePosition") -> bool:
        return (self.since, self.after or b"") < (other.since, other.after or b"")


def between(start: CapturePosition, end: CapturePosition) -> Document:
    """A filter for a window's events. A window is whole commits, or a part of one."""
    if start.after or end.after:
        return {"recordTime": start.since, "_id": {"$gt": start.after or b"", "$lte": end.after or b"\xff" * ID_BYTES}}
    return {"recordTime": {"$gte": start.since, "$lt": end.since}}


async def end_of_window(
    session: Session, start: CapturePosition, watermark: datetime, events: int
) -> CapturePosition | None:
    """The place that is about that many events further on. None if fewer are waiting, or are left of its commit."""
    where = between(start, CapturePosition(watermark))
    async with session.translating_errors():
        last = await session.database[EVENTS].find_one(
            where, {"recordTime": 1}, sort=BY_RECORD_TIME, hint=BY_RECORD_TIME, skip=events
        )
    if last is None:
        return None
    if last["recordTime"] == start.since:
        return CapturePosition(start.since, last["_id"])
    return CapturePosition(last["recordTime"])


async def read_window(session: Session, start: CapturePosition, end: CapturePosition, most_bytes: int) -> bytes | None:
    """Its events as BSON, in order, without those that are pruned. None if they would take more room than that."""
    where = {"$and": [between(start, end), {"recordTime": {"$gte": (await session.recent_snapshot()).first}}]}
    events, data = session.database[EVENTS], bytearray()
    cursor: Any = events.find_raw_batches(where, NOT_NEEDED_TO_READ, sort=BY_RECORD_TIME, hint=BY_RECORD_TIME)
    async with session.translating_errors(), cursor:
        async for batch in cursor:
            data += batch
            if len(data) > most_bytes:
                return None
    return bytes(data)
