"""Ranges of a shard key: their order, and moving them."""

import asyncio
from collections.abc import Sequence
from typing import Any

from bson import MaxKey, MinKey
from pymongo.errors import OperationFailure

from epcis_repo.store.connection import Collection, Document
from epcis_repo.store.sharding.shards import Range

RANGE_TOO_BIG = 153
_LOCK_TIMEOUT, _OPERATION_FAILED, _EXCEEDED_TIME_LIMIT = 24, 96, 262
_ATTEMPTS, _PAUSE_SECONDS = 5, 0.5


async def move_range(collection: Collection, ranges: Sequence[Range], low: Document, high: Document, to: str) -> None:
    """moveRange splits where it must, but takes from only one range at a time."""
    for each in misplaced(ranges, Range(low, high, to)):
        await _move(collection, each, to)


async def _move(collection: Collection, part: Range, to: str) -> None:
    """MongoDB gives a move up if it does not get a lock promptly, as happens on a shard that is busy with writes."""
    admin = collection.database.client.admin
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            await admin.command("moveRange", collection.full_name, toShard=to, min=part.min, max=part.max)
            return
        except OperationFailure as failure:
            if failure.code != _LOCK_TIMEOUT or not attempts_left:
                raise
        await asyncio.sleep(_PAUSE_SECONDS)


def misplaced(ranges: Sequence[Range], wanted: Range) -> list[Range]:
    """The parts of the wanted range that lie on other shards."""
    parts = [
        Range(max(each.min, wanted.min, key=order_of), min(each.max, wanted.max, key=order_of), each.shard)
        for each in ranges
    ]
    return [part for part in parts if part.shard != wanted.shard and order_of(part.min) < order_of(part.max)]


def is_still_clearing(failure: OperationFailure) -> bool:
    """Whether a move failed since its target still has orphans there, as for 15 minutes after a range has left it.

    The target's own error is ExceededTimeLimit. The shard that gives the range passes that on only in its message.
    """
    return failure.code == _EXCEEDED_TIME_LIMIT or (
        failure.code == _OPERATION_FAILED and "ExceededTimeLimit" in str(failure)
    )


async def has_zones(collection: Collection) -> bool:
    """If so, the operator is placing the ranges."""
    return await collection.database.client.config.tags.find_one({"ns": collection.full_name}) is not None


def shard_key(read_point: Any, time: Any) -> Document:
    return {"readPoint": read_point, "eventTime": time}


def order_of(key: Document) -> tuple[Any, ...]:
    return tuple(map(rank_of, key.values()))


def rank_of(value: Any) -> tuple[Any, ...]:
    """MongoDB's order of the values in a shard key. A missing read point is null."""
    if isinstance(value, MinKey):
        return (0,)
    if value is None:
        return (1,)
    if isinstance(value, int | float):
        return 2, value
    if isinstance(value, str):
        return 3, value
    if isinstance(value, bytes):
        return 4, len(value), value
    if isinstance(value, MaxKey):
        return (6,)
    return 5, value
