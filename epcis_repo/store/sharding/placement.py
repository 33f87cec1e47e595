"""Places read points on shards as they appear, off the capture's path.

MongoDB's balancer looks only at bytes, and only once shards differ by 384 MB. So a new cluster would write to one shard
for a long time, and later each read point's newest range would stay wherever it happened to be.
"""

import logging
import math
import time
from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from bson import MaxKey, MinKey
from pymongo.errors import OperationFailure, PyMongoError

from epcis_repo.concurrency import sleep_unless_cancelled
from epcis_repo.jobs import note_failure
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.ledger import Ledger
from epcis_repo.store.connection import Database, Document, cause_of
from epcis_repo.store.coordination.activity import Activity
from epcis_repo.store.coordination.clock import Clock
from epcis_repo.store.coordination.leases import Leases
from epcis_repo.store.schema import BY_RECORD_TIME, EVENTS, META
from epcis_repo.store.sharding.balancing import next_move
from epcis_repo.store.sharding.ranges import (
    RANGE_TOO_BIG,
    has_zones,
    is_still_clearing,
    move_range,
    order_of,
    rank_of,
    shard_key,
)
from epcis_repo.store.sharding.shards import loads_of, ranges_of, shard_names

WINDOW = 30_000  # the latest events, by which read points are weighed
SMALL = 300_000  # up to this many events, a read point moves with its history, and so stays on one shard
_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 0.1, 500, 1_000_000  # between one look and the next
_MOVES_A_ROUND = 200
_LEASE_SECONDS = 30
_PAUSE, _PAUSE_AFTER_FAILURE, _IDLE_PAUSE = 1, 4, 10  # seconds
_RETRY_SECONDS = 60  # each try at a shard that is still clearing holds up other moves for 10 s
_BYTES = {"$bsonSize": "$$ROOT"}  # a shard's work follows those, and so the balancer finds nothing to move
_STATE = {"_id": "placement"}

log = logging.getLogger(__name__)


class WeighedReadPoint(NamedTuple):
    """A read point, weighed by the bytes of its latest events."""

    read_point: str | None
    weight: int
    latest: datetime  # the eventTime of the event that was captured last


class PlacementLease:
    """The right to move a tenant's ranges. A shard takes part in one move at a time, so two movers would collide."""

    def __init__(self, database: Database, clock: Clock) -> None:
        self._meta = database[META]
        self._leases = Leases(self._meta, clock, _LEASE_SECONDS)
        self._is_held = False

    async def take(self) -> bool:
        self._is_held = bool(await self._leases.take(_STATE["_id"], {"events": 0, "shards": []}))
        return self._is_held

    async def release(self, **noted: object) -> None:
        if self._is_held:
            self._is_held = False
            await self._meta.update_one(_STATE | self._leases.mine, {"$set": noted, "$unset": {"lease": 1}})


class Placement:
    """The background job that spreads read points over the shards."""

    def __init__(self, database: Database, clock: Clock) -> None:
        self._events = database[EVENTS]
        self._meta = database[META]
        self._lease = PlacementLease(database, clock)
        self._clearing: dict[str, float] = {}  # shards that could not take a range, with the time to try again

    async def run(self, ledger: Ledger, activity: Activity) -> None:
        """Runs until it is cancelled. While nothing is captured, it only looks now and then for a new shard."""
        latest, looked_at = None, -math.inf
        while True:
            if ledger.known.latest != latest or time.monotonic() - looked_at > _IDLE_PAUSE:
                # A commit counts only once its events are in.
                latest, looked_at = None if ledger.known.pending else ledger.known.latest, time.monotonic()
                if not await self.try_round():
                    latest = None
                    await sleep_unless_cancelled(_PAUSE_AFTER_FAILURE)
            await activity.pause(_PAUSE)

    async def try_round(self) -> bool:
        """A failure is only logged, since the events are safe wherever they lie."""
        try:
            await self.round()
        except PyMongoError as error:
            note_failure(UnavailableError(f"Read points could not be placed: {cause_of(error)}."))
            return False
        return True

    async def round(self) -> None:
        """Evens the shards out, if the events have grown enough since the last time, or the shards have changed."""
        state = await self._meta.find_one(_STATE) or {"events": 0, "shards": []}
        loads = await loads_of(self._events, with_ranges=False)
        total, names = sum(load.events for load in loads), [load.name for load in loads]
        step = min(max(state["events"] * _GROWTH, _LEAST_GROWTH), _MOST_GROWTH)
        due = abs(total - state["events"]) >= step or (total >= _LEAST_GROWTH and names != state["shards"])
        self._clearing = {name: until for name, until in self._clearing.items() if until > time.monotonic()}
        due = due or (state.get("unfinished", False) and not self._clearing)
        if not due or not await self._lease.take():
            return
        shards = await shard_names(self._events)
        if len(shards) > 1 and not await has_zones(self._events):
            await self._even_out(await self._weigh(), shards, total <= SMALL)
        await self._lease.release(events=total, shards=names, unfinished=bool(self._clearing))

    async def _weigh(self) -> list[WeighedReadPoint]:
        pipeline: list[Document] = [
            {"$sort": {"recordTime": -1, "_id": -1}},
            {"$limit": WINDOW},
            {"$group": {"_id": "$readPoint", "weight": {"$sum": _BYTES}, "latest": {"$first": "$eventTime"}}},
        ]
        rows = await (await self._events.aggregate(pipeline, hint=BY_RECORD_TIME)).to_list()
        places = [WeighedReadPoint(row["_id"], row["weight"], row["latest"]) for row in rows]
        return sorted(places, key=lambda place: rank_of(place.read_point))

    async def _even_out(self, places: Sequence[WeighedReadPoint], shards: Sequence[str], with_history: bool) -> None:
        """A shard that cannot take a range yet is left out, so that the others still get their shares."""
        for _ in range(_MOVES_A_ROUND):
            shards = [each for each in shards if each not in self._clearing]
            if len(shards) < 2:
                return
            ranges = await ranges_of(self._events)
            starts = [order_of(each.min) for each in ranges]
            owners = [
                ranges[bisect_right(starts, order_of(shard_key(p.read_point, p.latest))) - 1].shard for p in places
            ]
            move = next_move([place.weight for place in places], owners, shards, len(places) if with_history else 1)
            if move is None:
                break
            first = places[move.start]
            if with_history:
                # Up to the next read point, so that no sliver of a range is left between the two.
                low = shard_key(first.read_point if move.start else MinKey(), MinKey())
                high = (
                    shard_key(places[move.stop].read_point, MinKey())
                    if places[move.stop :]
                    else shard_key(MaxKey(), MaxKey())
                )
            else:
                low, high = shard_key(first.read_point, first.latest), shard_key(first.read_point, MaxKey())
            try:
                await move_range(self._events, ranges, low, high, move.to)
            except OperationFailure as failure:
                if is_still_clearing(failure):
                    log.info("%s is still clearing a range that left it, and gets its share later.", move.to)
                    self._clearing[move.to] = time.monotonic() + _RETRY_SECONDS
                elif failure.code == RANGE_TOO_BIG and with_history:
                    with_history = False
                else:
                    raise
            if not await self._lease.take():
                return
