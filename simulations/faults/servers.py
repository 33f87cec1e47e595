"""The servers of a fault run, and the faults that are done to them."""

import asyncio
import signal
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import timedelta
from pathlib import Path
from random import Random

from epcis_repo.localdb.ports import free_port
from epcis_repo.store.commit.ledger import LEASE
from simulations.faults.relay import Relay, relay_to
from simulations.faults.skewed_clock import SkewedClock
from simulations.faults.watch import DATABASE, Watch
from simulations.harness import Program, Running

_START_ATTEMPTS = 30
_FREEZE_ATTEMPTS = 10
_OTHERS_FINISH_SECONDS = 1.0
_SKEWS = (timedelta(days=40), timedelta(days=-40), timedelta(seconds=10), timedelta(seconds=-10))
_SKEWED_SECONDS = 6  # a server compares the clocks every 5
# Retention finds nothing to delete, unless it believes a wrong clock.
_FLAGS = ("--database", DATABASE, "--workers", 1, "--manual-placement", "--retention-days", 30)


class Server:
    """One server, on a port that it keeps, with a clock and a way to the database of its own."""

    def __init__(self, program: Program, relay: Relay, folder: Path) -> None:
        self._program = program
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        self.relay = relay
        self.clock = SkewedClock(folder)
        self._runs: list[Running] = []

    @property
    def logs(self) -> list[str]:
        return [each.output for each in self._runs]

    def signal(self, number: signal.Signals) -> None:
        self._runs[-1].process.send_signal(number)

    async def start(self) -> None:
        """It may start while the database is still recovering, and is then tried again, as a supervisor would."""
        flags = ("--port", self._port, "--mongo-uri", self.relay.uri, *_FLAGS)
        command, environment = self._program.command, {**self._program.environment, **self.clock.environment}
        for attempts_left in reversed(range(_START_ATTEMPTS)):
            self._runs.append(Running("serve", *flags, wait=False, command=command, environment=environment))
            try:
                await asyncio.to_thread(self._runs[-1].wait_until_ready)
                return
            except RuntimeError:
                if not attempts_left:
                    raise

    async def stop(self) -> None:
        if self._runs:
            await asyncio.to_thread(self._runs[-1].stop)

    async def kill_and_start(self) -> None:
        await asyncio.to_thread(self._runs[-1].stop, signal.SIGKILL)
        await self.start()


class ServerFaults:
    """Each fault says whether it took effect."""

    def __init__(self, servers: Sequence[Server], watch: Watch, random: Random) -> None:
        self._servers = servers
        self._watch = watch
        self._random = random

    async def kill(self) -> bool:
        server = self._random.choice(self._servers)
        await self._freeze_in_a_commit(server)
        await server.kill_and_start()
        return True

    async def pause(self) -> bool:
        server = self._random.choice(self._servers)
        await self._watch.until_a_commit()
        server.signal(signal.SIGSTOP)
        await asyncio.sleep(LEASE.total_seconds() + 3)
        server.signal(signal.SIGCONT)
        return True

    async def cut(self) -> bool:
        await self._watch.until_a_commit()
        for server in self._servers:
            server.relay.cut()
        return True

    async def skew(self) -> bool:
        server = self._random.choice(self._servers)
        return await skew_for_a_while(server.clock, server, self._random)

    async def _freeze_in_a_commit(self, server: Server) -> None:
        """Pauses the server in a commit of its own, which is known by staying listed while the server is paused."""
        for _ in range(_FREEZE_ATTEMPTS):
            await self._watch.until_a_commit(counted=False)
            server.signal(signal.SIGSTOP)
            listed = await self._watch.unfinished()
            await asyncio.sleep(_OTHERS_FINISH_SECONDS)
            if listed & await self._watch.unfinished():
                self._watch.in_mid_commit += 1
                return
            server.signal(signal.SIGCONT)


async def skew_for_a_while(clock: SkewedClock, server: Server, random: Random) -> bool:
    """Half the time, the server that reads this clock also starts while it is wrong. Retention runs at a start."""
    clock.set(random.choice(_SKEWS))
    if random.random() < 0.5:
        await server.kill_and_start()
        await asyncio.sleep(2)
    else:
        await asyncio.sleep(_SKEWED_SECONDS)
    clock.set(timedelta())
    return True


@asynccontextmanager
async def running_servers(program: Program, uris: Sequence[str], folder: Path) -> AsyncIterator[list[Server]]:
    """One for each URI."""
    async with AsyncExitStack() as stack:
        servers = []
        for number, uri in enumerate(uris):
            relay = await stack.enter_async_context(relay_to(uri))
            servers.append(server := Server(program, relay, folder / f"server{number}"))
            stack.push_async_callback(server.stop)
            await server.start()
        yield servers
