"""The distinct values that events hold, in order, a page at a time."""

from collections.abc import Sequence

from epcis_repo.model.query.event_query import Condition, EventQuery
from epcis_repo.model.query.parameters import EPC_SUBJECTS
from epcis_repo.sensors.store.rollups import Rollups
from epcis_repo.store.connection import Document
from epcis_repo.store.events import lookup_keys as keys
from epcis_repo.store.master_data import MasterData
from epcis_repo.store.query.filters import filter_of
from epcis_repo.store.query.rewrite import expand_master_data_conditions
from epcis_repo.store.schema import BY_KEY, EVENTS
from epcis_repo.store.session import Session, visible

_EPC_ROLES = [keys.ROLES[subject] for subject in EPC_SUBJECTS]


class Values:
    def __init__(self, access: Session, master_data: MasterData, rollups: Rollups) -> None:
        self._rollups = rollups
        self._session = access
        self._master_data = master_data
        self._events = access.database[EVENTS]

    async def of_field(self, field: str, within: Sequence[Condition], after: str, count: int) -> list[str]:
        """The roll-ups have counted most events already, so only those since are read."""
        state = await self._rollups.state()
        counted = {} if within else await self._rollups.counts(state, field, count, after)
        recent = {} if within else {"recordTime": {"$gte": state.since}}
        async with self._session.translating_errors():
            pipeline = [{"$match": {"$and": [*await self._scope(within), {field: {"$gt": after}, **recent}]}}]
            return sorted({*counted, *await self._distinct(pipeline, field, count)})[:count]

    async def epcs(self, within: Sequence[Condition], after: str, count: int) -> list[str]:
        """In the order of their keys, in which each role is one range of the index."""
        async with self._session.translating_errors():
            scope, start = await self._scope(within), keys.key_of("", after) if after else ""
            found = {key[1:] for role in _EPC_ROLES for key in await self._keys(scope, role, start, count)}
        return [keys.identifier_of(key) for key in sorted(found)[:count]]

    async def _keys(self, scope: list[Document], role: str, start: str, count: int) -> list[str]:
        """An index gives events and not keys. Any few from the range's start show where `count` keys must end."""
        bounds = {"$gt": role + start, "$lt": chr(ord(role) + 1)}
        options = {"hint": BY_KEY, "max_time_ms": self._session.timeout_ms}
        for limit in (count * 4**step for step in range(12)):
            where = {"$and": [*scope, {"keys": {"$elemMatch": bounds}}]}
            some = await self._events.find(where, {"keys": 1}, limit=limit, **options).to_list()
            seen = sorted({key for each in some for key in each["keys"] if bounds["$gt"] < key < bounds["$lt"]})
            if len(some) < limit:
                return seen[:count]
            if len(seen) >= count:
                break
        bounds = {"$gt": role + start, "$lte": seen[:count][-1]}
        within = {"$and": [*scope, {"keys": {"$elemMatch": bounds}}]}
        pipeline: list[Document] = [
            {"$match": within},
            {"$project": {"keys": 1}},
            {"$unwind": "$keys"},
            {"$match": {"keys": bounds}},
        ]
        return await self._distinct(pipeline, "keys", count, hint=BY_KEY)

    async def _scope(self, within: Sequence[Condition]) -> list[Document]:
        snapshot = await self._session.snapshot()
        query = await expand_master_data_conditions(EventQuery(tuple(within)), snapshot, self._master_data)
        return [visible(snapshot), *map(filter_of, query.conditions)]

    async def _distinct(self, pipeline: Sequence[Document], field: str, count: int, **options: Document) -> list[str]:
        pipeline = [*pipeline, {"$group": {"_id": f"${field}"}}, {"$sort": {"_id": 1}}, {"$limit": count}]
        cursor = await self._events.aggregate(pipeline, None, None, None, maxTimeMS=self._session.timeout_ms, **options)
        return [row["_id"] async for row in cursor]
