"""The faults that move data: migrations, `movePrimary`, and adding and draining a shard."""

import asyncio
from contextlib import suppress
from random import Random
from typing import Any

from bson import MaxKey, MinKey
from pymongo import AsyncMongoClient
from pymongo.errors import PyMongoError

from epcis_repo.localdb.cluster import LocalCluster
from epcis_repo.localdb.draining import remove_shard
from epcis_repo.store.commit.lanes import LANES
from epcis_repo.store.schema import CAPTURES, JOURNAL
from epcis_repo.store.sharding.ranges import move_range, order_of, shard_key
from epcis_repo.store.sharding.shards import ranges_of, shard
from epcis_repo.store.sharding.spreading import SHARD_KEYS, Block, capture_ranges, journal_ranges, lane_blocks
from simulations.faults.clients import PLACES, Clients
from simulations.faults.watch import DATABASE

SHARDS = 3
_DRAINED_WITHIN = 600  # seconds
_UNDER_FULL_LOAD = 30  # on a small machine, migrations never catch up with the clients, nor are orphans cleared


class Reshaping:
    """Each fault says whether it took effect."""

    def __init__(self, cluster: LocalCluster, client: AsyncMongoClient[Any], clients: Clients, random: Random) -> None:
        self._clients = clients
        self._cluster = cluster
        self._client = client
        self._random = random

    async def owners(self) -> list[str]:
        """The shard of each place."""
        ranges = await ranges_of(self._client[DATABASE].events)
        starts = [order_of(shard_key(place, MinKey())) for place in PLACES]
        return [next(each.shard for each in ranges if start < order_of(each.max)) for start in starts]

    async def ledger_shard(self) -> str:
        [database] = await self._client.config.databases.find({"_id": DATABASE}).to_list()
        return str(database["primary"])

    async def spread(self) -> None:
        """Gives each shard an equal share of the places, and of the lanes."""
        for number in range(len(PLACES)):
            await self._move(number, self._cluster.shards[number % SHARDS].name)
        for name in (JOURNAL, CAPTURES):
            await shard(self._client[DATABASE][name], SHARD_KEYS[name])
        for block in lane_blocks([each.name for each in self._cluster.shards], ledger_shard=""):
            await self._move_lanes(block)

    async def move_range(self) -> bool:
        """A place, and a lane with its journals and captures."""
        lane = self._random.randrange(LANES)
        with suppress(PyMongoError):
            await self._move_lanes(Block(lane, lane + 1, self._random.choice(self._cluster.shards).name))
        number = self._random.randrange(len(PLACES))
        with suppress(PyMongoError):  # the shard may still be clearing what the range left there
            await self._move(number, self._other_than((await self.owners())[number]))
            return True
        return False

    async def move_primary(self) -> bool:
        """It takes the ledger and the subscriptions to another shard."""
        with suppress(PyMongoError):
            await self._client.admin.command("movePrimary", DATABASE, to=self._other_than(await self.ledger_shard()))
            return True
        return False

    async def add_shard(self) -> bool:
        if len(self._cluster.shards) > SHARDS:
            return False
        name = await self._cluster.add_shard()
        with suppress(PyMongoError):
            await self._move(self._random.randrange(len(PLACES)), name)
        return True

    async def drain_shard(self) -> bool:
        """It is run again after an error, as its documentation says."""
        if len(self._cluster.shards) <= SHARDS:
            return False
        name = self._random.choice(self._cluster.shards).name
        with self._clients.easing_after(_UNDER_FULL_LOAD):
            async with asyncio.timeout(_DRAINED_WITHIN):
                while not await self._try_to_remove(name):
                    await asyncio.sleep(1)
        await self._cluster.delete_shard(name)
        return True

    async def _try_to_remove(self, name: str) -> bool:
        with suppress(PyMongoError):
            await remove_shard(self._client, name, say=str)
            return True
        return False

    async def _move(self, place: int, to: str) -> None:
        low, high = shard_key(PLACES[place], MinKey()), shard_key(PLACES[place], MaxKey())
        await self._client.admin.command("moveRange", f"{DATABASE}.events", toShard=to, min=low, max=high)

    async def _move_lanes(self, block: Block) -> None:
        for name, [wanted] in ((JOURNAL, journal_ranges([block])), (CAPTURES, capture_ranges([block]))):
            collection = self._client[DATABASE][name]
            await move_range(collection, await ranges_of(collection), *wanted)

    def _other_than(self, name: str) -> str:
        return self._random.choice([each.name for each in self._cluster.shards if each.name != name])
