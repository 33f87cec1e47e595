"""The processes that parse documents, so that parsing neither holds the event loop nor shares its core."""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from epcis_repo.model.errors import UnavailableError

T = TypeVar("T")
log = logging.getLogger(__name__)


class Workers:
    def __init__(self, count: int, warm_up: Callable[[], object]) -> None:
        self._count = count
        self._warm_up = warm_up
        self._pool = self._start()

    async def run(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function` must be safe to repeat: one worker's death fails the whole pool's work, which is tried again."""
        for _ in range(2):
            pool = self._pool
            try:
                return await asyncio.wrap_future(pool.submit(function, *arguments))
            except BrokenProcessPool:
                if pool is self._pool:
                    log.warning("A parsing process died; starting new ones.")
                    self._pool = self._start()
        raise UnavailableError("The process that parsed the document died twice, perhaps for lack of memory.")

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _start(self) -> ProcessPoolExecutor:
        # Not forked: the server has threads, and sockets that a child must not keep open.
        pool = ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _follow_parent)
        for _ in range(self._count):
            pool.submit(self._warm_up)
        return pool


def _follow_parent() -> None:
    """A worker ends when the server does, even a killed one, and leaves Ctrl-C to it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
