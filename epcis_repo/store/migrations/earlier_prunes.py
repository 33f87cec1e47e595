"""Finds the totals of the events that releases 0.1.0 and 0.2.0 pruned, which only the roll-ups still have.

They are what a stored period has beyond the events that are left.
"""

import asyncio
from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.model.times import Millis
from epcis_repo.sensors.rollups.totals import Slot, Totals, by_slot, totals_of
from epcis_repo.sensors.series.samples import series_samples
from epcis_repo.sensors.store.pruned import PRUNED
from epcis_repo.sensors.store.readings import ReadingStore, Scope, recorded_between
from epcis_repo.sensors.store.rollup_deltas import SeriesKey, SeriesSummary
from epcis_repo.sensors.store.rollups import STORED, Bucket, Rollups, RollupState, StoredPeriod
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.connection import Document
from epcis_repo.store.migrations.corrections import CONCERNED, corrections_in
from epcis_repo.store.schema import PRUNED_TOTALS
from epcis_repo.store.session import Session
from epcis_repo.store.views.bookmark import Bookmark, ViewProgress


async def take_over_earlier_prunes(session: Session) -> None:
    first = (await session.snapshot()).first
    rollups, readings, totals = (
        Rollups(session),
        ReadingStore(session),
        Bookmark(session, PRUNED_TOTALS, ViewProgress()),
    )
    progress = await totals.progress()
    if progress.since >= first:
        return
    state = await rollups.state()
    misfiled = await _misfiled_hours(readings, state, _misfiled_since(await rollups.bookmark.record()))
    remainders = _Remainders(readings, state, first, misfiled)
    window = PRUNED._replace(until=first)
    async for key, summary in rollups.every_series(state):
        found = await remainders.of_series(key, summary, await rollups.periods(state, key))
        if not found:
            continue
        last = min(summary.last, _end_of_finest(found))
        await rollups.extend(window, {key: replace(summary, last=last)})
        await rollups.add(window, found, {})
    await totals.advance(progress, ViewProgress(since=first))


def _misfiled_since(record: Document) -> datetime:
    """Release 0.2.0 marked how far it had corrected what 0.1.0 had built."""
    generation, time, _ = record.get("corrected", (None, BEGINNING, None))
    reached: datetime = time if generation == record["generation"] else BEGINNING
    return reached


async def _misfiled_hours(readings: ReadingStore, state: RollupState, since: datetime) -> set[tuple[SeriesKey, Millis]]:
    """Those in which release 0.1.0 counted other readings than we do, so that a difference says nothing."""
    hours: set[tuple[SeriesKey, Millis]] = set()
    if since < state.since:
        async for batch in readings.window(since, state.until or state.since, CONCERNED):
            hours |= (await asyncio.to_thread(corrections_in, batch, set(state.rules))).stale
    return hours


def _end_of_finest(buckets: dict[Bucket, Totals]) -> Millis:
    finest = min((resolution for _, resolution, _ in buckets), key=STORED.index)
    return max(period_of(slot.start, finest)[1] for _, resolution, slot in buckets if resolution is finest)


class _Remainders:
    """Works out what each stored period has of pruned events."""

    def __init__(
        self, readings: ReadingStore, state: RollupState, first: datetime, misfiled: set[tuple[SeriesKey, Millis]]
    ) -> None:
        self._readings = readings
        self._rules = state.rules
        self._first = first
        self._misfiled = misfiled

    async def of_series(
        self, key: SeriesKey, summary: SeriesSummary, periods: list[StoredPeriod]
    ) -> dict[Bucket, Totals]:
        """`periods` has the hours first. A day is the sum of its hours unless some have expired, and so is a month."""
        found: dict[Bucket, Totals] = {}
        stored_parts = defaultdict[tuple[Resolution, Slot], Totals](Totals)
        pruned_parts = defaultdict[tuple[Resolution, Slot], Totals](Totals)
        wider_than = dict(pairwise(STORED))
        for period in periods:
            resolution, slot, stored, _ = period
            if stored_parts[resolution, slot].count == stored.count:
                pruned = pruned_parts[resolution, slot]
            else:
                pruned = await self._of_period(key, summary, period)
            if pruned.count:
                found[key, resolution, slot] = pruned
            if resolution in wider_than:
                wider = wider_than[resolution]
                whole = wider, slot._replace(start=period_of(slot.start, wider)[0])
                stored_parts[whole] += stored
                pruned_parts[whole] += pruned
        return found

    async def _of_period(self, key: SeriesKey, summary: SeriesSummary, period: StoredPeriod) -> Totals:
        resolution, slot, stored, through = period
        if through <= self._first:
            return stored
        if (key, slot.start) in self._misfiled:
            return Totals()
        span, scope = period_of(slot.start, resolution), Scope(recorded_between(self._first, through))
        samples, _ = await series_samples(self._readings, key, span, summary, scope, self._rules.get(key[1]))
        return stored.without(totals_of(by_slot(samples, resolution).get(slot, [])))
