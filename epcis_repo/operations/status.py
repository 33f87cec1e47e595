"""How a repository is doing: how far its background jobs lag, and what it holds."""

import asyncio
from contextlib import suppress
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import TypedDict

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.model.readings import HOUR
from epcis_repo.model.replies import Time
from epcis_repo.model.results import Lags, ShardRow
from epcis_repo.model.times import FIRST_MOMENT, LAST_MOMENT, Millis, format_millis, format_utc
from epcis_repo.sensors.store.rollup_deltas import COUNTED_FIELDS, EVENTS_TYPE, EVERYWHERE
from epcis_repo.sensors.store.rollups import Rollups, RollupState
from epcis_repo.store.repository import Repository
from epcis_repo.store.sharding.shards import NO_RANGES
from epcis_repo.store.views.set_aside import SetAside
from epcis_repo.tracing.summaries.store import Summaries

_LAGS_TIMEOUT_SECONDS = 3
_COMMONEST = 10
_MOST_PERIODS = 400
_OUTLIERS = 0.05  # of the events, at most
_FEW = 3  # events, which a small repository may leave out all the same
_LEAST_GAP = 48 * HOUR


class PeriodCount(TypedDict):
    """The events of one period."""

    start: Time
    events: int


class ValueCount(TypedDict):
    """The events that have one value."""

    value: str
    events: int


class StatsReply(TypedDict):
    """What a repository holds."""

    events: int
    through: Time
    resolution: str
    periods: list[PeriodCount]
    leftOut: int
    commonest: dict[str, list[ValueCount]]
    shards: list[ShardRow]
    warnings: list[str]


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


async def _counts_by_period(
    rollups: Rollups, state: RollupState, start: Millis, end: Millis
) -> tuple[Resolution, dict[Millis, int]]:
    """At the finest resolution that gives no more than a chart can show."""
    for resolution, hours in ((Resolution.HOUR, 1), (Resolution.DAY, 24), (Resolution.MONTH, None)):
        first, limit = period_of(start, resolution)[0], _MOST_PERIODS + 1 if hours else 0
        totals = await rollups.totals(state, (EVERYWHERE, EVENTS_TYPE), resolution, first, end, limit)
        counts = {slot.start: totals[slot].samples for slot in sorted(totals)}
        if not counts or (hours and max(counts) - min(counts) < _MOST_PERIODS * hours * HOUR):
            break
    return resolution, counts


def without_outliers(counts: dict[Millis, int], most: float) -> dict[Millis, int]:
    """Leaves out up to `most` events beyond the widest gap, if that gap would take much of a chart."""
    starts, total = list(counts), sum(counts.values())
    if len(starts) < 2:
        return counts
    gap, cut = max((after - before, after) for before, after in pairwise(starts))
    sides = [
        {start: count for start, count in counts.items() if (start >= cut) == is_late} for is_late in (True, False)
    ]
    kept = max(sides, key=lambda side: sum(side.values()))
    is_few = total - sum(kept.values()) <= most
    return kept if is_few and gap > max((starts[-1] - starts[0]) / 3, _LEAST_GAP) else counts


async def overview_of(repository: Repository, is_trimmed: bool = False) -> StatsReply:
    """The counts come from the roll-ups. A trimmed overview leaves the outliers out of its periods."""
    rollups = Rollups(repository.session)
    state = (await rollups.state())._replace(until=repository.session.clock.now())
    resolution, counts = await _counts_by_period(rollups, state, FIRST_MOMENT, LAST_MOMENT)
    total, left_out = sum(counts.values()), 0
    most = max(total * _OUTLIERS, min(total // 4, _FEW))
    while is_trimmed and (kept := without_outliers(counts, most - left_out)) != counts:
        left_out += sum(counts.values()) - sum(kept.values())
        resolution, counts = await _counts_by_period(rollups, state, min(kept), period_of(max(kept), resolution)[1])
    loads = await repository.loads()
    return {
        "events": sum(load.events for load in loads),
        "through": format_utc(state.since),
        "resolution": resolution.value,
        "periods": [{"start": format_millis(start), "events": n} for start, n in counts.items()],
        "leftOut": left_out,
        "commonest": {
            field: [
                {"value": value, "events": n} for value, n in (await rollups.counts(state, field, _COMMONEST)).items()
            ]
            for field in COUNTED_FIELDS
        },
        "shards": [load.as_json() for load in loads],
        "warnings": [NO_RANGES] if any(load.ranges is None for load in loads) else [],
    }
