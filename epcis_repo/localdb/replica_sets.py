"""One replica set of a test cluster: a shard, or the config server."""

import asyncio
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

from pymongo import AsyncMongoClient
from pymongo.errors import AutoReconnect, OperationFailure

from epcis_repo.localdb.binaries import Binary
from epcis_repo.localdb.directories import DATA
from epcis_repo.localdb.members import CONFIG, member_name
from epcis_repo.localdb.processes import MongoProcess, all_of
from epcis_repo.model.errors import SetupError

_ALREADY_INITIALIZED = 23
_ELECTION_SECONDS = 60
_PARAMETERS = (
    "shutdownTimeoutMillisForSignaledShutdown=0",  # all members stop together, so none waits for another
    "orphanCleanupDelaySecs=0",  # the delay protects reads on secondaries, and would keep a range from moving back
)
_DIRTY_GB = 0.125  # room for the index pages that captures keep adding to


def eviction_settings(cache_gb: float) -> str:
    """By default, WiredTiger starts to write pages out when they are 5% of its cache, and writers must help at 20%.

    In a small cache, that is too little for the pages that each capture changes, and they are written again and again.
    """
    target = min(max(round(100 * _DIRTY_GB / cache_gb), 5), 25)
    return f"eviction_dirty_target={target},eviction_dirty_trigger={target + 15}"


class ReplicaSet:
    """The processes of one replica set, each with a folder in the cluster's directory."""

    def __init__(self, name: str, ports: list[int], directory: Path, binary: Binary, cache_gb: float) -> None:
        self.name = name
        self.hosts = [f"127.0.0.1:{port}" for port in ports]
        self.members: list[MongoProcess] = []
        for number, port in enumerate(ports):
            folder = directory / member_name(name, number)
            (folder / DATA).mkdir(mode=0o700, parents=True, exist_ok=True)
            arguments = ["--configsvr" if name == CONFIG else "--shardsvr", "--replSet", name, "--oplogSize", "1024"]
            arguments += ["--dbpath", str(folder / DATA), "--wiredTigerCacheSizeGB", f"{cache_gb:.2f}"]
            arguments += ["--wiredTigerEngineConfigString", eviction_settings(cache_gb)]
            arguments += [f"--setParameter={parameter}" for parameter in _PARAMETERS]
            self.members.append(MongoProcess(binary.path, folder, arguments, port))

    @property
    def address(self) -> str:
        return f"{self.name}/{','.join(self.hosts)}"

    @property
    def has_majority(self) -> bool:
        return 2 * sum(member.running for member in self.members) > len(self.members)

    async def start(self) -> None:
        """Starts the members that are not running, and returns once the set has a primary."""
        await all_of(*(member.start() for member in self.members if not member.running))
        members = [{"_id": number, "host": host} for number, host in enumerate(self.hosts)]
        async with _connect(self.hosts[0]) as first:
            try:
                await first.admin.command(
                    "replSetInitiate", {"_id": self.name, "members": members, "configsvr": self.name == CONFIG}
                )
            except OperationFailure as failure:
                if failure.code != _ALREADY_INITIALIZED:
                    raise
        await self.until_elected()

    async def until_elected(self) -> None:
        """Returns at once if too few members are running to elect a primary."""
        hosts = [host for host, member in zip(self.hosts, self.members, strict=True) if member.running]
        if not self.has_majority:
            return
        async with AsyncExitStack() as stack:
            nodes = [(await stack.enter_async_context(_connect(host))).admin for host in hosts]
            for attempt in range(_ELECTION_SECONDS * 10):
                with suppress(AutoReconnect, OperationFailure):
                    states = [await node.command("hello") for node in nodes]
                    if any(state["isWritablePrimary"] for state in states):
                        return
                    if len(nodes) > 1 and attempt % 5 == 4 and not any("primary" in state for state in states):
                        await nodes[attempt // 5 % len(nodes)].command("replSetStepUp")  # or it waits 10 s to stand
                await asyncio.sleep(0.1)
        raise SetupError(f"{self.name} elected no primary in {_ELECTION_SECONDS} s. See {self.members[0].log_path}.")


def _connect(host: str) -> AsyncMongoClient[Any]:
    return AsyncMongoClient(host, directConnection=True, serverSelectionTimeoutMS=5000)
