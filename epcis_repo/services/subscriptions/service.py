"""Named queries, and making and ending subscriptions."""

import asyncio
import uuid
from contextlib import suppress
from datetime import datetime, timedelta

from msgspec.structs import replace

from epcis_repo.concurrency import being_cancelled
from epcis_repo.model.access import Caller
from epcis_repo.model.errors import (
    AlreadyExistsError,
    DuplicateSubscriptionError,
    ForbiddenError,
    NoSuchNameError,
    NoSuchSubscriptionError,
    UnavailableError,
)
from epcis_repo.model.identifiers.output_format import EpcFormat
from epcis_repo.model.master_data.elements import MASTER_DATA_QUERY
from epcis_repo.model.messages import quoted
from epcis_repo.model.query.event_query import QUERY_NAME, Binding, EventQuery
from epcis_repo.model.query.saved import Definition
from epcis_repo.model.query.schedules import Schedule
from epcis_repo.model.query.subscriptions import Controls, NamedQuery, Progress, Subscription
from epcis_repo.model.results import Listing
from epcis_repo.services.api_keys import Keyring
from epcis_repo.services.query.service import Queries
from epcis_repo.services.subscriptions.destination_policy import DestinationPolicy
from epcis_repo.services.subscriptions.runner import Deliver, SubscriptionRunner
from epcis_repo.store.repository import Repository

_EVERYTHING = NamedQuery(QUERY_NAME, Definition(Binding.REST, [], []), "{}")


class Subscriptions:
    """One caller's named queries and subscriptions. A bounded key sees only what it has made itself."""

    def __init__(
        self,
        repository: Repository,
        queries: Queries,
        policy: DestinationPolicy,
        changed: asyncio.Event,
        caller: Caller,
        keyring: Keyring,
    ) -> None:
        self._key_id = caller.key_id
        self._only_of = caller.key_id if caller.is_bounded else None
        self._keyring = keyring
        self._clock = repository.session.clock
        self._named = repository.named_queries
        self._stored = repository.subscriptions
        self._repository = repository
        self._queries = queries
        self._policy = policy
        self._changed = changed

    def _may_see(self, made: NamedQuery | Subscription) -> bool:
        return made is _EVERYTHING or self._only_of in (None, made.owner)

    async def define(self, query: NamedQuery) -> None:
        query = replace(query, owner=self._key_id)
        if query.name in (QUERY_NAME, MASTER_DATA_QUERY) or not await self._named.add(query):
            raise AlreadyExistsError(f"There is a query {quoted(query.name)} already.")

    async def query(self, name: str) -> NamedQuery:
        found = _EVERYTHING if name == QUERY_NAME else await self._named.get(name)
        if found is None or not self._may_see(found):
            raise NoSuchNameError(f"There is no query {quoted(name)}.")
        return found

    async def queries(self, size: int, after: str) -> Listing[NamedQuery]:
        return Listing.of(await self._named.after(after, size + 1, self._only_of), size, lambda query: query.name)

    async def delete_query(self, name: str) -> None:
        """Its subscriptions go first, so that a failure cannot leave them without it."""
        if await self.query(name) is _EVERYTHING:
            raise NoSuchNameError(f"There is no query {quoted(name)} that can be deleted.")
        if not all(map(self._may_see, await self._stored.of_query(name, "", 0))):
            raise ForbiddenError(f"Another key has subscribed to {quoted(name)}.")
        await self._stored.delete_of_query(name)
        await self._named.delete(name)
        await self._stored.delete_of_query(name)

    async def subscribe(
        self,
        query_name: str,
        definition: Definition,
        dest: str,
        controls: Controls,
        name: str | None = None,
        signature_token: str | None = None,
        epc_format: EpcFormat = EpcFormat.AS_CAPTURED,
    ) -> Subscription:
        progress = await self.start_of(controls)
        await self._policy.check(dest)
        name, now = name or str(uuid.uuid4()), self._clock.now()
        subscription = Subscription(
            name, query_name, definition, dest, controls, now, progress, signature_token, epc_format, self._key_id
        )
        if not await self._stored.add(subscription):
            raise DuplicateSubscriptionError(f"There is a subscription {quoted(name)} already.")
        self._changed.set()
        return subscription

    async def start_of(self, controls: Controls) -> Progress:
        due = None if controls.schedule is None else Schedule(controls.schedule).next_after(self._clock.now())
        start = controls.initial_record_time
        return Progress(_in_milliseconds(start) if start else await self._repository.watermark.current(), due=due)

    async def subscription(self, query_name: str, name: str) -> Subscription:
        found = await self._stored.get(name)
        if found is None or found.query_name != query_name or not self._may_see(found):
            raise NoSuchNameError(f"The query {quoted(query_name)} has no subscription {quoted(name)}.")
        return found

    async def subscriptions(self, query_name: str, size: int, after: str = "") -> Listing[Subscription]:
        return Listing.of(
            await self._stored.of_query(query_name, after, size + 1, self._only_of), size, lambda each: each.id
        )

    async def unsubscribe(self, name: str) -> None:
        found = await self._stored.get(name)
        if not (found and self._may_see(found) and await self._stored.delete(name)):
            raise NoSuchSubscriptionError(f"There is no subscription {quoted(name)}.")
        self._changed.set()

    async def follow(
        self, named: NamedQuery, query: EventQuery, controls: Controls, start: Progress, deliver: Deliver
    ) -> None:
        """A subscription that is not stored. It lasts until it is cancelled, or its query or its key is gone."""

        async def is_there(_: object = None) -> bool:
            with suppress(UnavailableError):
                is_named = named is _EVERYTHING or await self._named.get(named.name) == named
                return is_named and await self._keyring.holder_of(self._key_id) is not None
            return True

        runner = SubscriptionRunner(self._repository, self._queries, query, controls, deliver, is_there)
        following = asyncio.create_task(runner.run(start))
        try:
            while not following.done() and await is_there() and not being_cancelled():
                self._repository.session.activity.note()
                await asyncio.wait([following], timeout=1)
            if following.done():
                following.result()
        finally:
            following.cancel()


def _in_milliseconds(moment: datetime) -> datetime:
    """Rounded up, since record times are whole milliseconds."""
    return moment + timedelta(microseconds=-moment.microsecond % 1000 if moment.year < 9999 else 0)
