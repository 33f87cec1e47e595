"""Shards the other collections that grow with the traffic, and gives each shard a share of their writes.

It waits for some traffic first. A sharded collection costs files on every shard, and most tenants stay small.
"""

import logging
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby, pairwise
from typing import NamedTuple

from bson import MaxKey, MinKey
from pymongo.errors import OperationFailure, PyMongoError
from pymongo.read_concern import ReadConcern

from epcis_repo.jobs import note_failure
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.lanes import LANES, first_journal_id
from epcis_repo.store.connection import Collection, Document, cause_of
from epcis_repo.store.schema import (
    BY_ID,
    BY_LANE,
    CAPTURES,
    CHECKPOINTS,
    DIRECTORY,
    JOURNAL,
    META,
    ROLLUPS,
    SERIES,
    SUMMARIES,
)
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.placement import PlacementLease
from epcis_repo.store.sharding.ranges import RANGE_TOO_BIG, has_zones, is_still_clearing, misplaced, move_range, rank_of
from epcis_repo.store.sharding.shards import Range, loads_of, ranges_of, shard, shard_names, shard_of

LEAST_CAPTURES = 200
SMALL = 100_000  # up to this many captures, a lane moves with its history
# A gigabyte. A smaller directory stays beside the ledger, whose shard every request needs anyway.
LEAST_ENTRIES = 2**27
_DERIVED = (ROLLUPS, SERIES, SUMMARIES, CHECKPOINTS)
SHARD_KEYS = {CAPTURES: BY_LANE, JOURNAL: BY_ID, **dict.fromkeys(_DERIVED, BY_ID)}
_PAUSE, _LONG_PAUSE = 2, 30  # seconds
_LEAST_TO_CUT, _SAMPLE = 50, 2000  # documents
_TOLERANCE = 1.3  # of the mean
_MOST_BYTES_TO_MOVE = 200 * 2**20  # one move takes little more. A larger collection is left to MongoDB's balancer.

log = logging.getLogger(__name__)


class Block(NamedTuple):
    """A run of lanes, and the shard that is to have it."""

    start: int
    stop: int  # the lane after its last
    shard: str


class Spreading:
    """The background job that spreads the journal, the captures, the derived views and the directory."""

    def __init__(self, session: Session, manual: bool = False) -> None:
        self._session = session
        self._database = session.database
        self._manual = manual  # then they are sharded, and the operator moves their ranges
        self._lease = PlacementLease(session.database, session.clock)
        self._is_sharded = False

    async def run(self) -> None:
        """Runs until it is cancelled. While nothing is captured, it sends no command."""
        looked_at, pause = None, _PAUSE
        while True:
            await self._session.activity.pause(pause)
            latest, pause = self._session.ledger.known.latest, _PAUSE
            try:
                if latest != looked_at and await self.round():
                    looked_at, pause = latest, _LONG_PAUSE if self._is_sharded else _PAUSE
            except PyMongoError as error:
                note_failure(UnavailableError(f"The captures could not be spread: {cause_of(error)}."))
                pause = _LONG_PAUSE

    async def round(self) -> bool:
        """False if it had to give way to another server, or to the placing of read points."""
        captures = await self._count(CAPTURES)
        if captures < LEAST_CAPTURES:
            return True
        if not self._is_sharded:
            if not await self._lease.take():
                return False
            for name, key in SHARD_KEYS.items():
                await shard(self._database[name], key)
            self._is_sharded = True
        if sum(each.entries for each in self._session.directory.state.runs) >= LEAST_ENTRIES:
            await shard(self._database[DIRECTORY], {"_id": "hashed"})
        with_history = captures <= SMALL
        try:
            is_done = self._manual or await self._place_all(with_history)
        except OperationFailure as failure:
            if failure.code != RANGE_TOO_BIG or not with_history:
                raise
            is_done = await self._place_all(with_history=False)
        await self._lease.release()
        return is_done

    async def _count(self, name: str) -> int:
        return await self._database.get_collection(name, read_concern=ReadConcern("local")).estimated_document_count()

    async def _place_all(self, with_history: bool) -> bool:
        shards = await shard_names(self._database[CAPTURES])
        blocks = lane_blocks(shards, await shard_of(self._database[META]))
        wanted = {
            JOURNAL: journal_ranges(blocks),
            CAPTURES: capture_ranges(blocks, None if with_history else self._session.ledger.known.last),
            **{name: await _equal_shares(self._database[name], shards) for name in _DERIVED},
        }
        for name, ranges in wanted.items():
            if len(shards) > 1 and not await self._place(self._database[name], ranges):
                return False
        return True

    async def _place(self, collection: Collection, wanted: Sequence[Range]) -> bool:
        if not wanted or await has_zones(collection):
            return True
        ranges = await ranges_of(collection)
        for each in (each for each in wanted if misplaced(ranges, each)):
            if not await self._lease.take():
                return False
            try:
                await move_range(collection, await ranges_of(collection), *each)
            except OperationFailure as failure:
                if not is_still_clearing(failure):
                    raise
                log.info("%s is still clearing a range of %s, and gets its share later.", each.shard, collection.name)
        return True


def lane_blocks(shards: Sequence[str], ledger_shard: str) -> list[Block]:
    """The ledger's shard has writes enough, so it gets no lane if there are two others."""
    takers = [each for each in shards if each != ledger_shard] if len(shards) > 2 else shards
    by_shard = groupby(range(LANES), lambda lane: takers[lane * len(takers) // LANES])
    blocks = [(to, list(lanes)) for to, lanes in by_shard]
    return [Block(lanes[0], lanes[-1] + 1, to) for to, lanes in blocks]


def journal_ranges(blocks: Sequence[Block]) -> list[Range]:
    return [Range({"_id": first_journal_id(start)}, {"_id": first_journal_id(stop)}, to) for start, stop, to in blocks]


def capture_ranges(blocks: Sequence[Block], since: datetime | None = None) -> list[Range]:
    """With `since`, each lane's earlier captures are left out."""

    def key(lane: int, record_time: datetime | MinKey) -> Document:
        return {"lane": lane, "recordTime": record_time}

    if since is None:
        return [Range(key(start, MinKey()), key(stop, MinKey()), to) for start, stop, to in blocks]
    lanes = [(lane, to) for start, stop, to in blocks for lane in range(start, stop)]
    return [Range(key(lane, since), key(lane + 1, MinKey()), to) for lane, to in lanes]


async def _equal_shares(collection: Collection, shards: Sequence[str]) -> list[Range]:
    """No ranges if it is even enough already."""
    loads = await loads_of(collection)
    counts = [load.events for load in loads]
    is_even = max(counts, default=0) <= _TOLERANCE * sum(counts) / len(shards)
    if is_even or sum(counts) < _LEAST_TO_CUT or sum(load.data_bytes for load in loads) > _MOST_BYTES_TO_MOVE:
        return []
    sample = await collection.aggregate([{"$sample": {"size": _SAMPLE}}, {"$project": {"_id": 1}}])
    ids = sorted([each["_id"] async for each in sample], key=rank_of)
    if not ids:
        return []
    cuts = [MinKey(), *(ids[number * len(ids) // len(shards)] for number in range(1, len(shards))), MaxKey()]
    return [Range({"_id": low}, {"_id": high}, to) for (low, high), to in zip(pairwise(cuts), shards, strict=True)]
