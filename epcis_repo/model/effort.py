"""Sharing the event loop: large work must not hold it, and a task that is told to stop must stop."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_A_FEW_MILLISECONDS = 128 * 1024  # in bytes of stored events


async def in_thread_if_large(size: int, work: Callable[[], T]) -> T:
    """Small work runs in place, since a thread's hand-over would cost as much as the work."""
    return await asyncio.to_thread(work) if size > _A_FEW_MILLISECONDS else work()


def being_cancelled() -> bool:
    """Endless work asks this: Python 3.11's `wait_for`, which the MongoDB driver uses, can swallow a cancellation."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0
