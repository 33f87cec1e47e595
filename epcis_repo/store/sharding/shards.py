"""Sharding a collection, and seeing where it lies. Only MongoDB's documented commands are used."""

import asyncio
import logging
from collections import Counter
from typing import NamedTuple

from pymongo.errors import OperationFailure
from pymongo.read_concern import ReadConcern

from epcis_repo.model.errors import SetupError
from epcis_repo.model.results import ShardLoad
from epcis_repo.store.connection import UNAUTHORIZED, Collection, Database, Document, is_router
from epcis_repo.store.schema import indexes_of

NO_RANGES = (
    "The MongoDB user lacks the clusterManager role, so ranges are not counted, and a shard with no events is left out."
)
_ANOTHER_IS_AT_IT = (46, 117)  # LockBusy, ConflictingOperationInProgress
_NO_SUCH_COLLECTION = 26
_STATS_TIMEOUT_MS = 5000

log = logging.getLogger(__name__)


class Range(NamedTuple):
    """A range of the shard key, and the shard that holds it."""

    min: Document
    max: Document
    shard: str


async def is_cluster(database: Database) -> bool:
    return is_router(await database.client.admin.command("hello"))


async def shard(collection: Collection, key: Document) -> bool:
    """Returns whether this user may manage the collection's ranges."""
    client, name = collection.database.client, collection.full_name
    try:
        for attempts_left in reversed(range(60)):
            record = await client.config.collections.find_one({"_id": name})
            if record and not record.get("unsplittable"):
                if list(record["key"].items()) != list(key.items()):
                    raise SetupError(f"{name} is sharded on {record['key']}, and must be on {key}.")
                break
            try:
                if await collection.find_one({}, {"_id": 1}):  # an empty one is given the index as it is sharded
                    await _index_for(collection, key)
                await client.admin.command("shardCollection", name, key=key)
            except OperationFailure as failure:
                if failure.code not in _ANOTHER_IS_AT_IT or not attempts_left:
                    raise
                await asyncio.sleep(0.5)
    except OperationFailure as failure:
        if failure.code != UNAUTHORIZED:
            raise
        log.warning("Without the clusterManager role, %s is neither sharded nor placed by this server.", name)
        return False
    return True


async def _index_for(collection: Collection, key: Document) -> None:
    present = [index[: len(key)] for index in await indexes_of(collection)]
    if list(key.items()) not in present:
        await collection.create_index(list(key.items()))


async def shard_of(collection: Collection) -> str:
    """Of a collection that is not sharded. It is on the database's primary shard, unless it has been moved."""
    if ranges := await ranges_of(collection):
        return ranges[0].shard
    record = await collection.database.client.config.databases.find_one({"_id": collection.database.name})
    return record["primary"] if record else ""


async def shard_names(collection: Collection) -> list[str]:
    """Those that may take more data."""
    listed = await collection.database.client.admin.command("listShards")
    return sorted(shard["_id"] for shard in listed["shards"] if not shard.get("draining"))


async def ranges_of(collection: Collection) -> list[Range]:
    config = collection.database.client.config
    record = await config.collections.find_one({"_id": collection.full_name})
    chunks = await config.chunks.find({"uuid": record["uuid"]}, sort=[("min", 1)]).to_list() if record else []
    return [Range(chunk["min"], chunk["max"], chunk["shard"]) for chunk in chunks]


async def loads_of(collection: Collection, *, with_ranges: bool = True) -> list[ShardLoad]:
    """From each shard's own counters, so it costs the same at any size. A lone mongod counts as one shard."""
    ranges: Counter[str] | None = Counter()
    loads = {}
    if await is_cluster(collection.database):
        try:
            ranges = Counter(each.shard for each in await ranges_of(collection)) if with_ranges else None
            loads = {name: ShardLoad(name) for name in await shard_names(collection)}
        except OperationFailure as failure:
            if failure.code != UNAUTHORIZED:
                raise
            ranges = None
    try:
        local = collection.with_options(read_concern=ReadConcern("local"))
        cursor = await local.aggregate([{"$collStats": {"storageStats": {}}}], maxTimeMS=_STATS_TIMEOUT_MS)
        rows = await cursor.to_list()
    except OperationFailure as failure:
        if failure.code != _NO_SUCH_COLLECTION:
            raise
        rows = []
    for row in rows:
        name, stats = row.get("shard", "unsharded"), row["storageStats"]
        # A migration leaves orphans behind for a while, and the counters include them.
        orphans = stats.get("numOrphanDocs", 0)
        events = max(0, stats["count"] - orphans)
        data = stats["size"] * events // max(1, stats["count"])
        sizes = data, stats["storageSize"], stats["totalIndexSize"]
        loads[name] = ShardLoad(name, events, *sizes, None if ranges is None else ranges[name], orphans)
    return list(loads.values())
