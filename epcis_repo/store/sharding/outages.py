"""Turns a shard's silence into a prompt error.

A router waits 15 s or more for a shard that is down, and cannot be told to wait less without also cutting short work
that is merely long. So work that has taken a while is given up only if a trivial read of its shards fails too.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

from epcis_repo.concurrency import being_cancelled
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.sharding.probes import Needs, ShardProbes

SUSPECT_AFTER = 0.5  # seconds


class _Watch(NamedTuple):
    started_at: float
    needs: Needs


class Outages:
    """Watches the work in flight, and gives it up when a shard that it needs is down."""

    def __init__(self, probes: ShardProbes) -> None:
        self._probes = probes
        self._watched: dict[asyncio.Timeout, _Watch] = {}
        self._causes: dict[asyncio.Timeout, str] = {}  # of the work that has been given up
        self._probing: list[Needs] = []
        self._has_work = asyncio.Event()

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
            await self._probes.check(needs)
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
