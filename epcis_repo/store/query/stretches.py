"""Reads a query that joins broad keys a stretch of time at a time.

A shard can have many events with each key and none with all, as a seller's dock has for "this buyer, and receiving".
A router waits for every shard's first event, so that shard would read its whole history for each page.
"""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import replace

from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.connection import Collection
from epcis_repo.store.query.filters import BROAD_KEY
from epcis_repo.store.query.planner import Find, SortKeys, plan
from epcis_repo.store.schema import BY_KEY

_PAGES = (3, 48)  # how many pages' worth of the rarest key each stretch reaches to. The last one has no end.


def joins_broad_keys(query: EventQuery, find: Find) -> bool:
    return find.hint is BY_KEY and query.order_by == "eventTime" and len(_of_each_key(query)) > 1


async def ends_of_stretches(
    events: Collection, query: EventQuery, snapshot: Snapshot, after: SortKeys | None, size: int, timeout_ms: int
) -> AsyncIterator[bytes]:
    """The stored ID with which each stretch but the last ends. They stop where one key has few events left."""

    async def id_after(count: int, single: EventQuery) -> bytes | None:
        [find] = plan(single, snapshot, after)
        options = {"sort": find.sort, "hint": find.hint, "skip": count, "max_time_ms": timeout_ms}
        found = await events.find_one(find.filter, {"_id": 1}, **options)
        return found["_id"] if found else None

    for pages in _PAGES:
        found = await asyncio.gather(*(id_after(pages * size, each) for each in _of_each_key(query)))
        if len(ends := list(filter(None, found))) < len(found):
            return
        yield min(ends) if query.descending else max(ends)


def within(find: Find, is_descending: bool, start: bytes | None, end: bytes | None) -> Find:
    """From after `start` up to `end`, in the query's order."""
    beyond, until = ("$lt", "$gte") if is_descending else ("$gt", "$lte")
    bounds = [{"_id": {operator: bound}} for operator, bound in ((beyond, start), (until, end)) if bound]
    return find._replace(filter={"$and": [*find.filter["$and"], *bounds]})


def _of_each_key(query: EventQuery) -> list[EventQuery]:
    times = [each for each in query.conditions if each.parameter.subjects[0] == "eventTime"]
    keys = [each for each in query.conditions if each.parameter.subjects[0] == BROAD_KEY]
    return [replace(query, conditions=(*times, each)) for each in keys]
