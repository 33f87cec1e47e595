"""Looks at a repository's database without changing it, and without a server."""

import asyncio
from collections import Counter
from collections.abc import Mapping
from contextlib import aclosing, suppress
from dataclasses import dataclass, field, replace

import pymongo
from pymongo.errors import OperationFailure, PyMongoError

from epcis_repo.model.errors import NoSuchNameError, UnavailableError
from epcis_repo.model.results import ShardLoad, StoredSize
from epcis_repo.store.connection import (
    UNAUTHORIZED,
    Database,
    Document,
    cause_of,
    connect,
    driver_errors,
    open_database,
)
from epcis_repo.store.schema import EVENTS, META
from epcis_repo.store.sharding.counting import counted_loads
from epcis_repo.store.sharding.members import PRIMARY, Member, addresses_in, connect_to_member, members_at
from epcis_repo.store.sharding.probes import CONFIG, ShardProbes
from epcis_repo.store.sharding.shards import NO_RANGES, is_cluster, loads_of, ranges_of

UP, DOWN, UNKNOWN = "up", "down", "unknown"
_ANSWER_TIMEOUT_SECONDS = 3
_COUNTING_SECONDS = 3

Topology = Mapping[str, list[str]]  # the members' addresses, by the name of their shard, or CONFIG


@dataclass
class SetStatus:
    """A shard, or the config server."""

    name: str
    state: str
    members: list[Member]
    load: ShardLoad | None = None
    remark: str = ""  # that it is draining, or has not been added

    def state_of(self, member: Member) -> str:
        """Members may listen on a network that only the router is on."""
        if member.role:
            return UP
        return DOWN if self.state == DOWN or any(each.role for each in self.members) else UNKNOWN


@dataclass
class ClusterStatus:
    """What could be learnt of a cluster, parts of which may be down."""

    router_is_up: bool
    shards: list[SetStatus] = field(default_factory=list)
    config: SetStatus | None = None
    warnings: list[str] = field(default_factory=list)


async def stored_size(uri: str, name: str) -> StoredSize:
    """Sizes on disk are those of the last checkpoint, so it asks for one, if the user has the right to."""
    async with aclosing(connect(uri, 5)) as client:
        database = open_database(client, name)
        await ShardProbes(database).check()
        with driver_errors():
            with suppress(OperationFailure):
                await client.admin.command("fsync")
            await _check_exists(database)
            loads, stats = await loads_of(database[EVENTS], with_ranges=False), await database.command("dbStats")
    return StoredSize(sum(load.events for load in loads), int(stats["storageSize"]), int(stats["indexSize"]))


@dataclass
class _RouterView:
    """What the router said."""

    is_up: bool = False
    topology: Topology = field(default_factory=dict)
    draining: dict[str, bool] | None = None  # for each shard that has been added
    loads: dict[str, ShardLoad] = field(default_factory=dict)
    ranges: Counter[str] | None = None
    named_down: str | None = None


async def cluster_status(uri: str | None, name: str, known: Topology | None = None) -> ClusterStatus:
    """With the topology `known`, as a test cluster's is, it also reports when the router is down or has no `uri`."""
    warnings, router = list[str](), _RouterView()
    try:
        if uri:
            router = await _ask_router(uri, name, warnings)
    except UnavailableError:
        if not known:
            raise
    status, topology = ClusterStatus(router.is_up, warnings=warnings), known or router.topology
    names = sorted({*topology, *router.loads, *filter(None, [router.named_down])}, key=lambda each: (len(each), each))
    found = await asyncio.gather(*(members_at(topology.get(each, []), uri or "") for each in names))
    for set_name, members in zip(names, found, strict=True):
        state = _state_of(set_name, members, router, can_be_reached=bool(known))
        row = SetStatus(set_name, state, members, router.loads.get(set_name))
        if set_name == CONFIG and row.load is None:  # a config server can also be a shard
            status.config = row
            continue
        if row.load is None and state == UP and (load := await _load_from_primary(members, uri or "", name)):
            row.load = replace(load, name=set_name, ranges=None if router.ranges is None else router.ranges[set_name])
        if router.draining is not None:
            row.remark = {True: "draining", False: "", None: "not added"}[router.draining.get(set_name)]
        status.shards.append(row)
    return status


