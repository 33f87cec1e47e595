"""What an operator looks at first: the shards, the subscriptions, and the latest documents that came in."""

import asyncio
from collections.abc import Awaitable
from typing import Any

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.query.subscriptions import Subscription
from epcis_repo.model.results import CaptureJob
from epcis_repo.model.times import format_utc
from epcis_repo.operations.status import lag_from
from epcis_repo.services.subscriptions.webhooks import shown_destination
from epcis_repo.store.repository import Repository
from epcis_repo.store.sharding.status import cluster_status

Json = dict[str, Any]
_MOST_SUBSCRIPTIONS = 200
_TIMEOUT_SECONDS = 20


class StatusReport:
    """A part that cannot be read is None, and a warning says why. So it reports also while a shard is down."""

    def __init__(self, repository: Repository, mongo_uri: str) -> None:
        self._repository = repository
        self._mongo_uri = mongo_uri
        self._warnings: list[str] = []

    async def made(self, latest: int) -> Json:
        parts = {
            "shards": self._shards(),
            "subscriptions": self._subscriptions(),
            "captures": self._captures(latest),
            "refusals": self._repository.refusals.latest(latest),
        }
        found = await asyncio.gather(*(self._if_it_can_be_read(name, part) for name, part in parts.items()))
        return dict(zip(parts, found, strict=True)) | {"warnings": list(dict.fromkeys(self._warnings))}

    async def _if_it_can_be_read(self, name: str, part: Awaitable[object]) -> object:
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                return await part
        except (UnavailableError, TimeoutError) as error:
            self._warnings.append(f"The {name} cannot be read. {str(error) or 'The database is too slow.'}")
            return None

    async def _shards(self) -> list[Json]:
        status = await cluster_status(self._mongo_uri, self._repository.session.database.name)
        self._warnings += status.warnings
        return [
            {
                "name": shard.name,
                "state": shard.state,
                "events": shard.load and shard.load.events,
                "estimated": shard.load and shard.load.is_estimate,
                "members": [{"role": each.role, "state": shard.state_of(each)} for each in shard.members],
            }
            for shard in status.shards
        ]

    async def _subscriptions(self) -> list[Json]:
        found = await self._repository.subscriptions.failing_first(_MOST_SUBSCRIPTIONS + 1)
        if len(found) > _MOST_SUBSCRIPTIONS:
            self._warnings.append(f"Only {_MOST_SUBSCRIPTIONS} subscriptions are listed, with the failing ones first.")
        rows = [_subscription_row(each) for each in found[:_MOST_SUBSCRIPTIONS]]
        await self._if_it_can_be_read("lags", self._add_lags(rows, found))
        return rows

    async def _add_lags(self, rows: list[Json], subscriptions: list[Subscription]) -> None:
        """One that waits for its schedule does not lag."""
        for row, each in zip(rows, subscriptions, strict=False):
            is_at_work = each.controls.schedule is None or each.progress.until
            row["lagSeconds"] = await lag_from(self._repository, each.progress.since if is_at_work else None)

    async def _captures(self, count: int) -> list[Json]:
        return list(map(_capture_row, (await self._repository.capture_jobs.latest(count, None)).members))


def _subscription_row(subscription: Subscription) -> Json:
    delivered = subscription.progress.last_notified_at
    return {
        "subscriptionID": subscription.id,
        "queryName": subscription.query_name,
        "dest": shown_destination(subscription.dest),
        "lagSeconds": None,
        "lastNotifiedAt": delivered and format_utc(delivered),
        "lastError": subscription.progress.last_error,
    }


def _capture_row(job: CaptureJob) -> Json:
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
