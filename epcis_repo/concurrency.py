"""Sharing the event loop: large work must not hold it, and a task that is told to stop must stop."""

import asyncio
import gc
import threading
from collections.abc import AsyncIterator, Callable, Collection, Coroutine
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_A_FEW_MILLISECONDS = 128 * 1024  # in bytes of stored events
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


async def in_thread_if_large(size: int, work: Callable[[], T]) -> T:
    """Small work runs in place, since a thread's hand-over would cost as much as the work."""
    if size > _A_FEW_MILLISECONDS:
        return await in_thread(work)
    return work()


async def in_thread(work: Callable[[], T]) -> T:
    """If the caller is cancelled, the work ends at its next `stop_if_abandoned`."""
    abandoned = threading.Event()

    def watched() -> T:
        _abandoned.set(abandoned)
        return work()

    try:
        return await asyncio.to_thread(watched)
    finally:
        abandoned.set()


def stop_if_abandoned() -> None:
    """Long work calls this now and then, since nothing else can stop a thread."""
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise asyncio.CancelledError


def tune_gc() -> None:
    """Call it once a process has started. Events make few cycles, and by default a large page is walked many times."""
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)


def being_cancelled() -> bool:
    """Endless work asks this: Python 3.11's `wait_for`, which the MongoDB driver uses, can swallow a cancellation."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0


async def sleep_unless_cancelled(seconds: float) -> None:
    """A long sleep, which does not begin after a cancellation that was swallowed."""
    if being_cancelled():
        raise asyncio.CancelledError
    await asyncio.sleep(seconds)


async def sleep_unless_woken(seconds: float, woken: asyncio.Event) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await woken.wait()


async def cancel_all(tasks: Collection[asyncio.Task[T]]) -> list[T | BaseException]:
    """Waits until they have ended, and returns the result or the error of each."""
    for task in tasks:
        task.cancel()
    return await asyncio.gather(*tasks, return_exceptions=True)


@asynccontextmanager
async def in_background(*work: Coroutine[Any, Any, None]) -> AsyncIterator[list["asyncio.Task[None]"]]:
    """Runs each beside the block, and cancels it at the block's end."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        yield tasks
    finally:
        for outcome in await cancel_all(tasks):
            if isinstance(outcome, Exception) and not isinstance(outcome, ConnectionError):
                raise outcome


async def side_by_side(*work: Coroutine[Any, Any, T]) -> list[T]:
    """If one fails, the others are cancelled, and its error is raised.

    Before Python 3.13 a TaskGroup would then leave its caller marked as cancelled, which ends a job in silence.
    """
    tasks = [asyncio.create_task(each) for each in work]
    try:
        return await asyncio.gather(*tasks)
    finally:
        await cancel_all(tasks)


async def with_grace_period(work: Coroutine[Any, Any, T], seconds: float) -> T:
    """If the caller is cancelled, the work still gets this long to finish."""
    task = asyncio.create_task(work)
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        with suppress(Exception):
            await asyncio.wait_for(task, seconds)
        raise
