"""How a repository is doing: how far its followers lag, and what it holds."""

from datetime import UTC, datetime
from typing import Any

from epcis_repo.model.periods import Resolution
from epcis_repo.model.readings import HOUR, moment_of
from epcis_repo.model.results import Lags
from epcis_repo.model.times import format_utc
from epcis_repo.sensors.store.rollup_deltas import COUNTED_FIELDS, EVENTS_TYPE, EVERYWHERE
from epcis_repo.store.repository import Repository

_COMMONEST = 10
_MOST_PERIODS = 400


async def lags_of(repository: Repository) -> Lags:
    """A follower that has all that was captured does not lag, however long ago that was."""
    state, rollups = await repository.feed.state(), await repository.rollups.state()

    async def lag(reached: datetime | None) -> float:
        waiting = reached and await repository.feed.first_from(reached)
        return max((state.last - waiting).total_seconds(), 0) if waiting else 0

    age = max((datetime.now(UTC) - state.snapshot.watermark).total_seconds(), 0)
    return Lags(age, await lag(rollups.since), await lag(await repository.subscriptions.slowest()), len(state.pending))


async def overview_of(repository: Repository) -> dict[str, Any]:
    """The counts come from the roll-ups, at the finest resolution that gives no more than a chart can show."""
    rollups, key = repository.rollups, (EVERYWHERE, EVENTS_TYPE)
    state = (await rollups.state())._replace(until=datetime.now(UTC))
    for resolution, hours in ((Resolution.HOUR, 1), (Resolution.DAY, 24), (Resolution.MONTH, None)):
        totals = await rollups.totals(state, key, resolution, 0, 2**55, _MOST_PERIODS + 1 if hours else 0)
        starts = sorted(slot.start for slot in totals)
        if not starts or (hours and starts[-1] - starts[0] < _MOST_PERIODS * hours * HOUR):
            break
    loads = await repository.loads()
    return {
        "events": sum(load.events for load in loads),
        "through": format_utc(state.since),
        "resolution": resolution.value,
        "periods": [
            {"start": format_utc(moment_of(slot.start)), "events": totals[slot].samples} for slot in sorted(totals)
        ],
        "commonest": {
            field: [
                {"value": value, "events": n} for value, n in (await rollups.counts(state, field, _COMMONEST)).items()
            ]
            for field in COUNTED_FIELDS
        },
        "shards": [load.as_json() for load in loads],
    }
