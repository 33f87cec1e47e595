"""Tells every server which resting tenants have work. One document, with a counter for each tenant, serves them all."""

import asyncio
from contextlib import suppress
from functools import partial

from epcis_repo.concurrency import being_cancelled, sleep_unless_woken
from epcis_repo.jobs import surviving_outages
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.connection import Database, driver_errors
from epcis_repo.store.coordination.activity import Activity
from epcis_repo.store.schema import META, WAKE_UPS

LOOK_EVERY_SECONDS = 1


class WakeUps:
    """Sends one process's wake-ups, and takes those of the others."""

    def __init__(self, home: Database) -> None:
        self._meta = home[META]
        self._activities: dict[str, Activity] = {}
        self._seen: dict[str, int] = {}
        self._unsent: set[str] = set()
        self._has_unsent = asyncio.Event()

    def activity_of(self, tenant: str) -> Activity:
        return self._activities.setdefault(tenant, Activity(partial(self.wake, tenant)))

    def wake(self, tenant: str) -> None:
        self._unsent.add(tenant)
        self._has_unsent.set()

    async def run(self) -> None:
        """Runs until it is cancelled. With only the default tenant open, it sends no command."""
        while not being_cancelled():
            self._has_unsent.clear()
            with surviving_outages():
                await self._send()
                await self._receive()
            await sleep_unless_woken(LOOK_EVERY_SECONDS, self._has_unsent)

    async def close(self) -> None:
        with suppress(UnavailableError, TimeoutError):
            await asyncio.wait_for(self._send(), 3)

    async def _send(self) -> None:
        if tenants := set(self._unsent):
            counters = {f"tenants.{tenant}": 1 for tenant in tenants}
            with driver_errors():
                await self._meta.update_one({"_id": WAKE_UPS}, {"$inc": counters}, upsert=True)
            self._unsent -= tenants

    async def _receive(self) -> None:
        if self._activities:
            with driver_errors():
                counters = (await self._meta.find_one({"_id": WAKE_UPS}) or {}).get("tenants", {})
            for tenant, activity in self._activities.items():
                if counters.get(tenant) != self._seen.get(tenant):
                    activity.note()
            self._seen = counters
