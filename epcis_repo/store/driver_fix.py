"""Mends a deadlock of PyMongo's async client on Python 3.11.

The driver waits on its conditions through `asyncio.wait_for`, which before Python 3.12 does so in a second task. If the
caller is cancelled just as that wait times out, the second task takes the driver's lock, and nothing ever releases it.
Every later operation of the client then hangs. We cancel work that waits for a dead shard, so we do meet this.
"""

import asyncio
import sys
from collections.abc import Awaitable
from typing import TypeVar

import pymongo.lock

T = TypeVar("T")


async def _wait_in_place(work: Awaitable[T], timeout: float | None) -> T:
    async with asyncio.timeout(timeout):
        return await work


def apply() -> None:
    if sys.version_info < (3, 12):
        vars(pymongo.lock)["wait_for"] = _wait_in_place
