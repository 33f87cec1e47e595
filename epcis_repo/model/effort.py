"""Keeps work on a large result from holding up the event loop."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_A_FEW_MILLISECONDS = 128 * 1024  # in bytes of stored events


async def in_thread_if_large(size: int, work: Callable[[], T]) -> T:
    """Small work runs in place, since a thread's hand-over would cost as much as the work."""
    return await asyncio.to_thread(work) if size > _A_FEW_MILLISECONDS else work()
