"""Reads a query a stretch of time at a time, where one read might go through a whole history for each page.

A shard can have many events with each of two broad keys and none with both, as a seller's dock has for "this buyer, and
receiving", and a router waits for every shard's first event. And an object that is in hundreds of epochs has more
ranges of the index than MongoDB will merge, so it would sort all their events.
"""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import replace

from epcis_repo.model.query.event_query import Condition, EventQuery
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.connection import Collection
from epcis_repo.store.events.serial_keys import without_epoch
from epcis_repo.store.query.filters import BROAD_KEY, IDENTIFIER_KEY
from epcis_repo.store.query.planner import MERGED_AT_MOST, Find, SortKeys, plan
from epcis_repo.store.schema import BY_KEY

_MANY_EPOCHS = 20
_PAGES = (3, 48)  # how many pages' worth of the rarest key each stretch reaches to. The last one has no end.


def needs_stretches(query: EventQuery, find: Find, is_on_a_cluster: bool) -> bool:
    if find.hint is not BY_KEY or query.order_by != "eventTime":
        return False
    return any(map(_is_in_many_epochs, query.conditions)) or (is_on_a_cluster and len(_of_each_key(query)) > 1)


async def ends_of_stretches(
    events: Collection, query: EventQuery, snapshot: Snapshot, after: SortKeys | None, size: int, timeout_ms: int
) -> AsyncIterator[bytes]:
    """The stored ID with which each stretch but the last ends. They stop where one key has few events left."""

    async def id_after(count: int, single: EventQuery) -> bytes | None:
        [find] = plan(single, snapshot, after)
        options = {"sort": find.sort, "hint": find.hint, "skip": count, "max_time_ms": timeout_ms}
        found = await events.find_one(find.filter, {"_id": 1}, **options)
        return found["_id"] if found else None

    async def nearest_id_after(count: int, parts: list[EventQuery]) -> bytes | None:
        return nearest(filter(None, await asyncio.gather(*(id_after(count, each) for each in parts))), default=None)

    nearest, farthest = (max, min) if query.descending else (min, max)
    for pages in _PAGES:
        found = await asyncio.gather(*(nearest_id_after(pages * size, each) for each in _of_each_key(query)))
        if len(ends := list(filter(None, found))) < len(found):
            return
        yield farthest(ends)


def within(find: Find, is_descending: bool, start: bytes | None, end: bytes | None) -> Find:
    """From after `start` up to `end`, in the query's order."""
    beyond, until = ("$lt", "$gte") if is_descending else ("$gt", "$lte")
    bounds = [{"_id": {operator: bound}} for operator, bound in ((beyond, start), (until, end)) if bound]
    return find._replace(filter={"$and": [*find.filter["$and"], *bounds]})


def _of_each_key(query: EventQuery) -> list[list[EventQuery]]:
    """Each in parts that MongoDB can merge."""
    times = [each for each in query.conditions if each.parameter.subjects[0] == "eventTime"]
    keys = [each for each in query.conditions if each.parameter.subjects[0] == BROAD_KEY or _is_in_many_epochs(each)]
    return [[replace(query, conditions=(*times, part)) for part in _parts_of(each)] for each in keys]


def _parts_of(condition: Condition) -> list[Condition]:
    starts = range(0, len(condition.value), MERGED_AT_MOST)
    return [replace(condition, value=condition.value[start : start + MERGED_AT_MOST]) for start in starts]


def _is_in_many_epochs(condition: Condition) -> bool:
    if condition.parameter.subjects[0] != IDENTIFIER_KEY or len(condition.value) <= MERGED_AT_MOST:
        return False
    return len(set(map(without_epoch, condition.value))) * _MANY_EPOCHS <= len(condition.value)
