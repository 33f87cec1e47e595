"""Keeps a task running for each subscription whose lease this server holds, so that none waits for another."""

import asyncio
import logging
from contextlib import suppress
from functools import partial

from epcis_repo.concurrency import being_cancelled, sleep_unless_cancelled, sleep_unless_woken
from epcis_repo.jobs import note_failure, surviving_outages
from epcis_repo.model.access import Caller
from epcis_repo.model.errors import EpcisError, UnavailableError
from epcis_repo.model.events.event import Event
from epcis_repo.model.query.subscriptions import Progress, Subscription
from epcis_repo.services.api_keys import Keyring
from epcis_repo.services.query.service import Queries
from epcis_repo.services.subscriptions.runner import DeliveryError, SubscriptionRunner
from epcis_repo.services.subscriptions.webhooks import Webhooks, shown_destination
from epcis_repo.store.records.subscriptions import Key
from epcis_repo.store.repository import Repository

_TICK = 1  # second

log = logging.getLogger(__name__)


class Dispatcher:
    """The background job that starts and stops one tenant's subscriptions on this server."""

    def __init__(self, repository: Repository, queries: Queries, webhooks: Webhooks, keyring: Keyring) -> None:
        self._keyring = keyring
        self._repository = repository
        self._queries = queries
        self._webhooks = webhooks
        self._tasks: dict[Key, asyncio.Task[None]] = {}
        self._leaving: set[Key] = set()
        self._delivering: set[Key] = set()
        self._failures: dict[Key, str] = {}
        self.changed = asyncio.Event()

    async def run(self) -> None:
        """Runs until it is cancelled."""
        try:
            while not being_cancelled():
                self.changed.clear()
                with surviving_outages():
                    await self._dispatch()
                await sleep_unless_woken(_TICK, self.changed)
                await self._repository.session.activity.pause(0)
        finally:
            tasks, self._tasks = self._tasks.values(), {}
            for task in tasks:
                task.cancel()
            if tasks:
                await asyncio.wait(tasks)
                with suppress(UnavailableError):
                    await self._repository.subscriptions.release()

    async def _dispatch(self) -> None:
        """A subscription leaves only between two deliveries, so that handing it over sends nothing twice."""
        held, self._leaving = await self._repository.subscriptions.claim()
        for key, task in list(self._tasks.items()):
            if key not in held or task.done():
                self._tasks.pop(key).cancel()
                self._failures.pop(key, None)
            elif key in self._leaving and key not in self._delivering and not task.cancelling():
                task.cancel()
        for key in held - self._tasks.keys():
            if key in self._leaving:
                await self._repository.subscriptions.hand_over(key[0])
            else:
                self._tasks[key] = asyncio.create_task(self._follow(key[0]))

    async def _follow(self, name: str) -> None:
        stored = self._repository.subscriptions
        try:
            if (each := await stored.get(name)) and (owner := await self._owner_of(each)):
                deliver, save = partial(self._deliver, each), partial(self._save, each)
                query = each.definition.parsed().narrowed(owner.bound)
                runner = SubscriptionRunner(self._repository, self._queries, query, each.controls, deliver, save)
                await runner.run(each.progress)
        except UnavailableError as error:
            note_failure(error)
        except Exception as error:
            error.add_note(f"It is the subscription {name!r} that failed.")
            note_failure(error)
            await sleep_unless_cancelled(30)

    async def _deliver(self, subscription: Subscription, outcome: list[Event] | EpcisError) -> None:
        self._delivering.add(key := (subscription.id, subscription.created_at))
        try:
            await self._webhooks.deliver(subscription, outcome)
        except DeliveryError as error:
            self._log_outcome(subscription, str(error))
            raise
        finally:
            self._delivering.discard(key)
        self._log_outcome(subscription, None)

    def _log_outcome(self, subscription: Subscription, failure: str | None) -> None:
        """Only a change is logged, since a failed delivery is tried again and again."""
        key = subscription.id, subscription.created_at
        if self._failures.pop(key, None) != failure:
            about = subscription.id, shown_destination(subscription.dest)
            if failure:
                log.warning("The subscription %r cannot deliver to %s, and keeps trying. %s", *about, failure)
            else:
                log.warning("The subscription %r delivers to %s again.", *about)
        if failure:
            self._failures[key] = failure

    async def _save(self, subscription: Subscription, progress: Progress) -> bool:
        if not await self._owner_of(subscription):
            return False
        is_ours = await self._repository.subscriptions.save(subscription, progress)
        return is_ours and (subscription.id, subscription.created_at) not in self._leaving

    async def _owner_of(self, subscription: Subscription) -> Caller | None:
        """Ends the subscriptions of a key that has been revoked."""
        owner = await self._keyring.holder_of(subscription.owner)
        if owner is None and subscription.owner:
            await self._repository.subscriptions.delete_of_key(subscription.owner)
        return owner
