"""What the adapter knows of its cluster: the replica sets, and which collections are sharded."""

import asyncio
from typing import Any

from pymongo import AsyncMongoClient

from epcis_repo.localdb.adapter.refusals import HOST_UNREACHABLE, RefusedError
from epcis_repo.localdb.adapter.wire import Command

Client = AsyncMongoClient[Command]
MAJORITY = {"writeConcern": {"w": "majority"}}
ON_CONFIG_SERVER = ("admin", "config")


def _connect(replica_set: str) -> Client:
    """`replica_set` is as MongoDB writes one: name/host:port,host:port."""
    name, _, hosts = replica_set.partition("/")
    return AsyncMongoClient(hosts.split(","), replicaSet=name, serverSelectionTimeoutMS=3000, heartbeatFrequencyMS=1000)


class Topology:
    """All changes to the catalogue pass through the one adapter, so what it remembers here stays true."""

    def __init__(self, config_servers: str) -> None:
        self.config = _connect(config_servers)
        self.shards: dict[str, Client] = {}
        self.sharded: set[str] = set()
        self.databases: set[str] = set()
        self.changing = asyncio.Lock()

    async def refresh(self) -> None:
        catalogue = self.config.config
        async for shard in catalogue.shards.find(sort=[("_id", 1)]):
            if shard["_id"] not in self.shards:
                self.shards[shard["_id"]] = _connect(shard["host"])
        self.sharded = set(await catalogue.collections.distinct("_id"))
        self.databases = set(await catalogue.databases.distinct("_id"))

    @property
    def routing_shard(self) -> str:
        """It does the routing, and is every database's primary shard, so it alone holds what is not sharded."""
        if not self.shards:
            raise RefusedError("The cluster has no shard yet.")
        return next(iter(self.shards))

    async def routing_address(self) -> tuple[str, int]:
        client = self.shards[self.routing_shard]
        for _ in range(2):
            for address, server in client.topology_description.server_descriptions().items():
                if server.is_writable:
                    return address[0], address[1] or 27017
            await client.admin.command("ping")  # waits for an election
        raise RefusedError(f"The shard {self.routing_shard} has no primary.", HOST_UNREACHABLE)

    async def create_database(self, name: str) -> None:
        """Left to MongoDB, a new database's primary shard could be any."""
        if name not in self.databases and name not in ON_CONFIG_SERVER:
            command = {"_configsvrCreateDatabase": name, "primaryShardId": self.routing_shard, **MAJORITY}
            await self.config.admin.command(command)
            self.databases.add(name)

    async def on_primary_shard(self, database: str, command: Command) -> Command:
        """Runs a change to a database's catalogue. There is none to make in a database that does not exist."""
        record = await self.config.config.databases.find_one({"_id": database})
        if record is None:
            return {"ok": 1.0}
        versioned = {**command, "databaseVersion": record["version"], **MAJORITY}
        return await self.shards[record["primary"]][database].command(versioned)

    async def on_every_shard(self, database: str, command: Command) -> dict[str, Any]:
        replies = await asyncio.gather(*(shard[database].command(command) for shard in self.shards.values()))
        return dict(zip(self.shards, replies, strict=True))

    async def aclose(self) -> None:
        await asyncio.gather(*(client.close() for client in (self.config, *self.shards.values())))
