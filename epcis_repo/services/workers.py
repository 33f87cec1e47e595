"""The processes that parse and write documents, so that this neither holds the event loop nor shares its core."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from epcis_repo.model.errors import UnavailableError
from epcis_repo.processes import Priority, start_pool

T = TypeVar("T")
log = logging.getLogger(__name__)


class Workers:
    """A pool of worker processes, which is started again if one of them dies."""

    def __init__(self, count: int, warm_up: Callable[[], object]) -> None:
        self._count = count
        self._warm_up = warm_up
        self._pool = self._start()
        self._long_jobs = asyncio.Semaphore(max(1, count - 1))

    async def run_long(self, function: Callable[..., T], *arguments: Any) -> T:
        """Long jobs leave one worker free, so that they cannot hold up the short ones."""
        async with self._long_jobs:
            return await self.run(function, *arguments)

    async def run(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function` must be safe to repeat: one worker's death fails the whole pool's work, which is tried again."""
        for _ in range(2):
            pool = self._pool
            try:
                return await asyncio.wrap_future(pool.submit(function, *arguments))
            except BrokenProcessPool:
                if pool is self._pool:
                    log.warning("A worker process died; starting new ones.")
                    self._pool = self._start()
        raise UnavailableError("The worker process died twice, perhaps for lack of memory.")

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _start(self) -> ProcessPoolExecutor:
        """A query should not wait for a core behind a bulk capture."""
        return start_pool(self._count, self._warm_up, Priority.LOW)
