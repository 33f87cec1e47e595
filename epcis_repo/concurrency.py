"""Sharing the event loop: large work must not hold it, and a task that is told to stop must stop."""

import asyncio
import gc
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")

_A_FEW_MILLISECONDS = 128 * 1024  # in bytes of stored events


async def in_thread_if_large(size: int, work: Callable[[], T]) -> T:
    """Small work runs in place, since a thread's hand-over would cost as much as the work."""
    return await asyncio.to_thread(work) if size > _A_FEW_MILLISECONDS else work()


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


@asynccontextmanager
async def in_background(*work: Coroutine[Any, Any, None]) -> AsyncIterator[list["asyncio.Task[None]"]]:
    """Runs each beside the block, and cancels it at the block's end."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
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
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def with_grace_period(work: Coroutine[Any, Any, T], seconds: float) -> T:
    """If the caller is cancelled, the work still gets this long to finish."""
    task = asyncio.create_task(work)
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        with suppress(Exception):
            await asyncio.wait_for(task, seconds)
        raise
