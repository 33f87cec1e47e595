"""How a repository is doing: how far its background jobs lag, and what it holds."""

import asyncio
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.periods import Resolution
from epcis_repo.model.readings import HOUR
from epcis_repo.model.results import Lags
from epcis_repo.model.times import FIRST_MOMENT, LAST_MOMENT, datetime_from_millis, format_utc
from epcis_repo.sensors.store.rollup_deltas import COUNTED_FIELDS, EVENTS_TYPE, EVERYWHERE
from epcis_repo.sensors.store.rollups import Rollups
from epcis_repo.store.repository import Repository
from epcis_repo.store.set_aside import SetAside
from epcis_repo.store.sharding.shards import NO_RANGES
from epcis_repo.tracing.summaries.store import Summaries

_LAGS_TIMEOUT_SECONDS = 3
_COMMONEST = 10
_MOST_PERIODS = 400


async def lag_from(repository: Repository, reached: datetime | None) -> float:
    """The age of the oldest capture from that record time on, in seconds. It is 0 only if there is none."""
    waiting = reached and await repository.watermark.first_from(reached)
    return max((repository.session.clock.now() - waiting).total_seconds(), 0.001) if waiting else 0


async def lags_of(repository: Repository) -> Lags:
    """A job that has all that was captured does not lag, however long ago that was."""
    lags = Lags()
    lag = partial(lag_from, repository)
    with suppress(UnavailableError, TimeoutError):
        async with asyncio.timeout(_LAGS_TIMEOUT_SECONDS):
            state = await repository.watermark.state()
            age = max((repository.session.clock.now() - state.snapshot.watermark).total_seconds(), 0)
            lags.watermark = 0 if repository.session.activity.is_resting and not state.pending else age
            lags.unfinished_commits = len(state.pending)
            lags.set_aside = await SetAside(repository.session).count()
            lags.subscriptions = await lag(await repository.subscriptions.slowest())
            lags.rollups = await lag((await Rollups(repository.session).state()).since)
            lags.summaries = await lag((await Summaries(repository.session).progress()).served_since)
    return lags


async def overview_of(repository: Repository) -> dict[str, Any]:
    """The counts come from the roll-ups, at the finest resolution that gives no more than a chart can show."""
    rollups, key = Rollups(repository.session), (EVERYWHERE, EVENTS_TYPE)
    state = (await rollups.state())._replace(until=repository.session.clock.now())
    for resolution, hours in ((Resolution.HOUR, 1), (Resolution.DAY, 24), (Resolution.MONTH, None)):
        totals = await rollups.totals(
            state, key, resolution, FIRST_MOMENT, LAST_MOMENT, _MOST_PERIODS + 1 if hours else 0
        )
        starts = sorted(slot.start for slot in totals)
        if not starts or (hours and starts[-1] - starts[0] < _MOST_PERIODS * hours * HOUR):
            break
    loads = await repository.loads()
    return {
        "events": sum(load.events for load in loads),
        "through": format_utc(state.since),
        "resolution": resolution.value,
        "periods": [
            {"start": format_utc(datetime_from_millis(slot.start)), "events": totals[slot].samples}
            for slot in sorted(totals)
        ],
        "commonest": {
            field: [
                {"value": value, "events": n} for value, n in (await rollups.counts(state, field, _COMMONEST)).items()
            ]
            for field in COUNTED_FIELDS
        },
        "shards": [load.as_json() for load in loads],
        "warnings": [NO_RANGES] if any(load.ranges is None for load in loads) else [],
    }
