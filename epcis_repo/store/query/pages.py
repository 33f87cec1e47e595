"""Reads a query's events, a page at a time. All pages of one query see the same snapshot."""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing
from datetime import datetime
from itertools import chain
from typing import Any, NamedTuple

import bson

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.errors import PrunedError, QueryTooComplexError, QueryTooLargeError
from epcis_repo.model.query.event_query import TIME_ORDERS, EventQuery
from epcis_repo.model.results import Page, QueryPlan
from epcis_repo.model.times import format_utc
from epcis_repo.settings import MIB
from epcis_repo.store.commit.keying import keying_of
from epcis_repo.store.connection import AWARE, Document
from epcis_repo.store.events.documents import NOT_NEEDED_TO_READ
from epcis_repo.store.events.encoded import events_in, starts_in
from epcis_repo.store.query.explaining import explain
from epcis_repo.store.query.lookups import Lookups, with_lookups
from epcis_repo.store.query.page_tokens import Continuation, Tokens
from epcis_repo.store.query.planner import (
    NARROW,
    Find,
    Index,
    SortKeys,
    by_value,
    candidate_index_scan,
    plan,
    reads_only_its_page,
    shard_key_filter,
)
from epcis_repo.store.query.rewrite import rewritten
from epcis_repo.store.query.stretches import ends_of_stretches, needs_stretches, within
from epcis_repo.store.records.master_data import MasterData
from epcis_repo.store.schema import EVENTS
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD

PAGE_BYTES = 24 * MIB  # a page of large events ends early, with the batch that passes this
_BATCH = 2501  # events, so that the largest page is four pieces of work


class StoredPage(NamedTuple):
    """A page that is not decoded yet, so that other processes can share that work."""

    batches: list[bytes]
    watermark: datetime
    next_token: str | None
    scanned: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return sum(map(len, self.batches))


