"""Keeps a task running for each subscription whose lease this server holds, so that none waits for another."""

import asyncio
from contextlib import suppress
from datetime import datetime
from functools import partial

from epcis_repo.concurrency import being_cancelled, sleep_unless_cancelled
from epcis_repo.jobs import note_failure, surviving_outages
from epcis_repo.model.access import Caller
from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.subscriptions import Progress, Subscription
from epcis_repo.services.api_keys import Keyring
from epcis_repo.services.query.service import Queries
from epcis_repo.services.subscriptions.runner import SubscriptionRunner
from epcis_repo.services.subscriptions.webhooks import Webhooks
from epcis_repo.store.repository import Repository

_TICK = 1  # second


class Dispatcher:
    """The background job that starts and stops one tenant's subscriptions on this server."""

    def __init__(self, repository: Repository, queries: Queries, webhooks: Webhooks, keyring: Keyring) -> None:
        self._keyring = keyring
        self._repository = repository
        self._queries = queries
        self._webhooks = webhooks
        self.changed = asyncio.Event()

    async def run(self) -> None:
        """Runs until it is cancelled."""
        stored = self._repository.subscriptions
        tasks = dict[tuple[str, datetime], asyncio.Task[None]]()
        try:
            while not being_cancelled():
                self.changed.clear()
                with surviving_outages():
                    held = await stored.claim()
                    for key in [key for key, task in tasks.items() if key not in held or task.done()]:
                        tasks.pop(key).cancel()
                    tasks |= {key: asyncio.create_task(self._follow(key[0])) for key in held - tasks.keys()}
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TICK):
                        await self.changed.wait()
                await self._repository.session.activity.pause(0)
        finally:
            for task in tasks.values():
                task.cancel()
            if tasks:
                await asyncio.wait(tasks.values())
                with suppress(UnavailableError):
                    await stored.release()

    async def _follow(self, name: str) -> None:
        stored = self._repository.subscriptions
        try:
            if (each := await stored.get(name)) and (owner := await self._owner_of(each)):
                deliver, save = partial(self._webhooks.deliver, each), partial(self._save, each)
                query = each.definition.parsed().narrowed(owner.bound)
                runner = SubscriptionRunner(
                    self._queries,
                    self._repository.watermark,
                    self._repository.session.clock,
                    query,
                    each.controls,
                    deliver,
                    save,
                )
                await runner.run(each.progress)
        except UnavailableError as error:
            note_failure(error)
        except Exception as error:
            error.add_note(f"It is the subscription {name!r} that failed.")
            note_failure(error)
            await sleep_unless_cancelled(30)

    async def _save(self, subscription: Subscription, progress: Progress) -> bool:
        return bool(await self._owner_of(subscription)) and await self._repository.subscriptions.save(
            subscription, progress
        )

    async def _owner_of(self, subscription: Subscription) -> Caller | None:
        """Ends the subscriptions of a key that has been revoked."""
        owner = await self._keyring.holder_of(subscription.owner)
        if owner is None and subscription.owner:
            await self._repository.subscriptions.delete_of_key(subscription.owner)
        return owner
