"""Turns a shard's silence into a prompt error.

A router waits 15 s or more for a shard that is down, and cannot be told to wait less without also cutting short work
that is merely long. So work that has taken a while is given up only if a trivial read of every shard fails too.
"""

import asyncio
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from pymongo.errors import ExecutionTimeout, OperationFailure

from epcis_repo.concurrency import being_cancelled
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.connection import NO_PRIMARY, Database, Document, driver_errors
from epcis_repo.store.schema import EVENTS, META

SUSPECT_AFTER = 0.5  # seconds
PROBE_SECONDS = 3
CONFIG = "config"  # MongoDB's name for the config server, among the shards
_FAILED_SHARD = re.compile(r"failed on: ([\w.-]+)")


class Outages:
    """Watches the work in flight, and gives it up when a shard is down."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._watched: dict[asyncio.Timeout, float] = {}
        self._cause = ""

    async def probe(self, *, with_events: bool = True) -> None:
        """Raises UnavailableError unless the ledger's shard answers, and every shard with events, none out of date."""
        targets: dict[str, Document] = {EVENTS: {}, META: {}} if with_events else {META: {}}
        await self.ask(targets, self._database.read_concern.document)

    async def ask(self, targets: Mapping[str, Document], read_concern: Document | None = None) -> None:
        """Raises UnavailableError unless the shards answer that these collections' filters lead to."""
        # A count, since a router names the shard that fails one, and not the shard that fails a find.
        options: Document = {"maxTimeMS": PROBE_SECONDS * 1000, "readConcern": read_concern or {}}
        reads = [
            self._database.command("count", name, query=where | {"_id": b""}, **options)
            for name, where in targets.items()
        ]
        with driver_errors():
            try:
                # A little longer than the driver waits for a server, since it can name the cause.
                async with asyncio.timeout(PROBE_SECONDS + 1):
                    await asyncio.gather(*reads)
            except (OperationFailure, TimeoutError) as error:
                if named := NO_PRIMARY.search(str(error)) or _FAILED_SHARD.search(str(error)):
                    if named[1] == CONFIG or await self._config_server_is_down():
                        raise UnavailableError("The database's config server does not answer.", CONFIG) from None
                    raise UnavailableError(f"The database's shard {named[1]} does not answer.", named[1]) from None
                if isinstance(error, ExecutionTimeout | TimeoutError):
                    raise UnavailableError(
                        f"The database, or a shard of it, did not answer in {PROBE_SECONDS} s."
                    ) from None
                raise

    async def _config_server_is_down(self) -> bool:
        """A shard that waits for the config server looks as if it were down itself."""
        try:
            async with asyncio.timeout(1):
                await self._database.client.admin.command("listShards")
        except TimeoutError:
            return True
        except OperationFailure:  # the user may not ask
            pass
        return False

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