def _state_of(name: str, members: list[Member], router: _RouterView, *, can_be_reached: bool) -> str:
    if name in router.loads or any(member.role == PRIMARY for member in members):
        return UP
    if can_be_reached or name == router.named_down or any(member.role for member in members):
        return DOWN
    return UNKNOWN


async def _ask_router(uri: str, name: str, warnings: list[str]) -> _RouterView:
    async with aclosing(connect(uri, 5)) as client:
        database, view = open_database(client, name), _RouterView(is_up=True)
        with driver_errors():
            await _check_exists(database)
        listed = None
        with suppress(PyMongoError), pymongo.timeout(_ANSWER_TIMEOUT_SECONDS):
            listed = (await client.admin.command("listShards"))["shards"]
            view.draining = {each["_id"]: each.get("draining", False) for each in listed}
        view.topology = await _topology(database, listed or [])
        loads, view.named_down = await _loads_through_router(database, warnings)
        view.loads = loads or {}
        if loads is not None:
            await _doubt_idle_shards(view, database, uri, warnings)
        if listed and len(view.loads) < len(listed):
            view.ranges = await _range_counts(database)
    return view


async def _doubt_idle_shards(view: _RouterView, database: Database, uri: str, warnings: list[str]) -> None:
    """A shard that holds no events was not asked for its figures, so they do not show that it is up."""
    try:
        await ShardProbes(database).check_idle_shards(uri)
    except UnavailableError as error:
        warnings.append(str(error))
        view.named_down = error.shard
        view.loads = {name: load for name, load in view.loads.items() if load.index_bytes}


async def _check_exists(database: Database) -> None:
    if not await is_cluster(database) and not await database[META].find_one({"_id": "format"}):
        raise NoSuchNameError(f"This MongoDB is no cluster, and has no repository in the database {database.name}.")


async def _topology(database: Database, listed: list[Document]) -> Topology:
    """As much of it as this user may see. A query's plan names the shards that hold events, and takes no privilege."""
    admin, topology = database.client.admin, {each["_id"]: addresses_in(each["host"]) for each in listed}
    if not topology:
        with suppress(PyMongoError), pymongo.timeout(_ANSWER_TIMEOUT_SECONDS):
            plan = await database.command("explain", {"find": EVENTS}, verbosity="queryPlanner")
            for each in plan["queryPlanner"]["winningPlan"].get("shards", ()):
                topology[each["shardName"]] = addresses_in(each["connectionString"])
    with suppress(PyMongoError, KeyError), pymongo.timeout(_ANSWER_TIMEOUT_SECONDS):  # it takes clusterMonitor
        topology[CONFIG] = addresses_in((await admin.command("serverStatus"))["sharding"]["configsvrConnectionString"])
    return topology


async def _loads_through_router(
    database: Database, warnings: list[str]
) -> tuple[dict[str, ShardLoad] | None, str | None]:
    """The loads; or else None, with the shard that the router names as down."""
    try:
        await ShardProbes(database).check()
        with pymongo.timeout(_ANSWER_TIMEOUT_SECONDS * 3 + _COUNTING_SECONDS * 2):
            loads = await counted_loads(database[EVENTS], _COUNTING_SECONDS)
    except UnavailableError as error:
        if isinstance(error.__cause__, OperationFailure) and error.__cause__.code == UNAUTHORIZED:
            raise
        warnings.append(str(error))
        return None, error.shard
    except PyMongoError as error:
        warnings.append(f"The router gave no figures: {cause_of(error)}.")
        return None, None
    if any(load.ranges is None for load in loads):
        warnings.append(NO_RANGES)
    return {load.name: load for load in loads}, None


async def _range_counts(database: Database) -> Counter[str] | None:
    with suppress(PyMongoError), pymongo.timeout(_ANSWER_TIMEOUT_SECONDS):
        return Counter(each.shard for each in await ranges_of(database[EVENTS]))
    return None


async def _load_from_primary(members: list[Member], uri: str, name: str) -> ShardLoad | None:
    """The router gives all shards' figures or none. A shard gives its own, if it asks for no password."""
    for member in members:
        if member.role == PRIMARY:
            with suppress(PyMongoError):
                async with aclosing(connect_to_member(member.address, uri)) as client:
                    return next(iter(await counted_loads(client[name][EVENTS], 0.5)), ShardLoad("", is_estimate=False))
    return None
