"""Reads a query's events, a page at a time. All pages of one query see the same snapshot."""

from itertools import chain

import bson
from pymongo.errors import ExecutionTimeout

from epcis_repo.model.effort import in_thread_if_large
from epcis_repo.model.errors import QueryTooComplexError, QueryTooLargeError
from epcis_repo.model.query import EventQuery
from epcis_repo.model.results import Page
from epcis_repo.settings import MIB
from epcis_repo.store.connection import Collection, Document
from epcis_repo.store.documents import NOT_NEEDED_TO_READ, to_event
from epcis_repo.store.ledger import Ledger, Snapshot
from epcis_repo.store.plans import NARROW, Bookmark, Find, Index, gamble, plan
from epcis_repo.store.tokens import Progress, Tokens

PAGE_BYTES = 24 * MIB  # a page of large events ends early, with the batch that passes this


class Pages:
    def __init__(self, events: Collection, ledger: Ledger, tokens: Tokens, timeout: int) -> None:
        self._events = events
        self._ledger = ledger
        self._tokens = tokens
        self._timeout = timeout

    async def read(self, query: EventQuery, size: int, token: str | None) -> Page:
        try:
            progress = self._tokens.read(query, token) if token else await self._begin(query)
            return await self._page(query, size, progress)
        except ExecutionTimeout:
            raise QueryTooComplexError(
                f"The query was stopped after {self._timeout} s. Narrow it by a time range, a read point or an EPC, "
                "which have indexes, or raise --query-timeout."
            ) from None

    async def _begin(self, query: EventQuery) -> Progress:
        snapshot = (await self._ledger.read()).snapshot
        if query.max_event_count is not None and await self._exceeds(query, snapshot, query.max_event_count):
            raise QueryTooLargeError(f"More than {query.max_event_count:,} events match, which is the maxEventCount.")
        return Progress(snapshot)

    async def _exceeds(self, query: EventQuery, snapshot: Snapshot, count: int) -> bool:
        [find] = plan(query, snapshot, index=await self._narrow_index(query))
        return await self._has_more_than(count, find)

    async def _narrow_index(self, query: EventQuery) -> Index | None:
        find = gamble(query)
        return find.hint if find and not await self._has_more_than(NARROW, find) else None

    async def _has_more_than(self, count: int, find: Find) -> bool:
        options = {"hint": find.hint, "max_time_ms": self._timeout * 1000}
        return await self._events.find_one(find.filter, {"_id": 1}, skip=count, **options) is not None

    async def _page(self, query: EventQuery, size: int, progress: Progress) -> Page:
        left = None if query.event_count_limit is None else query.event_count_limit - progress.returned
        # One more than the page holds tells whether another page follows.
        wanted = size + 1 if left is None else min(size + 1, left)
        documents: list[Document] = []
        stored_bytes = 0
        for find in plan(query, progress.snapshot, progress.after, await self._narrow_index(query)):
            if len(documents) < wanted and stored_bytes < PAGE_BYTES:
                stored_bytes += await self._fetch(find, wanted - len(documents), documents)
        more = len(documents) > size or (stored_bytes >= PAGE_BYTES and len(documents) != left)
        del documents[size:]
        token = None
        if more:
            after = Bookmark(documents[-1]["_id"], documents[-1]["recordTime"])
            token = self._tokens.write(query, Progress(progress.snapshot, after, progress.returned + len(documents)))
        events = await in_thread_if_large(stored_bytes, lambda: [to_event(document) for document in documents])
        return Page(events, progress.snapshot.watermark, token, stored_bytes)

    async def _fetch(self, find: Find, limit: int, documents: list[Document]) -> int:
        """Appends to `documents`, and returns their size."""
        batches: list[bytes] = []
        size = 0
        async with self._events.find_raw_batches(
            find.filter,
            NOT_NEEDED_TO_READ,
            sort=find.sort,
            hint=find.hint,
            limit=limit,
            batch_size=limit + 1,  # so that the first reply also closes the cursor
            max_time_ms=self._timeout * 1000,
            allow_disk_use=True,
        ) as cursor:
            async for batch in cursor:
                batches.append(batch)  # type: ignore[arg-type]  # PyMongo types a raw batch as a document
                size += len(batch)
                if size >= PAGE_BYTES:
                    break
        options = self._events.codec_options
        decoded = chain.from_iterable(bson.decode_iter(batch, options) for batch in batches)
        documents += await in_thread_if_large(size, lambda: list(decoded))
        return size
