"""A geospatial index of the events that hold positions. It finds candidates, and the events have the last word."""

from pymongo import ReplaceOne

from epcis_repo.model.geo import Position
from epcis_repo.model.times import Millis
from epcis_repo.store.connection import Document, insert_new
from epcis_repo.store.schema import POSITIONS
from epcis_repo.store.session import Session


class PositionIndex:
    """Finds the events near a point."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._positions = session.database[POSITIONS]

    async def add(self, documents: list[Document]) -> None:
        """An entry that is there already takes the new record time, so that a prune of the old one spares it."""
        async with self._session.translating_errors():
            present = [documents[n] for n in await insert_new(self._positions, documents)]
            if present:
                writes = [ReplaceOne({"_id": each["_id"]}, each, upsert=True) for each in present]
                await self._positions.bulk_write(writes, ordered=False)

    async def nearest(
        self, centre: Position, span: tuple[Millis, Millis], limit: int, metres: float = 3e7
    ) -> dict[bytes, float]:
        """Events, nearest first, each with its least distance in metres."""
        stage = {
            "near": {"type": "Point", "coordinates": [centre.longitude, centre.latitude]},
            "key": "at",
            "distanceField": "metres",
            "maxDistance": metres + 1,
            "query": {"last": {"$gte": span[0]}, "first": {"$lte": span[1]}},
        }
        pipeline: list[Document] = [{"$geoNear": stage}, {"$limit": limit}, {"$project": {"metres": 1}}]
        async with self._session.translating_errors():
            cursor = await self._positions.aggregate(pipeline, maxTimeMS=self._session.timeout_ms, batchSize=limit + 1)
            return {each["_id"]: each["metres"] async for each in cursor}
