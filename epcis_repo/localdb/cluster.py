"""A sharded test cluster on loopback: a config server, the shards, and a mongos or the adapter in front."""

import asyncio
import json
import logging
import shutil
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from pymongo import AsyncMongoClient
from pymongo.errors import PyMongoError

from epcis_repo.localdb.adapter.listener import SERIES, adapter
from epcis_repo.localdb.binaries import Binary, probe
from epcis_repo.localdb.directories import claimed, mongod_for, record_series
from epcis_repo.localdb.ports import free_port, is_free
from epcis_repo.localdb.processes import MongoProcess, all_of
from epcis_repo.localdb.replica_sets import CONFIG, ReplicaSet
from epcis_repo.model.errors import SetupError

DEFAULT_SHARDS = 3

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LocalCluster:
    uri: str
    description: str
    shards: list[ReplicaSet]


@asynccontextmanager
async def local_cluster(
    data_dir: Path, port: int, shards: int | None = None, replicas: int | None = None, named: Path | None = None
) -> AsyncIterator[LocalCluster]:
    """`port` opens only when all is ready; 0 takes a free one. A size of None is the directory's, or the default."""
    async with AsyncExitStack() as stack:
        directory = stack.enter_context(claimed(data_dir))
        if port and not is_free(port):
            raise SetupError(f"Port {port} is in use. Stop what holds it, or choose another with --port.")
        mongod, mongos = _binaries(directory, named)
        ports = _member_ports(directory, shards, replicas, port)
        port = port or free_port()
        count = sum(map(len, ports.values()))
        cache_gb = max(0.25, psutil.virtual_memory().total / 2**30 * 0.4 / count)
        config, *shard_sets = sets = [
            ReplicaSet(name, each, directory, mongod, cache_gb) for name, each in ports.items()
        ]
        members = [member for each in sets for member in each.members]
        # The config server stops last, since a shard that is stopping may still ask it something.
        stack.push_async_callback(config.members[0].stop)
        stack.push_async_callback(lambda: all_of(*(member.stop() for member in members[1:])))
        try:
            await all_of(*(each.start() for each in sets))
            record_series(directory, mongod)
            if not (directory / "joined").exists():
                async with _router(mongos, directory, config, private := free_port([port])):
                    await _join(private, shard_sets)
                (directory / "joined").touch()
            await stack.enter_async_context(_router(mongos, directory, config, port))
        except PyMongoError as error:
            raise SetupError(f"The cluster did not start: {str(error)[:300]}. The logs are in {directory}.") from error
        stack.callback(asyncio.create_task(_report_deaths(members)).cancel)
        front = f"mongos {mongos.version}" if mongos else "the adapter, since no matching mongos is on PATH"
        size = f"{len(shard_sets)} shard{'s' * (len(shard_sets) > 1)}"
        size += f" of {len(shard_sets[0].members)} members" if len(shard_sets[0].members) > 1 else ""
        yield LocalCluster(
            f"mongodb://127.0.0.1:{port}",
            f"{size} of MongoDB {mongod.version} in {directory}, behind {front}",
            shard_sets,
        )


def _binaries(directory: Path, named: Path | None) -> tuple[Binary, Binary | None]:
    mongos = probe(Path(path)) if (path := shutil.which("mongos")) else None
    mongod = mongod_for(directory, named, preferred_series=mongos.series if mongos else SERIES)
    if mongos and mongos.series == mongod.series:
        return mongod, mongos
    if mongod.series != SERIES:
        raise SetupError(f"{mongod.path} is MongoDB {mongod.version}, so a mongos {mongod.series} must be on PATH.")
    return mongod, None


def _member_ports(directory: Path, shards: int | None, replicas: int | None, front: int) -> dict[str, list[int]]:
    """They are chosen once, since the replica sets store them."""
    record = directory / "members.json"
    if not record.exists():
        sizes = {CONFIG: 1} | {f"shard{number + 1}": replicas or 1 for number in range(shards or DEFAULT_SHARDS)}
        taken = [front]
        for _ in range(sum(sizes.values())):
            taken.append(free_port(taken))
        record.write_text(json.dumps({name: [taken.pop() for _ in range(size)] for name, size in sizes.items()}))
    ports: dict[str, list[int]] = json.loads(record.read_text())
    has = len(ports) - 1, len(ports["shard1"])
    if (shards or has[0], replicas or has[1]) != has:
        raise SetupError(
            f"{directory} holds a cluster with --shards {has[0]} --replicas {has[1]}. "
            "For another size, choose another --data-dir."
        )
    return ports


@asynccontextmanager
async def _router(mongos: Binary | None, directory: Path, config: ReplicaSet, port: int) -> AsyncIterator[None]:
    async with AsyncExitStack() as stack:
        if mongos is None:
            await stack.enter_async_context(adapter(config.address, port))
        else:
            arguments = [
                "--configdb",
                config.address,
                "--setParameter=mongosShutdownTimeoutMillisForSignaledShutdown=0",
            ]
            process = MongoProcess(mongos.path, directory, arguments, port)
            stack.push_async_callback(process.stop)
            await process.start()
        yield


async def _join(port: int, shards: list[ReplicaSet]) -> None:
    async with AsyncMongoClient[Any]("127.0.0.1", port) as client:
        for shard in shards:
            await client.admin.command("addShard", shard.address, name=shard.name)


async def _report_deaths(members: list[MongoProcess]) -> None:
    """A member is not started again: people kill them to see what happens."""
    alive = list(members)
    while True:
        await asyncio.sleep(0.5)
        for member in [member for member in alive if not member.running]:
            alive.remove(member)
            log.warning("%s has stopped. Starting the cluster again brings it back.", member.log_path.parent.name)
