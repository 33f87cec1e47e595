"""A geospatial index of the events that hold positions. It finds candidates, and the events have the last word."""

from collections.abc import AsyncIterator
from datetime import datetime
from operator import itemgetter
from typing import Any

from pymongo import ReplaceOne

from epcis_repo.model.readings import DAY
from epcis_repo.model.sensors.geo import Area, Position
from epcis_repo.model.times import Millis
from epcis_repo.sensors.store.readings import ReadingStore, Scope
from epcis_repo.sensors.store.rollups import Rollups
from epcis_repo.store.commit.ledger import MILLISECOND
from epcis_repo.store.connection import Document, insert_new
from epcis_repo.store.schema import POSITIONS
from epcis_repo.store.session import Session

MOST_CANDIDATES = 50_000
MOST_UNINDEXED = 50_000  # events that one request reads ahead of the index
_MOST_DAYS_LISTED = 1000
_LARGEST_POLYGON_METRES = 5_000_000  # MongoDB takes a polygon to be the smaller side of its outline


class PositionIndex:
    """Finds the events near a point, also among those that it has not indexed yet. One serves one request.

    The index begins with the day of an entry's last position. One whose positions span more than a day has no `day`.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._positions = session.database[POSITIONS]
        self._unindexed: list[Document] | None = None

    async def add(self, documents: list[Document]) -> None:
        """An entry that is there already takes the new record time, so that a prune of the old one spares it."""
        async with self._session.translating_errors():
            present = [documents[n] for n in await insert_new(self._positions, documents)]
            if present:
                writes = [ReplaceOne({"_id": each["_id"]}, each, upsert=True) for each in present]
                await self._positions.bulk_write(writes, ordered=False)

    async def of_long_journeys(self, area: Area, span: tuple[Millis, Millis]) -> list[bytes]:
        """The events that may be in the area, among those that have no day or are not indexed yet."""
        found = set(await self._within(area, span, None, MOST_CANDIDATES))
        for name, points in (await self._recent(span)).items():
            if any(map(area.holds, points)):
                found.add(name)
        return sorted(found)[:MOST_CANDIDATES]

    async def day_by_day(self, area: Area, span: tuple[Millis, Millis], about: int) -> AsyncIterator[list[bytes]]:
        """The other events that may be in the area, earliest days first. A list has `about` at most, or one day."""
        ranges = [_days_of(span)]
        while ranges:
            days = ranges.pop()
            limit = MOST_CANDIDATES if len(days) == 1 else about + 1
            found = await self._within(area, span, {"$gte": days.start, "$lt": days.stop}, limit)
            if len(found) > about and len(days) > 1:
                ranges += [days[len(days) // 2 :], days[: len(days) // 2]]
            elif found:
                yield found

    async def _within(self, area: Area, span: tuple[Millis, Millis], days: Any, limit: int) -> list[bytes]:
        where = {"day": days, **_overlapping(span)}
        if area.metres > _LARGEST_POLYGON_METRES:
            return sorted(await self._near(area.centre, where, limit, area.metres))
        outline = [[each.longitude, each.latitude] for each in area.outline()]
        where["at"] = {"$geoIntersects": {"$geometry": {"type": "Polygon", "coordinates": [[*outline, outline[0]]]}}}
        options = {"limit": limit, "batch_size": limit + 1, "max_time_ms": self._session.timeout_ms}
        async with self._session.translating_errors():
            return sorted([each["_id"] async for each in self._positions.find(where, {"_id": 1}, **options)])

    async def nearest(self, centre: Position, span: tuple[Millis, Millis], limit: int) -> dict[bytes, float]:
        """Events, nearest first, each with its least distance in metres."""
        days = _days_of(span)
        listed = {"day": {"$in": [None, *days]}} if len(days) <= _MOST_DAYS_LISTED else {}
        found = await self._near(centre, listed | _overlapping(span), limit)
        for name, points in (await self._recent(span)).items():
            found[name] = min(map(centre.metres_to, points))
        return dict(sorted(found.items(), key=itemgetter(1))[:limit])

    async def is_far_behind(self) -> bool:
        """Whether it lacks more events than a search reads."""
        since, scope = await self._backlog()
        until = scope.snapshot.last + MILLISECOND
        return await ReadingStore(self._session).count(since, until, MOST_UNINDEXED + 1) > MOST_UNINDEXED

    async def _backlog(self) -> tuple[datetime, Scope]:
        state = await Rollups(self._session).state()
        async with self._session.translating_errors():
            snapshot = await self._session.snapshot()
        return state.since, Scope(snapshot, budget=MOST_UNINDEXED)

    async def _recent(self, span: tuple[Millis, Millis]) -> dict[bytes, list[Position]]:
        """The positions of each event that is not indexed yet."""
        if self._unindexed is None:
            self._unindexed = await ReadingStore(self._session).positions_from(*await self._backlog())
        return {
            each["_id"]: [Position(y, x) for x, y in each["at"]["coordinates"]]
            for each in self._unindexed
            if each["last"] >= span[0] and each["first"] <= span[1]
        }

    async def _near(self, centre: Position, where: Document, limit: int, metres: float = 3e7) -> dict[bytes, float]:
        stage = {
            "near": {"type": "Point", "coordinates": [centre.longitude, centre.latitude]},
            "key": "at",
            "distanceField": "metres",
            "maxDistance": metres + 1,
            "query": where,
        }
        pipeline: list[Document] = [{"$geoNear": stage}, {"$limit": limit}, {"$project": {"metres": 1}}]
        async with self._session.translating_errors():
            cursor = await self._positions.aggregate(pipeline, maxTimeMS=self._session.timeout_ms, batchSize=limit + 1)
            return {each["_id"]: each["metres"] async for each in cursor}


def _days_of(span: tuple[Millis, Millis]) -> range:
    """An entry that begins at the span's end may end a day later."""
    return range(span[0] // DAY, span[1] // DAY + 2)


def _overlapping(span: tuple[Millis, Millis]) -> Document:
    return {"last": {"$gte": span[0]}, "first": {"$lte": span[1]}}
