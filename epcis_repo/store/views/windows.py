"""Places in the order of capture, and the windows of events between two of them."""

from datetime import datetime
from typing import Any, NamedTuple

from epcis_repo.store.commit.lanes import recorded
from epcis_repo.store.commit.ledger import MILLISECOND
from epcis_repo.store.connection import Document
from epcis_repo.store.events.documents import NOT_NEEDED_TO_READ
from epcis_repo.store.events.ids import ID_BYTES
from epcis_repo.store.schema import BY_LANE, BY_RECORD_TIME, CAPTURES, EVENTS
from epcis_repo.store.session import Session

_CAPTURES_A_READ = 200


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
    async with session.translating_errors():
        commit = start.since if start.after else await _commit_beyond(session, start.since, watermark, events)
        if commit != start.since:
            return CapturePosition(commit) if commit else None
        rest = between(start, CapturePosition(start.since + MILLISECOND))
        last = await session.database[EVENTS].find_one(
            rest, {"_id": 1}, sort=BY_RECORD_TIME, hint=BY_RECORD_TIME, skip=events
        )
    if last:
        return CapturePosition(start.since, last["_id"])
    return None if start.after else CapturePosition(start.since + MILLISECOND)


async def _commit_beyond(session: Session, since: datetime, until: datetime, events: int) -> datetime | None:
    """The one that takes the count past `events`. The captures' records have the counts, so no event is read."""
    where, counts = recorded({"$gte": since, "$lt": until}), {"recordTime": 1, "events": 1, "repeatsInCommit": 1}
    async with session.database[CAPTURES].find(where, counts, sort={"recordTime": 1}, hint=BY_LANE) as cursor:
        async for capture in cursor.batch_size(_CAPTURES_A_READ):
            events -= capture["events"] - capture.get("repeatsInCommit", 0)
            if events < 0:
                return capture["recordTime"]  # type: ignore[no-any-return]
    return None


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
