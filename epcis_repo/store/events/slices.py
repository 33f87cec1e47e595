"""Cuts work on many events into slices of record time, and does several at once.

A router sends one command to all shards, and then waits for the slowest. With a few under way, none stands idle.
"""

from collections.abc import Awaitable, Callable
from datetime import datetime
from itertools import pairwise

from epcis_repo.concurrency import side_by_side
from epcis_repo.store.commit.ledger import MILLISECOND
from epcis_repo.store.connection import Collection, Document
from epcis_repo.store.schema import BY_RECORD_TIME

AT_ONCE = 4
_SLICES = 32  # many more than are done at once, since traffic is uneven


async def in_slices(
    events: Collection, since: datetime, until: datetime, work: Callable[[Document], Awaitable[None]]
) -> None:
    """Calls `work` with a filter for each slice. If one fails, the others are cancelled, and its error is raised."""
    where = {"recordTime": {"$gte": since, "$lt": until}}
    first, last = [
        await events.find_one(where, {"recordTime": 1}, sort=dict.fromkeys(BY_RECORD_TIME, way), hint=BY_RECORD_TIME)
        for way in (1, -1)
    ]
    if not (first and last):
        return
    length = (last["recordTime"] - first["recordTime"]) // MILLISECOND
    cuts = {first["recordTime"] + length * number // _SLICES * MILLISECOND for number in range(1, _SLICES)}
    slices = pairwise(sorted({since, *cuts, until}))

    async def take_slices() -> None:
        for start, end in slices:
            await work({"recordTime": {"$gte": start, "$lt": end}})

    await side_by_side(*(take_slices() for _ in range(AT_ONCE)))
