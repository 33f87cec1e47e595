"""Starts our own Python processes. Each ends when its parent does, even a killed one, and leaves Ctrl-C to it."""

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from enum import IntEnum
from multiprocessing.connection import Connection
from typing import Any

from epcis_repo.concurrency import sleep_unless_cancelled, tune_gc

_POLL_SECONDS = 0.05
# Not forked: a server has threads, and sockets that a child must not keep open.
_SPAWN = multiprocessing.get_context("spawn")


class Priority(IntEnum):
    """As `nice` counts it."""

    NORMAL = 0
    LOW = 10
    IDLE = 19


class Child:
    """A process that runs `work(pipe, *arguments)`, with our end of that pipe."""

    def __init__(self, work: Callable[..., None], *arguments: object, priority: Priority = Priority.NORMAL) -> None:
        self.pipe, theirs = _SPAWN.Pipe()
        self.process = _SPAWN.Process(target=_main, args=(priority, work, theirs, *arguments))
        with theirs, _deaf_to_ctrl_c():
            self.process.start()
        _give_way(self.process.pid or 0, priority)

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()

    async def receive(self) -> Any:
        """Raises EOFError if it has ended, and has sent no more."""
        while not self.pipe.poll():
            await sleep_unless_cancelled(_POLL_SECONDS)
        return self.pipe.recv()

    async def until_ended(self, poll_seconds: float = _POLL_SECONDS) -> None:
        while self.process.is_alive():
            await asyncio.sleep(poll_seconds)


def start_pool(count: int, warm_up: Callable[[], object], priority: Priority) -> ProcessPoolExecutor:
    pool = ProcessPoolExecutor(count, _SPAWN, _begin, (priority,))
    with _deaf_to_ctrl_c():
        for _ in range(count):
            pool.submit(warm_up)
    return pool


def how_it_ended(status: int) -> str:
    if status < 0:
        return f"ended by signal {-status}"
    return f"ended with status {status}"


def _main(priority: Priority, work: Callable[..., None], parent: Connection, *arguments: object) -> None:
    _begin(priority)
    work(parent, *arguments)


def _begin(priority: Priority) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(priority)
    tune_gc()
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _give_way(process_id: int, priority: Priority) -> None:
    """At the lowest `nice`, it would still take an eighth of a core from the workers."""
    if sys.platform == "linux" and priority is Priority.IDLE:
        with suppress(OSError):  # a sandbox may forbid it
            os.sched_setscheduler(process_id, os.SCHED_IDLE, os.sched_param(0))


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A new process inherits this, so Ctrl-C cannot interrupt its imports. Our own signal is only put off."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
