"""Turns a shard's silence into a prompt error.

A router waits 15 s or more for a shard that is down, and cannot be told to wait less without also cutting short work
that is merely long. So work that has taken a while is given up only if a trivial read of every shard fails too.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from pymongo.errors import ExecutionTimeout

from epcis_repo.concurrency import being_cancelled
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.connection import Database, driver_errors
from epcis_repo.store.schema import EVENTS, META

SUSPECT_AFTER = 0.5  # seconds
PROBE_SECONDS = 3


class Outages:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._watched: dict[asyncio.Timeout, float] = {}
        self._cause = ""

    async def probe(self) -> None:
        """Raises UnavailableError unless every shard that holds something of ours answers."""
        reads = [
            self._database[name].find_one({"_id": b""}, max_time_ms=PROBE_SECONDS * 1000) for name in (EVENTS, META)
        ]
        with driver_errors():
            try:
                # A little longer than the driver waits for a server, since it can name the cause.
                async with asyncio.timeout(PROBE_SECONDS + 1):
                    await asyncio.gather(*reads)
            except (ExecutionTimeout, TimeoutError):
                raise UnavailableError(
                    f"The database, or a shard of it, did not answer in {PROBE_SECONDS} s."
                ) from None

    @asynccontextmanager
    async def watching(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(None) as timeout:
                self._watched[timeout] = asyncio.get_running_loop().time()
                try:
                    yield
                finally:
                    del self._watched[timeout]
        except TimeoutError:
            raise UnavailableError(self._cause) from None

    async def run(self) -> None:
        """Runs until it is cancelled."""
        clock = asyncio.get_running_loop().time
        while not being_cancelled():
            await asyncio.sleep(SUSPECT_AFTER / 2)
            if self._suspects(clock()):
                try:
                    await self.probe()
                except UnavailableError as error:
                    self._cause = str(error)
                    for timeout in self._suspects(clock()):
                        timeout.reschedule(clock())

    def _suspects(self, now: float) -> list[asyncio.Timeout]:
        return [each for each, start in self._watched.items() if now - start > SUSPECT_AFTER and not each.expired()]
