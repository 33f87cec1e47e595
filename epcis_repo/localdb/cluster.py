"""A sharded test cluster on loopback: a config server, the shards, and a mongos in front."""

import asyncio
import logging
import shutil
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

import psutil
from pymongo import AsyncMongoClient
from pymongo.errors import PyMongoError

from epcis_repo.localdb.binaries import Binary, find_mongos
from epcis_repo.localdb.directories import DATA, MONGOS_URI, announced, claimed, mongod_for, record_series
from epcis_repo.localdb.members import (
    CONFIG,
    MAX_SHARDS,
    ROUTER,
    Ports,
    member_name,
    ports_for,
    with_new_set,
    write_ports,
)
from epcis_repo.localdb.ports import free_port, is_free
from epcis_repo.localdb.processes import MongoProcess, all_of
from epcis_repo.localdb.replica_sets import ReplicaSet
from epcis_repo.model.errors import NoSuchNameError, SetupError
from epcis_repo.model.messages import quoted

JOINED = "joined"  # a file that says that every shard in the record has been added to the cluster
LEAST_CACHE_GB = 0.25  # that MongoDB takes
_CACHE_SHARE = 0.4  # of the machine's memory, for all members together

log = logging.getLogger(__name__)


class LocalCluster:
    """The processes of a test cluster. One that is killed stays down, since people do that to see what happens."""

    def __init__(
        self, directory: Path, port: int, ports: Ports, mongod: Binary, mongos: Binary, cache_gb: float | None
    ) -> None:
        self.directory = directory
        self._cache_gb = cache_gb
        self.uri = f"mongodb://127.0.0.1:{port}"
        self._port, self._ports = port, ports
        self._mongod, self.mongos = mongod, mongos
        self._sets = {name: self._replica_set(name) for name in ports}
        self._router = self._router_on(port)
        self._changing = asyncio.Lock()
        self._known_down: set[str] = set()

    @property
    def config_server(self) -> ReplicaSet:
        return self._sets[CONFIG]

    @property
    def shards(self) -> list[ReplicaSet]:
        return [each for name, each in self._sets.items() if name != CONFIG]

    @property
    def description(self) -> str:
        size = "1 shard" if len(self.shards) == 1 else f"{len(self.shards)} shards"
        if (members := len(self.shards[0].members)) > 1:
            size += f" of {members} members"
        return f"{size} of MongoDB {self._mongod.version} in {self.directory}, behind mongos {self.mongos.version}"

    async def open(self) -> None:
        """The port opens only when all is ready."""
        with self._explaining("The cluster did not start"):
            await all_of(*(each.start() for each in self._sets.values()))
            record_series(self.directory, self._mongod.series)
            if not (self.directory / JOINED).exists():
                private = self._router_on(port := free_port([self._port]))
                try:
                    await private.start()
                    await self._join(port, self.shards)
                finally:
                    await private.stop()
            await self._router.start()

    async def close(self) -> None:
        """The config server stops last, since a shard that is stopping may still ask it something."""
        await self._router.stop()
        await all_of(*(member.stop() for shard in self.shards for member in shard.members))
        await all_of(*(member.stop() for member in self.config_server.members))

    async def stop(self, name: str, kill: bool = False) -> list[str]:
        """Stops a member, a whole replica set or the router. Returns the names of those that were running."""
        async with self._changing:
            running = {each: process for each, process in self._named(name).items() if process.running}
            self._known_down |= running.keys()
            await all_of(*(process.stop(kill=kill) for process in running.values()))
        return list(running)

    async def start(self, name: str) -> list[str]:
        """Returns the names of those that were not running."""
        async with self._changing:
            stopped = {each: process for each, process in self._named(name).items() if not process.running}
            if stopped and not name.startswith(CONFIG) and not self.config_server.members[0].running:
                raise SetupError(f"{name} needs the config server. Start {CONFIG} first.")
            with self._explaining(f"{name} did not start"):
                await all_of(*(process.start() for process in stopped.values()))
                self._known_down -= stopped.keys()
                await all_of(
                    *(each.until_elected() for each in self._sets.values() if set(stopped.values()) & set(each.members))
                )
                if name in self._sets.keys() - {CONFIG} and not (self.directory / JOINED).exists():
                    await self._join(self._port, [self._sets[name]])
        return list(stopped)

    async def add_shard(self) -> str:
        """Returns the new shard's name. No name is used twice, since a router may remember the shard that had it."""
        async with self._changing:
            if len(self.shards) >= MAX_SHARDS:
                raise SetupError(f"A test cluster has at most {MAX_SHARDS} shards.")
            if down := [name for name, each in self._sets.items() if not each.has_majority]:
                raise SetupError(f"MongoDB adds a shard only while the others are up. Start {', '.join(down)} first.")
            if not self._router.running:
                raise SetupError(f"{ROUTER} is down. Start it first.")
            number = 1
            while (self.directory / member_name(f"shard{number}", 0)).exists():
                number += 1
            name = f"shard{number}"
            (self.directory / JOINED).unlink(missing_ok=True)  # so that after a kill the next start finishes this
            self._ports = with_new_set(self._ports, name, len(self.shards[0].members), [self._port])
            write_ports(self.directory, self._ports)
            self._sets[name] = self._replica_set(name)
            with self._explaining(f"{name} is not added yet; `epcis-repo cluster start {name}` tries again"):
                await self._sets[name].start()
                await self._join(self._port, [self._sets[name]])
        return name

    async def delete_shard(self, name: str) -> None:
        """Stops a shard that has been drained, and deletes its files but for the logs."""
        async with self._changing:
            members = self._sets.pop(name).members
            del self._ports[name]
            write_ports(self.directory, self._ports)
            await all_of(*(member.stop() for member in members))
            for number in range(len(members)):
                shutil.rmtree(self.directory / member_name(name, number) / DATA)

    async def report_deaths(self) -> None:
        """Runs until it is cancelled."""
        while True:
            await asyncio.sleep(0.25)
            async with self._changing:
                for name, process in self._processes().items():
                    if not process.running and name not in self._known_down:
                        self._known_down.add(name)
                        await process.stop()
                        way_back = f"`epcis-repo cluster start {name}` brings it back"
                        log.warning("%s has stopped (%s). %s.", name, process.complaint(), way_back)

    def _processes(self) -> dict[str, MongoProcess]:
        members = {
            member_name(each.name, number): member
            for each in self._sets.values()
            for number, member in enumerate(each.members)
        }
        return {ROUTER: self._router, **members}

    def _named(self, name: str) -> dict[str, MongoProcess]:
        processes = self._processes()
        found = {each: process for each, process in processes.items() if name in (each, each.partition("-")[0])}
        if not found:
            names = ", ".join(sorted({*self._sets, *processes}))
            raise NoSuchNameError(f"The cluster has no {quoted(name)}. It has: {names}.")
        return found

    def _replica_set(self, name: str) -> ReplicaSet:
        members = sum(map(len, self._ports.values()))
        cache_gb = self._cache_gb or max(LEAST_CACHE_GB, psutil.virtual_memory().total / 2**30 * _CACHE_SHARE / members)
        return ReplicaSet(name, self._ports[name], self.directory, self._mongod, cache_gb)

    def _router_on(self, port: int) -> MongoProcess:
        arguments = ["--configdb", self.config_server.address]
        arguments += ["--setParameter=mongosShutdownTimeoutMillisForSignaledShutdown=0"]
        return MongoProcess(self.mongos.path, self.directory, arguments, port)

    async def _join(self, router_port: int, shards: list[ReplicaSet]) -> None:
        async with AsyncMongoClient[Any]("127.0.0.1", router_port) as client:
            for shard in shards:
                await client.admin.command("addShard", shard.address, name=shard.name)
            joined = {each["_id"] for each in (await client.admin.command("listShards"))["shards"]}
        if joined >= {shard.name for shard in self.shards}:
            (self.directory / JOINED).touch()

    @contextmanager
    def _explaining(self, what: str) -> Iterator[None]:
        try:
            yield
        except PyMongoError as error:
            cause = str(error).partition(", full error")[0][:300]
            raise SetupError(f"{what}: {cause}. The logs are in {self.directory}.") from error


@asynccontextmanager
async def local_cluster(
    data_dir: Path,
    port: int,
    shards: int | None = None,
    replicas: int | None = None,
    named: Path | None = None,
    cache_gb: float | None = None,
) -> AsyncIterator[LocalCluster]:
    """A `port` of 0 takes a free one. A size of None is the directory's, or the default."""
    async with AsyncExitStack() as stack:
        directory = stack.enter_context(claimed(data_dir))
        if port and not is_free(port):
            raise SetupError(f"Port {port} is in use. Stop what holds it, or choose another with --port.")
        mongod = await mongod_for(directory, named)
        mongos = await find_mongos(mongod)
        ports = ports_for(directory, shards, replicas, port)
        port = port or free_port([each for members in ports.values() for each in members])
        cluster = LocalCluster(directory, port, ports, mongod, mongos, cache_gb)
        stack.push_async_callback(cluster.close)
        await cluster.open()
        stack.callback(asyncio.create_task(cluster.report_deaths()).cancel)
        stack.enter_context(announced(directory, MONGOS_URI, cluster.uri))
        yield cluster
