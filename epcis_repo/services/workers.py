"""The processes that parse and write documents, so that this neither holds the event loop nor shares its core."""

import asyncio
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

from epcis_repo.concurrency import tune_gc
from epcis_repo.model.errors import UnavailableError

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
        # Not forked: the server has threads, and sockets that a child must not keep open.
        pool = ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _follow_parent)
        with deaf_to_ctrl_c():
            for _ in range(self._count):
                pool.submit(self._warm_up)
        return pool


@contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """A new process inherits this, so Ctrl-C cannot interrupt its imports. The server's own signal is only put off."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent() -> None:
    """A worker ends when the server does, even a killed one, and leaves Ctrl-C to it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):  # a query should not wait for a core behind a bulk capture
        os.nice(10)
    tune_gc()
    end_with_parent()


def end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
