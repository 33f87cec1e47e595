"""Looks into the database from outside, to aim a fault at the moment that matters."""

import asyncio
from contextlib import suppress
from datetime import datetime
from random import Random
from typing import Any

from pymongo import AsyncMongoClient
from pymongo.errors import PyMongoError
from pymongo.read_concern import ReadConcern

from epcis_repo.model.query.event_query import QUERY_NAME
from epcis_repo.store.migrations.commits import OLD_LEDGER
from epcis_repo.store.schema import LEDGER

DATABASE = "faults"
_ANSWERS_WITHIN = 180  # seconds
_LEDGER = {"_id": {"$in": [LEDGER, OLD_LEDGER]}}  # a run can be of an earlier release


class Watch:
    """A connection that no fault cuts, and that only reads the repository."""

    def __init__(self, client: AsyncMongoClient[Any], random: Random) -> None:
        self.client = client
        self._database = client.get_database(DATABASE, read_concern=ReadConcern("majority"))
        self._random = random
        self.in_mid_commit = 0  # faults that came while a commit was unfinished

    async def until_a_commit(self, counted: bool = True) -> None:
        with suppress(PyMongoError, TimeoutError):
            async with asyncio.timeout(3):
                while not await self.unfinished():
                    await asyncio.sleep(0.005)
            self.in_mid_commit += counted
            await asyncio.sleep(self._random.choice((0, 0, 0.01, 0.03)))

    async def unfinished(self) -> set[datetime]:
        return {entry["recordTime"] for entry in (await self._one("meta", _LEDGER)).get("pending", ())}

    async def pruned_before(self) -> datetime | None:
        return (await self._one("meta", _LEDGER)).get("first")

    async def delivered_before(self) -> datetime | None:
        """To both subscribers. The alerts have judged that much too."""
        subscriptions = [await self._one("subscriptions", {"queryName": name}) for name in (QUERY_NAME, "devices")]
        reached = [await self._one("meta", {"_id": "alerts"}), *(each.get("progress", {}) for each in subscriptions)]
        times: list[datetime] = [each["since"] for each in reached if "since" in each]
        return min(times) if len(times) == len(reached) else None

    async def until_it_answers(self) -> None:
        async with asyncio.timeout(_ANSWERS_WITHIN):
            while True:
                await asyncio.sleep(0.5)
                with suppress(PyMongoError):
                    await self._database.events.find_one({"_id": b""}, max_time_ms=3000)
                    return

    async def _one(self, collection: str, where: dict[str, Any]) -> dict[str, Any]:
        """Empty if the database does not answer."""
        with suppress(PyMongoError):
            return await self._database[collection].find_one(where, max_time_ms=3000) or {}
        return {}
