"""The administrative commands of a mongos, as the internal commands that a mongos would send for them."""

from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from epcis_repo.localdb.adapter.refusals import RefusedError, unsupported
from epcis_repo.localdb.adapter.topology import MAJORITY, ON_CONFIG_SERVER, Topology
from epcis_repo.localdb.adapter.wire import Command

Handler = Callable[[Topology, Command], Awaitable[Command]]

# They belong to the client's own session and connection, and the adapter sends these commands on its own.
_GENERIC = ("lsid", "txnNumber", "comment", "apiVersion", "apiStrict", "apiDeprecationErrors", "writeConcern")


def arguments(command: Command) -> Command:
    """All that follows the command's name. It is passed on, so that MongoDB refuses what it does not know."""
    return {key: value for key, value in list(command.items())[1:] if key not in _GENERIC and key[0] != "$"}


def _on_config_server(internal: str) -> Handler:
    async def handle(topology: Topology, command: Command) -> Command:
        subject = next(iter(command.values()))
        return await topology.config.admin.command({internal: subject, **arguments(command), **MAJORITY})

    return handle


def _read_on_config_server(internal: str) -> Handler:
    async def handle(topology: Topology, command: Command) -> Command:
        return await topology.config.admin.command({internal: next(iter(command.values()))})

    return handle


def _changes_the_catalogue(handler: Handler) -> Handler:
    async def handle(topology: Topology, command: Command) -> Command:
        async with topology.changing:
            try:
                return await handler(topology, command)
            finally:
                await topology.refresh()

    return handle


def _own(database: str) -> str:
    if database in ON_CONFIG_SERVER:
        raise unsupported(f"changes to the collections of {database}")
    return database


async def _enable_sharding(topology: Topology, command: Command) -> Command:
    if command.get("primaryShard", topology.routing_shard) != topology.routing_shard:
        raise unsupported(f"a primary shard other than {topology.routing_shard}")
    await topology.create_database(_own(command["enableSharding"]))
    return {"ok": 1.0}


async def _shard_collection(topology: Topology, command: Command) -> Command:
    namespace, options = command["shardCollection"], arguments(command)
    database, _, collection = namespace.partition(".")
    if "timeseries" in options:
        raise unsupported("time series")
    await topology.create_database(_own(database))
    topology.sharded.add(namespace)  # first, so that no one-shard answer slips through meanwhile
    internal = {"_shardsvrCreateCollection": collection, "shardKey": options.pop("key"), **options}
    await topology.on_primary_shard(database, internal)
    return {"collectionsharded": namespace, "ok": 1.0}


async def _drop(topology: Topology, command: Command) -> Command:
    return await topology.on_primary_shard(_own(command["$db"]), {"_shardsvrDropCollection": command["drop"]})


async def _drop_database(topology: Topology, command: Command) -> Command:
    return await topology.on_primary_shard(_own(command["$db"]), {"_shardsvrDropDatabase": 1})


async def _change_indexes(topology: Topology, command: Command) -> Command:
    database, (name, collection) = _own(command["$db"]), next(iter(command.items()))
    await topology.create_database(database)
    holders = [topology.routing_shard]
    if f"{database}.{collection}" in topology.sharded:
        await _check_against_the_shard_key(topology, command)
        found = await topology.on_every_shard(database, {"listCollections": 1, "filter": {"name": collection}})
        holders = [shard for shard, reply in found.items() if reply["cursor"]["firstBatch"]]
    internal = {name: collection, **arguments(command), **MAJORITY}
    return {"raw": {shard: await topology.shards[shard][database].command(internal) for shard in holders}, "ok": 1.0}


async def _check_against_the_shard_key(topology: Topology, command: Command) -> None:
    """A shard that is asked directly does not make these checks."""
    database, collection = command["$db"], next(iter(command.values()))
    [record] = await topology.config.config.collections.find({"_id": f"{database}.{collection}"}).to_list()

    def begins_with_it(index: Mapping[str, Any]) -> bool:
        return list(index["key"])[: len(record["key"])] == list(record["key"])

    if any(index.get("unique") and not begins_with_it(index) for index in command.get("indexes", ())):
        raise RefusedError("A unique index of a sharded collection must begin with its shard key.")
    if "dropIndexes" in command:
        named = command["index"] if isinstance(command["index"], list) else [command["index"]]
        present = await (await topology.shards[topology.routing_shard][database][collection].list_indexes()).to_list()
        if not any(begins_with_it(each) and not {"*", each["name"]} & set(named) for each in present):
            raise unsupported("dropping the shard key's index, or all indexes", "Drop the others by name.")


async def _list_shards(topology: Topology, command: Command) -> Command:
    return {"shards": await topology.config.config.shards.find().to_list(), "ok": 1.0}


async def _list_databases(topology: Topology, command: Command) -> Command:
    if set(command.get("filter", ())) - {"name"}:
        raise unsupported("a filter on anything but a database's name")
    internal = {"listDatabases": 1, **arguments(command), "nameOnly": False}
    replies = [
        await topology.config.admin.command(internal),
        *(await topology.on_every_shard("admin", internal)).values(),
    ]
    sizes: Counter[str] = Counter()
    for reply in replies:
        sizes.update({each["name"]: each["sizeOnDisk"] for each in reply["databases"] if each["name"] != "local"})
    databases = [{"name": name, "sizeOnDisk": size} for name, size in sorted(sizes.items())]
    return {"databases": databases, "totalSize": sizes.total(), "ok": 1.0}


async def _database_stats(topology: Topology, command: Command) -> Command:
    """Only each shard's own figures, which a mongos gives under the same name beside its totals."""
    return {"raw": await topology.on_every_shard(command["$db"], {"dbStats": 1, **arguments(command)}), "ok": 1.0}


async def _fsync(topology: Topology, command: Command) -> Command:
    if command.get("lock"):
        raise RefusedError("A cluster cannot be locked with fsync.")
    return {"all": await topology.on_every_shard("admin", {"fsync": 1}), "ok": 1.0}


ADMINISTRATION: dict[str, Handler] = {
    "addShard": _changes_the_catalogue(_on_config_server("_configsvrAddShard")),
    "enableSharding": _enable_sharding,
    "shardCollection": _changes_the_catalogue(_shard_collection),
    "drop": _changes_the_catalogue(_drop),
    "dropDatabase": _changes_the_catalogue(_drop_database),
    "createIndexes": _changes_the_catalogue(_change_indexes),
    "dropIndexes": _changes_the_catalogue(_change_indexes),
    "moveRange": _on_config_server("_configsvrMoveRange"),
    "balancerStart": _read_on_config_server("_configsvrBalancerStart"),
    "balancerStop": _read_on_config_server("_configsvrBalancerStop"),
    "balancerStatus": _read_on_config_server("_configsvrBalancerStatus"),
    "balancerCollectionStatus": _read_on_config_server("_configsvrBalancerCollectionStatus"),
    "listShards": _list_shards,
    "listDatabases": _list_databases,
    "fsync": _fsync,
    "dbStats": _database_stats,
}
