"""Turns a shard's silence into a prompt error.

A router waits 15 s or more for a shard that is down, and cannot be told to wait less without also cutting short work
that is merely long. So work that has taken a while is given up only if a trivial read of its shards fails too.
"""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import NamedTuple

from pymongo.errors import ExecutionTimeout, OperationFailure

from epcis_repo.concurrency import being_cancelled
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.connection import NO_PRIMARY, Database, Document, driver_errors
from epcis_repo.store.schema import CAPTURES, EVENTS, META

SUSPECT_AFTER = 0.5  # seconds
PROBE_SECONDS = 3
_SLOWEST_PROBE_SECONDS = PROBE_SECONDS + 2.5  # with the question to the config server
CONFIG = "config"  # MongoDB's name for the config server, among the shards
_FAILED_SHARD = re.compile(r"failed on: ([\w.-]+)")

# The shards that some work needs: for each collection, a filter on its shard key.
Needs = Mapping[str, Document]
LEDGER_SHARD: Needs = {META: {}}  # it has every collection that is not sharded
EVERY_SHARD: Needs = {EVENTS: {}, CAPTURES: {}, META: {}}


class _Watch(NamedTuple):
    started_at: float
    needs: Needs


class Outages:
    """Watches the work in flight, and gives it up when a shard that it needs is down."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._watched: dict[asyncio.Timeout, _Watch] = {}
        self._causes: dict[asyncio.Timeout, str] = {}  # of the work that has been given up
        self._probing: list[Needs] = []
        self._has_work = asyncio.Event()

    async def probe(self, needs: Needs = EVERY_SHARD) -> None:
        """Raises UnavailableError unless these shards answer, none of them out of date."""
        await self.ask(needs, self._database.read_concern.document)

    async def ask(self, needs: Needs, read_concern: Document | None = None) -> None:
        """Raises UnavailableError unless these shards answer."""
        asked_at = time.monotonic()
        try:
            await self._ask(needs, read_concern)
        except UnavailableError:
            if time.monotonic() - asked_at < _SLOWEST_PROBE_SECONDS:
                raise
            await self._ask(needs, read_concern)  # this process has stood still, so the silence may be its own

    async def _ask(self, needs: Needs, read_concern: Document | None) -> None:
        # A count, since a router names the shard that fails one, and not the shard that fails a find.
        options: Document = {"maxTimeMS": PROBE_SECONDS * 1000, "readConcern": read_concern or {}}
        reads = [
            self._database.command("count", name, query={"_id": b""} | where, **options)
            for name, where in needs.items()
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
    async def watching(self, needs: Needs) -> AsyncIterator[None]:
        timeout = asyncio.timeout(None)
        try:
            async with timeout:
                self._watched[timeout] = _Watch(asyncio.get_running_loop().time(), needs)
                self._has_work.set()
                yield
        except TimeoutError:
            raise UnavailableError(self._causes.get(timeout, "The database did not answer in time.")) from None
        finally:
            self._watched.pop(timeout, None)
            self._causes.pop(timeout, None)

    async def run(self) -> None:
        """Runs until it is cancelled."""
        async with asyncio.TaskGroup() as probes:
            while not being_cancelled():
                await self._has_work.wait()
                await asyncio.sleep(SUSPECT_AFTER / 2)
                if not self._watched:
                    self._has_work.clear()
                for needs in self._suspects().values():
                    if needs not in self._probing:
                        self._probing.append(needs)
                        probes.create_task(self._give_up_if_down(needs))

    async def _give_up_if_down(self, needs: Needs) -> None:
        try:
            await self.probe(needs)
        except UnavailableError as error:
            for timeout, its_needs in self._suspects().items():
                if its_needs == needs:
                    self._causes[timeout] = str(error)
                    timeout.reschedule(asyncio.get_running_loop().time())
        finally:
            self._probing.remove(needs)

    def _suspects(self) -> dict[asyncio.Timeout, Needs]:
        since = asyncio.get_running_loop().time() - SUSPECT_AFTER
        watches = self._watched.items()
        return {timeout: each.needs for timeout, each in watches if each.started_at < since and not timeout.expired()}
