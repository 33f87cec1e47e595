"""Starts the processes of a fault run, and names the faults that can be done to them."""

import os
import signal
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

import aiohttp
from pymongo import AsyncMongoClient

from epcis_repo.localdb.cluster import LocalCluster, local_cluster
from epcis_repo.localdb.standalone import LocalMongod, local_mongod
from simulations.faults.clients import Clients
from simulations.faults.cluster_faults import ClusterFaults
from simulations.faults.reshaping import SHARDS
from simulations.faults.routers import running_routers
from simulations.faults.servers import Server, ServerFaults, running_servers
from simulations.faults.watch import Watch
from simulations.harness import Program

Fault = Callable[[], Awaitable[bool]]  # says whether it took effect


class Kind(StrEnum):
    """The kinds of fault."""

    KILL_SERVER = "kill -9 of a server"
    PAUSE_SERVER = "a server paused past its lease"
    CUT = "cut database connections"
    SKEW_SERVER = "a server's clock skewed"
    RESTART_BROKER = "a restart of the MQTT broker"
    KILL_MONGOD = "kill -9 of the mongod"
    KILL_PRIMARY = "kill -9 of a shard's primary"
    KILL_SHARD = "kill -9 of a whole shard"
    KILL_ROUTER = "kill -9 of a router"
    SKEW_ROUTER = "a router's clock skewed"
    CUT_OFF_PRIMARY = "a primary cut off from its members"
    CUT_OFF_BOTH = "a primary and a router cut off together"
    CUT_OFF_ROUTER = "a router cut off from a replica set"
    MOVE_RANGE = "a range migration"
    MOVE_PRIMARY = "movePrimary"
    ADD_SHARD = "a shard added"
    DRAIN_SHARD = "a shard drained"


PARTITIONS = {Kind.CUT_OFF_PRIMARY, Kind.CUT_OFF_BOTH, Kind.CUT_OFF_ROUTER}
_NEED_AN_ELECTION = {Kind.KILL_PRIMARY, Kind.CUT_OFF_PRIMARY, Kind.CUT_OFF_BOTH}


@dataclass(frozen=True)
class Rig:
    """Two servers with their clients, and what can be done to them."""

    uris: list[str]  # of the database, as each server reaches it
    servers: list[Server]
    clients: Clients
    watch: Watch
    faults: dict[Kind, Fault]


@asynccontextmanager
async def open_rig(folder: Path, replicas: int, program: Program, mongod: Path, random: Random) -> AsyncIterator[Rig]:
    """On one mongod, or with `replicas` on three shards, where each server has a router of its own."""
    async with AsyncExitStack() as stack:
        database: LocalCluster | LocalMongod
        if replicas:
            database = await stack.enter_async_context(local_cluster(folder / "data", 0, SHARDS, replicas, mongod))
            starting = running_routers(database.mongos.path, database.config_server.address, folder)
            routers = await stack.enter_async_context(starting)
            uris = [router.uri for router in routers]
        else:
            database = await stack.enter_async_context(local_mongod(folder / "data", mongod))
            uris = [database.uri] * 2
        watch = Watch(await stack.enter_async_context(AsyncMongoClient[Any](database.uri, tz_aware=True)), random)
        servers = await stack.enter_async_context(running_servers(program, uris, folder))
        session = await stack.enter_async_context(aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=90)))
        clients = Clients(session, [server.url for server in servers], Random(random.random()))
        faults = _of_servers(ServerFaults(servers, watch, random))
        if isinstance(database, LocalMongod):
            faults[Kind.KILL_MONGOD] = partial(_kill_mongod, database, watch)
        else:
            cluster = ClusterFaults(database, routers, servers, clients, watch, random)
            await cluster.reshaping.spread()
            faults |= _of_cluster(cluster)
        possible = {kind: fault for kind, fault in faults.items() if replicas >= 3 or kind not in _NEED_AN_ELECTION}
        yield Rig(uris, servers, clients, watch, possible)


def _of_servers(faults: ServerFaults) -> dict[Kind, Fault]:
    return {
        Kind.KILL_SERVER: faults.kill,
        Kind.PAUSE_SERVER: faults.pause,
        Kind.CUT: faults.cut,
        Kind.SKEW_SERVER: faults.skew,
    }


def _of_cluster(faults: ClusterFaults) -> dict[Kind, Fault]:
    return {
        Kind.KILL_PRIMARY: faults.kill_primary,
        Kind.KILL_SHARD: faults.kill_shard,
        Kind.KILL_ROUTER: faults.kill_router,
        Kind.SKEW_ROUTER: faults.skew_router,
        Kind.CUT_OFF_PRIMARY: partial(faults.cut_off_primary, with_a_router=False),
        Kind.CUT_OFF_BOTH: partial(faults.cut_off_primary, with_a_router=True),
        Kind.CUT_OFF_ROUTER: faults.cut_off_router,
        Kind.MOVE_RANGE: faults.reshaping.move_range,
        Kind.MOVE_PRIMARY: faults.reshaping.move_primary,
        Kind.ADD_SHARD: faults.reshaping.add_shard,
        Kind.DRAIN_SHARD: faults.reshaping.drain_shard,
    }


async def _kill_mongod(mongod: LocalMongod, watch: Watch) -> bool:
    """Its supervision starts it again."""
    await watch.until_a_commit()
    os.kill(mongod.process.pid, signal.SIGKILL)
    await watch.until_it_answers()
    return True
