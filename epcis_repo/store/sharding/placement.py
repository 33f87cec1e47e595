"""Places read points on shards as they appear, off the capture's path.

MongoDB's balancer looks only at bytes, and only once shards differ by 384 MB. So a new cluster would write to one shard
for a long time, and later each read point's newest range would stay wherever it happened to be.
"""

import asyncio
import logging
from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from bson import MaxKey, MinKey
from pymongo.errors import OperationFailure, PyMongoError

from epcis_repo.concurrency import being_cancelled
from epcis_repo.store.clock import Clock
from epcis_repo.store.connection import Database, Document, cause_of
from epcis_repo.store.leases import Leases
from epcis_repo.store.schema import BY_RECORD_TIME, EVENTS, META
from epcis_repo.store.sharding.balancing import next_move
from epcis_repo.store.sharding.shards import Range, loads_of, ranges_of, shard_names

WINDOW = 30_000  # the latest events, by which read points are weighed
SMALL = 300_000  # up to this many events, a read point moves with its history, and so stays on one shard
_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 0.1, 500, 1_000_000  # between one look and the next
_MOVES_A_ROUND = 200
_LEASE_SECONDS = 15
_PAUSE, _PAUSE_AFTER_FAILURE = 1, 5  # seconds
_RANGE_TOO_BIG, _STILL_CLEARING = 153, 262
_STATE = {"_id": "placement"}

log = logging.getLogger(__name__)


class Place(NamedTuple):
    read_point: str | None
    weight: int
    latest: datetime  # the eventTime of the event that was captured last


class Placement:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._events = database[EVENTS]
        self._meta = database[META]
        self._leases = Leases(self._meta, clock, _LEASE_SECONDS)
        self._clearing: dict[str, float] = {}  # shards that could not take a range, with the time to try again

    async def run(self) -> None:
        """Runs until it is cancelled."""
        complaint = None
        while not being_cancelled():
            try:
                await self.round()
                complaint = None
            except PyMongoError as error:
                if complaint != (complaint := cause_of(error)):
                    log.warning("Placing read points on shards will be tried again: %s.", complaint)
            await asyncio.sleep(_PAUSE_AFTER_FAILURE if complaint else _PAUSE)

    async def round(self) -> None:
        """Evens the shards out, if the events have grown enough since the last time, or the shards have changed."""
        state = await self._meta.find_one(_STATE) or {"events": 0, "shards": []}
        loads = await loads_of(self._events)
        total, names = sum(load.events for load in loads), [load.name for load in loads]
        step = min(max(state["events"] * _GROWTH, _LEAST_GROWTH), _MOST_GROWTH)
        due = abs(total - state["events"]) >= step or (total >= _LEAST_GROWTH and names != state["shards"])
        if not due or not await self._hold_lease():
            return
        shards = await shard_names(self._events)
        zoned = await self._events.database.client.config.tags.find_one({"ns": self._events.full_name})
        if len(shards) > 1 and not zoned and not await self._even_out(await self._weigh(), shards, total <= SMALL):
            return
        await self._meta.update_one(_STATE, {"$set": {"events": total, "shards": names}, "$unset": {"lease": 1}})

    async def _hold_lease(self) -> bool:
        """One server places at a time. Two would only waste moves."""
        return bool(await self._leases.take(_STATE["_id"], {"events": 0, "shards": []}))

    async def _weigh(self) -> list[Place]:
        pipeline: list[Document] = [
            {"$sort": {"recordTime": -1, "_id": -1}},
            {"$limit": WINDOW},
            {"$group": {"_id": "$readPoint", "weight": {"$sum": 1}, "latest": {"$first": "$eventTime"}}},
        ]
        rows = await (await self._events.aggregate(pipeline, hint=BY_RECORD_TIME)).to_list()
        places = [Place(row["_id"], row["weight"], row["latest"]) for row in rows]
        return sorted(places, key=lambda place: _rank(place.read_point))

    async def _even_out(self, places: Sequence[Place], shards: Sequence[str], with_history: bool) -> bool:
        """False if another server took over, or if a shard could not take its share yet."""
        all_took_part = True
        for _ in range(_MOVES_A_ROUND):
            ranges = await ranges_of(self._events)
            starts = [_order(each.min) for each in ranges]
            owners = [ranges[bisect_right(starts, _order(_key(p.read_point, p.latest))) - 1].shard for p in places]
            move = next_move([place.weight for place in places], owners, shards, len(places) if with_history else 1)
            if move is None:
                break
            first = places[move.start]
            if with_history:
                # Up to the next read point, so that no sliver of a range is left between the two.
                low = _key(first.read_point if move.start else MinKey(), MinKey())
                high = _key(places[move.stop].read_point, MinKey()) if places[move.stop :] else _key(MaxKey(), MaxKey())
            else:
                low, high = _key(first.read_point, first.latest), _key(first.read_point, MaxKey())
            try:
                await self._move(ranges, low, high, move.to)
            except OperationFailure as failure:
                if failure.code == _STILL_CLEARING and len(shards) > 2:  # for 15 minutes after a range has left it
                    shards, all_took_part = [each for each in shards if each != move.to], False
                elif failure.code == _RANGE_TOO_BIG and with_history:
                    with_history = False
                else:
                    raise
            if not await self._hold_lease():
                return False
        return all_took_part

    async def _move(self, ranges: Sequence[Range], low: Document, high: Document, to: str) -> None:
        """moveRange splits where it must, but takes from only one range at a time."""
        for each in ranges:
            start, end = max(each.min, low, key=_order), min(each.max, high, key=_order)
            if each.shard != to and _order(start) < _order(end):
                admin = self._events.database.client.admin
                await admin.command("moveRange", self._events.full_name, toShard=to, min=start, max=end)


def _key(read_point: Any, time: Any) -> Document:
    return {"readPoint": read_point, "eventTime": time}


def _order(key: Document) -> tuple[Any, ...]:
    return _rank(key["readPoint"]), _rank(key["eventTime"])


def _rank(value: Any) -> tuple[Any, ...]:
    """MongoDB's order of the values in a shard key. A missing read point is null."""
    if isinstance(value, MinKey | MaxKey):
        return (0,) if isinstance(value, MinKey) else (4,)
    return (1,) if value is None else (2, value) if isinstance(value, str) else (3, value)
