"""Deletes old captures. They are first hidden in one step, so that no query sees part of one."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import partial
from typing import NamedTuple

from epcis_repo.sensors.rollups.pruned_totals import PrunedTotals
from epcis_repo.store.commit.lanes import recorded
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.commit.overlaps import cut_at_or_before
from epcis_repo.store.connection import Document
from epcis_repo.store.events.many_keys import delete_events
from epcis_repo.store.events.slices import in_slices
from epcis_repo.store.schema import BY_RECORD_TIME, CAPTURES, EVENTS, MASTER_DATA, POSITIONS, SUBSCRIPTIONS
from epcis_repo.store.session import PRUNE_NOTICE_SECONDS, Session

_AT_A_TIME = 5000


class PrunePreview(NamedTuple):
    """What a prune would delete."""

    before: datetime
    events: int
    captures: int
    subscriptions_behind: int


class Pruning:
    """Counts, hides and deletes one tenant's old captures."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._database = session.database

    async def count(self, before: datetime) -> PrunePreview:
        """Nothing at or after the watermark is ever pruned."""
        async with self._session.translating_errors():
            before = await cut_at_or_before(self._database, min(before, (await self._session.snapshot()).watermark))
            old, database = {"$lt": before}, self._database
            events = await database[EVENTS].count_documents({"recordTime": old})
            captures = await database[CAPTURES].count_documents(recorded(old))
            undelivered = [
                await database[EVENTS].find_one({"recordTime": {"$gte": each["progress"]["since"], **old}}, {"_id": 1})
                async for each in database[SUBSCRIPTIONS].find({"progress.since": old})
            ]
        return PrunePreview(before, events, captures, sum(map(bool, undelivered)))

    async def hide(self, before: datetime, forget: Callable[[datetime], Awaitable[None]] | None = None) -> None:
        """It ends the queries that are being paged through, so it does nothing unless there is something to hide.

        `forget` takes the captures out of the summaries first. Without it, the summaries are built again.
        """
        async with self._session.translating_errors():
            snapshot = await self._session.snapshot()
            before = await cut_at_or_before(self._database, min(before, snapshot.watermark))
            old = {"$gte": snapshot.first, "$lt": before}
            has_events = await self._database[EVENTS].find_one({"recordTime": old}, {"_id": 1})
            if has_events or await self._database[CAPTURES].find_one(recorded(old), {"_id": 1}):
                while forget:  # a document that is sent again meanwhile can move the cut
                    await forget(before)
                    forgotten, before = before, await cut_at_or_before(self._database, before)
                    if before == forgotten:
                        break
                await self._session.ledger.raise_to(first=before)

    async def sweep(self, notice: float = PRUNE_NOTICE_SECONDS) -> None:
        """Deletes what is hidden. Any server may finish this, and several may do it at once."""
        async with self._session.translating_errors():
            first = (await self._session.snapshot()).first
            old = {"$lt": first}
            await asyncio.sleep(notice)
            await PrunedTotals(self._session).catch_up()
            await in_slices(self._database[EVENTS], BEGINNING, first, partial(self._delete, first))
            await self._database[CAPTURES].delete_many(recorded(old))
            await self._database[MASTER_DATA].delete_many({"until": old})

    async def _delete(self, first: datetime, where: Document) -> None:
        events = self._database[EVENTS]
        while some := await events.find(where, {"_id": 1}, hint=BY_RECORD_TIME, limit=_AT_A_TIME).to_list():
            ids = [each["_id"] for each in some]
            await self._database[POSITIONS].delete_many({"_id": {"$in": ids}, "recordTime": {"$not": {"$gte": first}}})
            await delete_events(events, ids, where)
