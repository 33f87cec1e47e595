"""What an operator looks at first: the shards, the subscriptions, the sources, and the latest documents."""

import asyncio
from collections.abc import Awaitable
from typing import TypedDict, TypeVar

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.query.subscriptions import Subscription
from epcis_repo.model.refusals import Refusal, Sender
from epcis_repo.model.replies import Time
from epcis_repo.model.results import CaptureJob
from epcis_repo.model.times import format_utc
from epcis_repo.operations.status import lag_from
from epcis_repo.services.subscriptions.webhooks import shown_destination
from epcis_repo.sources.service import SourceState, states_of
from epcis_repo.store.repository import Repository
from epcis_repo.store.sharding.status import cluster_status

T = TypeVar("T")
_MOST_SUBSCRIPTIONS = 200
_TIMEOUT_SECONDS = 20


class MemberState(TypedDict):
    """One member of a shard."""

    role: str | None
    state: str


class ShardState(TypedDict):
    """One shard. One that is down has no count."""

    name: str
    state: str
    events: int | None
    estimated: bool | None
    members: list[MemberState]


class DeliveryState(TypedDict):
    """How one subscription is doing."""

    subscriptionID: str
    queryName: str
    dest: str
    lagSeconds: float | None
    lastNotifiedAt: Time | None
    lastError: str | None


class LatestCapture(TypedDict):
    """A document that came in lately."""

    captureID: str
    at: Time
    sender: Sender | None
    events: int
    duplicates: int
    masterData: int
    errors: tuple[str, ...]
    warnings: tuple[str, ...]


class StatusReply(TypedDict):
    """A part that cannot be read is null, and a warning says why."""

    shards: list[ShardState] | None
    subscriptions: list[DeliveryState] | None
    sources: list[SourceState] | None
    captures: list[LatestCapture] | None
    refusals: list[Refusal] | None
    warnings: list[str]


class StatusReport:
    """It reports also while a shard is down."""

    def __init__(self, repository: Repository, mongo_uri: str) -> None:
        self._repository = repository
        self._mongo_uri = mongo_uri
        self._warnings: list[str] = []

    async def made(self, latest: int) -> StatusReply:
        shards, subscriptions, sources, captures, refusals = await asyncio.gather(
            self._if_it_can_be_read("shards", self._shards()),
            self._if_it_can_be_read("subscriptions", self._subscriptions()),
            self._if_it_can_be_read("sources", states_of(self._repository)),
            self._if_it_can_be_read("captures", self._captures(latest)),
            self._if_it_can_be_read("refusals", self._repository.refusals.latest(latest)),
        )
        warnings = list(dict.fromkeys(self._warnings))
        return StatusReply(
            shards=shards,
            subscriptions=subscriptions,
            sources=sources,
            captures=captures,
            refusals=refusals,
            warnings=warnings,
        )

    async def _if_it_can_be_read(self, name: str, part: Awaitable[T]) -> T | None:
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                return await part
        except (UnavailableError, TimeoutError) as error:
            self._warnings.append(f"The {name} cannot be read. {str(error) or 'The database is too slow.'}")
            return None

    async def _shards(self) -> list[ShardState]:
        status = await cluster_status(self._mongo_uri, self._repository.session.database.name)
        self._warnings += status.warnings
        return [
            {
                "name": shard.name,
                "state": shard.state,
                "events": shard.load.events if shard.load else None,
                "estimated": shard.load.is_estimate if shard.load else None,
                "members": [{"role": each.role, "state": shard.state_of(each)} for each in shard.members],
            }
            for shard in status.shards
        ]

    async def _subscriptions(self) -> list[DeliveryState]:
        found = await self._repository.subscriptions.failing_first(_MOST_SUBSCRIPTIONS + 1)
        if len(found) > _MOST_SUBSCRIPTIONS:
            self._warnings.append(f"Only {_MOST_SUBSCRIPTIONS} subscriptions are listed, with the failing ones first.")
        rows = [_subscription_row(each) for each in found[:_MOST_SUBSCRIPTIONS]]
        await self._if_it_can_be_read("lags", self._add_lags(rows, found))
        return rows

    async def _add_lags(self, rows: list[DeliveryState], subscriptions: list[Subscription]) -> None:
        """One that waits for its schedule does not lag."""
        for row, each in zip(rows, subscriptions, strict=False):
            is_at_work = each.controls.schedule is None or each.progress.until
            row["lagSeconds"] = await lag_from(self._repository, each.progress.since if is_at_work else None)

    async def _captures(self, count: int) -> list[LatestCapture]:
        return list(map(_capture_row, (await self._repository.capture_jobs.latest(count, None)).members))


def _subscription_row(subscription: Subscription) -> DeliveryState:
    delivered = subscription.progress.last_notified_at
    return {
        "subscriptionID": subscription.id,
        "queryName": subscription.query_name,
        "dest": shown_destination(subscription.dest),
        "lagSeconds": None,
        "lastNotifiedAt": format_utc(delivered) if delivered else None,
        "lastError": subscription.progress.last_error,
    }


def _capture_row(job: CaptureJob) -> LatestCapture:
    return {
        "captureID": job.capture_id,
        "at": format_utc(job.finished_at),
        "sender": job.sender,
        "events": job.events,
        "duplicates": job.duplicates,
        "masterData": job.master_data,
        "errors": job.errors,
        "warnings": job.warnings,
    }
