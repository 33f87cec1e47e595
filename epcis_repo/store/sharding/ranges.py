"""Ranges of the events' shard key: their order, and moving them."""

from collections.abc import Sequence
from typing import Any

from bson import MaxKey, MinKey
from pymongo.errors import OperationFailure

from epcis_repo.store.connection import Collection, Document
from epcis_repo.store.sharding.shards import Range

_OPERATION_FAILED, _EXCEEDED_TIME_LIMIT = 96, 262


async def move_range(events: Collection, ranges: Sequence[Range], low: Document, high: Document, to: str) -> None:
    """moveRange splits where it must, but takes from only one range at a time."""
    for each in ranges:
        start, end = max(each.min, low, key=order_of), min(each.max, high, key=order_of)
        if each.shard != to and order_of(start) < order_of(end):
            await events.database.client.admin.command("moveRange", events.full_name, toShard=to, min=start, max=end)


def is_still_clearing(failure: OperationFailure) -> bool:
    """Whether a move failed since its target still has orphans there, as for 15 minutes after a range has left it.

    The target's own error is ExceededTimeLimit. The shard that gives the range passes that on only in its message.
    """
    return failure.code == _EXCEEDED_TIME_LIMIT or (
        failure.code == _OPERATION_FAILED and "ExceededTimeLimit" in str(failure)
    )


async def has_zones(events: Collection) -> bool:
    """If so, the operator is placing the ranges."""
    return await events.database.client.config.tags.find_one({"ns": events.full_name}) is not None


def shard_key(read_point: Any, time: Any) -> Document:
    return {"readPoint": read_point, "eventTime": time}


def order_of(key: Document) -> tuple[Any, ...]:
    return rank_of(key["readPoint"]), rank_of(key["eventTime"])


def rank_of(value: Any) -> tuple[Any, ...]:
    """MongoDB's order of the values in a shard key. A missing read point is null."""
    if isinstance(value, MinKey):
        return (0,)
    if value is None:
        return (1,)
    if isinstance(value, str):
        return 2, value
    if isinstance(value, MaxKey):
        return (4,)
    return 3, value
