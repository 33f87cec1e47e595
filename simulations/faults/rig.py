"""The processes of a fault run, and the faults that can be done to them."""

import asyncio
import os
import signal
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from random import Random
from typing import Any

from bson import MaxKey, MinKey
from pymongo import AsyncMongoClient
from pymongo.errors import PyMongoError

from epcis_repo.localdb.cluster import local_cluster
from epcis_repo.localdb.replica_sets import ReplicaSet
from epcis_repo.localdb.standalone import local_mongod
from epcis_repo.store.commit.ledger import LEASE
from simulations.faults.clients import PLACES
from simulations.faults.relay import Relay
from simulations.harness import Running, free_port

DATABASE = "faults"

Fault = Callable[[], Awaitable[bool]]  # says whether it took effect


class Rig:
    def __init__(
        self, client: AsyncMongoClient[Any], relay: Relay, uri: str, command: Sequence[str], random: Random
    ) -> None:
        self._client = client
        self._relay = relay
        self._uri = uri
        self._command = command
        self._random = random
        self._servers: dict[int, Running] = {}
        self.logs: list[str] = []
        self.in_mid_commit = 0  # faults that came while a commit was unfinished
        self.faults: dict[str, Fault] = {
            "kill -9 of a server": self._kill_server,
            "a server paused past its lease": self._pause_server,
            "cut database connections": self._cut,
        }

    @property
    def urls(self) -> list[str]:
        return [server.url for server in self._servers.values()]

    async def start_server(self, port: int) -> None:
        """It may start while the database is still recovering, and is then tried again, as a supervisor would."""
        flags = ("--port", port, "--mongo-uri", self._uri, "--database", DATABASE, "--workers", 1, "--manual-placement")
        for attempts_left in reversed(range(10)):
            self._servers[port] = server = Running("serve", *flags, wait=False, command=self._command)
            try:
                await asyncio.to_thread(server.wait_until_ready)
                return
            except RuntimeError:
                if not attempts_left:
                    raise

    async def stop_servers(self) -> None:
        for server in self._servers.values():
            await asyncio.to_thread(server.stop)
            self.logs.append(server.output)

    async def _until_a_commit(self) -> None:
        """Aims a fault at the moment that matters."""
        with suppress(PyMongoError, TimeoutError):
            async with asyncio.timeout(3):
                while not await self._client[DATABASE].meta.find_one({"_id": "ledger", "pending": {"$ne": []}}):
                    await asyncio.sleep(0.002)
            self.in_mid_commit += 1
            await asyncio.sleep(self._random.choice((0, 0, 0.01, 0.03)))

    async def _kill_server(self) -> bool:
        port, server = self._random.choice(list(self._servers.items()))
        await self._until_a_commit()
        server.stop(signal.SIGKILL)
        self.logs.append(server.output)
        await self.start_server(port)
        return True

    async def _pause_server(self) -> bool:
        process = self._random.choice(list(self._servers.values())).process
        await self._until_a_commit()
        process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(LEASE.total_seconds() + 3)
        process.send_signal(signal.SIGCONT)
        return True

    async def _cut(self) -> bool:
        await self._until_a_commit()
        self._relay.cut()
        return True

    async def kill_mongod(self, pid: int) -> bool:
        """The server's own supervision starts it again."""
        await self._until_a_commit()
        os.kill(pid, signal.SIGKILL)
        return await self._until_it_answers()

    async def kill_primary(self, shards: list[ReplicaSet]) -> bool:
        """The others elect a new one by themselves, and only then is it started again."""
        shard = self._random.choice(shards)
        async with AsyncMongoClient[Any](shard.hosts, replicaSet=shard.name, serverSelectionTimeoutMS=90_000) as client:
            member = shard.members[shard.hosts.index((await client.admin.command("hello"))["me"])]
            await self._until_a_commit()
            os.kill(member.pid, signal.SIGKILL)
            await asyncio.sleep(1)
            with suppress(PyMongoError):  # the first try may meet the dead connection
                await client.admin.command("ping")
            await client.admin.command("ping")
        await member.start()
        return await self._until_it_answers()

    async def move_range(self, shards: list[ReplicaSet]) -> bool:
        low = {"readPoint": self._random.choice(PLACES), "eventTime": MinKey()}
        high = low | {"eventTime": MaxKey()}
        owner = await self._client.config.chunks.find_one({"min": low}) or {"shard": shards[0].name}
        target = self._random.choice([each.name for each in shards if each.name != owner["shard"]])
        with suppress(PyMongoError):  # the shard may still be clearing what the range left there
            await self._client.admin.command("moveRange", f"{DATABASE}.events", toShard=target, min=low, max=high)
            return True
        return False

    async def _until_it_answers(self) -> bool:
        async with asyncio.timeout(180):
            while True:
                await asyncio.sleep(0.5)
                with suppress(PyMongoError):
                    await self._client[DATABASE].events.find_one({"_id": b""}, max_time_ms=3000)
                    return True


@asynccontextmanager
async def open_rig(
    folder: Path, replicas: int, command: Sequence[str], random: Random
) -> AsyncIterator[tuple[Rig, str]]:
    """Two servers on one mongod, or with `replicas` on three shards. Also yields the database's URI."""
    async with AsyncExitStack() as stack:
        if replicas:
            cluster = await stack.enter_async_context(local_cluster(folder, 0, 3, replicas))
            uri = cluster.uri
        else:
            mongod = await stack.enter_async_context(local_mongod(folder))
            uri = mongod.uri
        relay = Relay(uri)
        client = await stack.enter_async_context(AsyncMongoClient[Any](uri))
        listener = await asyncio.start_server(relay.serve, "127.0.0.1", 0)
        stack.callback(listener.close)
        rig = Rig(client, relay, f"mongodb://127.0.0.1:{listener.sockets[0].getsockname()[1]}", command, random)
        stack.push_async_callback(rig.stop_servers)
        for _ in range(2):
            await rig.start_server(free_port())
        if not replicas:
            rig.faults["kill -9 of the mongod"] = lambda: rig.kill_mongod(mongod.process.pid)
        else:
            rig.faults["a range migration"] = lambda: rig.move_range(cluster.shards)
            for _ in PLACES:
                await rig.move_range(cluster.shards)
        if replicas >= 3:
            rig.faults["kill -9 of a shard's primary"] = lambda: rig.kill_primary(cluster.shards)
        yield rig, uri