class Pages:
    """Reads the pages of queries."""

    def __init__(self, session: Session, master_data: MasterData, tokens: Tokens, is_on_a_cluster: bool) -> None:
        self._is_on_a_cluster = is_on_a_cluster
        self._session = session
        self._events = session.database[EVENTS]
        self._master_data = master_data
        self._tokens = tokens

    async def read(self, asked: EventQuery, size: int, token: str | None = None) -> Page:
        page = await self.stored(asked, size, token)
        events = await in_thread_if_large(page.size, lambda: list(chain.from_iterable(map(events_in, page.batches))))
        return Page(events, page.watermark, page.next_token, page.size, page.scanned)

    async def stored(self, asked: EventQuery, size: int, token: str | None = None) -> StoredPage:
        """A first page that a prune overtakes is read again. A later one raises PrunedError."""
        async with self._session.translating_errors(LEDGER_SHARD):
            while True:
                progress = self._tokens.read(asked, token) if token else Continuation(await self._session.snapshot())
                await self._session.catch_up_with(progress.snapshot)
                lookups = await self._lookups(asked, progress)
                needs = {EVENTS: shard_key_filter(lookups.query)}
                try:
                    async with self._session.translating_errors(needs, reads_only_its_page(lookups.query)):
                        page = await self._page(asked, lookups, size, progress)
                except QueryTooComplexError as error:
                    error.scanned = lookups.scanned
                    raise
                first = await self._session.pruned_since(progress.snapshot)
                if first is None or _needs_nothing_before(first, asked, progress):
                    return page
                if token:
                    raise PrunedError(
                        f"The captures recorded before {format_utc(first)} were deleted after this query's first page. "
                        "Ask for its first page again."
                    )

    async def explain(self, asked: EventQuery, size: int) -> QueryPlan:
        """Of the first page."""
        async with self._session.translating_errors():
            progress = Continuation(await self._session.snapshot())
            query, scanned = await self._lookups(asked, progress)
            [find] = await self._plan(query, progress)
            limit = min(size + 1, query.event_count_limit or size + 1)
            async for end in self._ends_of_stretches(query, find, progress, limit):
                if await self._has_more_than(limit - 1, stretch := within(find, query.descending, None, end)):
                    find = stretch
                    break
            command: Document
            if query.order_by in TIME_ORDERS:
                command = {"find": EVENTS, "filter": find.filter, "sort": find.sort, "limit": limit}
            else:
                command = {"aggregate": EVENTS, "pipeline": by_value(query, find, 0, limit), "cursor": {}}
            command |= {"allowDiskUse": True, **({"hint": find.hint} if find.hint else {})}
            return await explain(self._session.database, command, scanned, self._session.timeout_ms)

    async def _lookups(self, asked: EventQuery, progress: Continuation) -> Lookups:
        query = await rewritten(asked, progress.snapshot, self._master_data, self._session.directory)
        return await with_lookups(query, keying_of(self._session.ledger.known).usable, self._session)

    async def _plan(self, query: EventQuery, progress: Continuation) -> list[Find]:
        return plan(query, progress.snapshot, progress.after, await self._narrow_index(query))

    async def _page(self, asked: EventQuery, lookups: Lookups, size: int, progress: Continuation) -> StoredPage:
        query, scanned = lookups
        finds = await self._plan(query, progress)
        most = query.max_event_count
        if most is not None and not progress.returned and await self._has_more_than(most, finds[0]):
            raise QueryTooLargeError(f"More than {most:,} events match, which is the maxEventCount.")
        left = None if query.event_count_limit is None else query.event_count_limit - progress.returned
        # One more than the page holds tells whether another page follows.
        wanted = size + 1 if left is None else min(size + 1, left)
        batches: list[bytes] = []
        count = 0
        async with aclosing(self._in_stretches(query, finds, progress, wanted)) as stretches:
            while count < wanted and sum(map(len, batches)) < PAGE_BYTES and (find := await anext(stretches, None)):
                count += await _fetch(await self._cursor(query, find, progress.returned, wanted - count), batches)
        token = None
        if count > size or (sum(map(len, batches)) >= PAGE_BYTES and count != left):
            if count > size:
                last_batch = batches.pop()
                batches += filter(None, [last_batch[: starts_in(last_batch)[-1]]])
            last = bson.decode(batches[-1][starts_in(batches[-1])[-1] :], AWARE)
            after = SortKeys(last["_id"], last["recordTime"]) if query.order_by in TIME_ORDERS else None
            token = self._tokens.write(
                asked, Continuation(progress.snapshot, after, progress.returned + min(count, size))
            )
        return StoredPage(batches, progress.snapshot.watermark, token, scanned)

    async def _in_stretches(
        self, query: EventQuery, finds: list[Find], progress: Continuation, size: int
    ) -> AsyncGenerator[Find, None]:
        for find in finds:
            start = None
            async for end in self._ends_of_stretches(query, find, progress, size):
                yield within(find, query.descending, start, end)
                start = end
            yield within(find, query.descending, start, None)

    async def _ends_of_stretches(
        self, query: EventQuery, find: Find, progress: Continuation, size: int
    ) -> AsyncIterator[bytes]:
        if needs_stretches(query, find, self._is_on_a_cluster):
            timeout = self._session.timeout_ms
            async for end in ends_of_stretches(self._events, query, progress.snapshot, progress.after, size, timeout):
                yield end

    async def _narrow_index(self, query: EventQuery) -> Index | None:
        find = candidate_index_scan(query)
        return find.hint if find and not await self._has_more_than(NARROW, find) else None

    async def _has_more_than(self, count: int, find: Find) -> bool:
        options = {"hint": find.hint, "max_time_ms": self._session.timeout_ms}
        return await self._events.find_one(find.filter, {"_id": 1}, skip=count, **options) is not None

    async def _cursor(self, query: EventQuery, find: Find, returned: int, limit: int) -> Any:
        timeout = self._session.timeout_ms
        if query.order_by not in TIME_ORDERS:
            pipeline = by_value(query, find, returned, limit)
            hint = {"hint": find.hint} if find.hint else {}
            return await self._events.aggregate_raw_batches(
                pipeline, None, None, maxTimeMS=timeout, allowDiskUse=True, **hint
            )
        return self._events.find_raw_batches(
            find.filter,
            NOT_NEEDED_TO_READ,
            sort=find.sort,
            hint=find.hint,
            limit=limit,
            batch_size=min(limit + 1, _BATCH),  # one more, so that the first reply also closes the cursor
            max_time_ms=timeout,
            allow_disk_use=True,
        )


def _needs_nothing_before(first: datetime, query: EventQuery, progress: Continuation) -> bool:
    """Whether the rest of the query's events were all recorded at `first` or later."""
    if (
        query.order_by == "recordTime"
        and not query.descending
        and progress.after
        and progress.after.record_time >= first
    ):
        return True
    return any(each.parameter.name == "GE_recordTime" and each.value.utc >= first for each in query.conditions)


async def _fetch(cursor: Any, batches: list[bytes]) -> int:
    """Appends to `batches`, and returns the number of events that it added."""
    count = 0
    async with cursor:
        async for batch in cursor:
            batches += [batch] if batch else []
            count += len(starts_in(batch))
            if sum(map(len, batches)) >= PAGE_BYTES:
                break
    return count
