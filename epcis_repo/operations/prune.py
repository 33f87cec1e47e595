"""Deletes old captures. They are first hidden in one step, so that no query sees part of one."""

from datetime import datetime
from typing import NamedTuple

from epcis_repo.store.schema import BY_RECORD_TIME, CAPTURES, EVENTS, MASTER_DATA, POSITIONS, SUBSCRIPTIONS
from epcis_repo.store.session import Session

_AT_A_TIME = 5000


class PrunePreview(NamedTuple):
    before: datetime
    events: int
    captures: int
    subscriptions_behind: int


class Pruning:
    def __init__(self, access: Session) -> None:
        self._session = access
        self._database = access.database

    async def count(self, before: datetime) -> PrunePreview:
        """Nothing at or after the watermark is ever pruned."""
        async with self._session.translating_errors():
            before = min(before, (await self._session.snapshot()).watermark)
            old, database = {"$lt": before}, self._database
            events, captures = [
                await database[name].count_documents({"recordTime": old}) for name in (EVENTS, CAPTURES)
            ]
            undelivered = [
                await database[EVENTS].find_one({"recordTime": {"$gte": each["progress"]["since"], **old}}, {"_id": 1})
                async for each in database[SUBSCRIPTIONS].find({"progress.since": old})
            ]
        return PrunePreview(before, events, captures, sum(map(bool, undelivered)))

    async def hide(self, before: datetime) -> None:
        async with self._session.translating_errors():
            await self._session.ledger.raise_to(first=min(before, (await self._session.snapshot()).watermark))

    async def sweep(self) -> None:
        """Deletes what is hidden. Any server may finish this, and several may do it at once."""
        events = self._database[EVENTS]
        async with self._session.translating_errors():
            old = {"$lt": (await self._session.snapshot()).first}
            while some := await events.find(
                {"recordTime": old}, {"_id": 1}, hint=BY_RECORD_TIME, limit=_AT_A_TIME
            ).to_list():
                ids = {"_id": {"$in": [each["_id"] for each in some]}}
                await self._database[POSITIONS].delete_many(ids)
                await events.delete_many({**ids, "recordTime": old})
            await self._database[CAPTURES].delete_many({"recordTime": old})
            await self._database[MASTER_DATA].delete_many({"until": old})
