"""One replica set of a test cluster: a shard, or the config server."""

import asyncio
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

from pymongo import AsyncMongoClient
from pymongo.errors import AutoReconnect, OperationFailure

from epcis_repo.localdb.binaries import Binary
from epcis_repo.localdb.processes import MongoProcess, all_of
from epcis_repo.model.errors import SetupError

CONFIG = "config"

_ALREADY_INITIALIZED = 23
_ELECTION_SECONDS = 60
_PARAMETERS = (
    "shutdownTimeoutMillisForSignaledShutdown=0",  # all members stop together, so none waits for another
    "orphanCleanupDelaySecs=0",  # the delay protects reads on secondaries, and would keep a range from moving back
)


class ReplicaSet:
    def __init__(self, name: str, ports: list[int], directory: Path, binary: Binary, cache_gb: float) -> None:
        self.name = name
        self.hosts = [f"127.0.0.1:{port}" for port in ports]
        self.members: list[MongoProcess] = []
        for number, port in enumerate(ports):
            folder = directory / f"{name}-{number}"
            (folder / "db").mkdir(mode=0o700, parents=True, exist_ok=True)
            arguments = ["--configsvr" if name == CONFIG else "--shardsvr", "--replSet", name, "--oplogSize", "1024"]
            arguments += ["--dbpath", str(folder / "db"), "--wiredTigerCacheSizeGB", f"{cache_gb:.2f}"]
            arguments += [f"--setParameter={parameter}" for parameter in _PARAMETERS]
            self.members.append(MongoProcess(binary.path, folder, arguments, port))

    @property
    def address(self) -> str:
        return f"{self.name}/{','.join(self.hosts)}"

    async def start(self) -> None:
        """Returns once it has a primary."""
        await all_of(*(member.start() for member in self.members))
        async with AsyncExitStack() as stack:
            clients = [
                AsyncMongoClient[Any](host, directConnection=True, serverSelectionTimeoutMS=5000) for host in self.hosts
            ]
            first, *_ = nodes = [(await stack.enter_async_context(client)).admin for client in clients]
            members = [{"_id": number, "host": host} for number, host in enumerate(self.hosts)]
            try:
                await first.command(
                    "replSetInitiate", {"_id": self.name, "members": members, "configsvr": self.name == CONFIG}
                )
            except OperationFailure as failure:
                if failure.code != _ALREADY_INITIALIZED:
                    raise
            for attempt in range(_ELECTION_SECONDS * 10):
                with suppress(AutoReconnect, OperationFailure):
                    states = [await node.command("hello") for node in nodes]
                    if any(state["isWritablePrimary"] for state in states):
                        return
                    if len(nodes) > 1 and attempt % 5 == 4 and not any("primary" in state for state in states):
                        await nodes[attempt // 5 % len(nodes)].command("replSetStepUp")  # or it waits 10 s to stand
                await asyncio.sleep(0.1)
        raise SetupError(f"{self.name} elected no primary in {_ELECTION_SECONDS} s. See {self.members[0].log_path}.")
