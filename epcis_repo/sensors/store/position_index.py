"""A geospatial index of the events that hold positions. It finds candidates, and the events have the last word."""

from epcis_repo.model.geo import Position
from epcis_repo.store.connection import Document, insert_new
from epcis_repo.store.schema import POSITIONS
from epcis_repo.store.session import Session


class PositionIndex:
    def __init__(self, access: Session) -> None:
        self._session = access
        self._positions = access.database[POSITIONS]

    async def add(self, documents: list[Document]) -> None:
        """An entry follows from its event alone, so a rebuild finds the same ones there."""
        async with self._session.translating_errors():
            await insert_new(self._positions, documents)

    async def nearest(
        self, centre: Position, span: tuple[int, int], limit: int, metres: float = 3e7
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
