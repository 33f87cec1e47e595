"""Builds the roll-ups in the background, a window of captures at a time."""

import math
import time
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import partial

from epcis_repo.concurrency import being_cancelled
from epcis_repo.jobs import Job, surviving_outages
from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.model.readings import HOUR
from epcis_repo.model.times import FIRST_MOMENT, Millis, milliseconds
from epcis_repo.sensors.rollups.pruned_totals import PrunedTotals
from epcis_repo.sensors.rollups.totals import Slot, Totals, by_slot, totals_of
from epcis_repo.sensors.series.samples import series_samples
from epcis_repo.sensors.store.position_index import PositionIndex
from epcis_repo.sensors.store.pruned import PRUNED
from epcis_repo.sensors.store.readings import WINDOW_EVENTS, ReadingStore, Scope, recorded_between
from epcis_repo.sensors.store.rollup_deltas import EVENTS_TYPE, RollupDelta, SeriesKey, delta_of, is_series
from epcis_repo.sensors.store.rollups import STORED, VIEW, Bucket, Rollups, RollupState, by_bucket
from epcis_repo.services.tenants import Tenant
from epcis_repo.services.views.backlog import Backlog
from epcis_repo.services.views.runner import ViewRunner
from epcis_repo.services.workers import Workers
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.bookmark import ViewProgress
from epcis_repo.store.views.set_aside import SetAside
from epcis_repo.store.views.windows import CapturePosition

# While captures keep coming, a window begins only this often, so that a busy series is written once for many of them.
_PACE = 2  # seconds
_SWEEP_EVERY = 3600
_INLINE_BYTES = 64 * 1024

Expiry = Mapping[Resolution, int]  # in days


def oldest_kept(expiry: Expiry, resolution: Resolution, now: datetime) -> Millis:
    """The start of the first period that has not expired."""
    if resolution not in expiry:
        return FIRST_MOMENT
    return period_of(milliseconds(now - timedelta(days=expiry[resolution])), resolution)[0]


class RollupBuilder(ViewRunner[ViewProgress, RollupDelta]):
    """The view of the roll-ups and the position index."""

    splits_commits = False

    def __init__(self, repository: Repository, workers: Workers, expiry: Expiry) -> None:
        self._repository = repository
        self._rollups = Rollups(repository.session)
        self._readings = ReadingStore(repository.session)
        self._pruned = PrunedTotals(repository.session)
        self._positions = PositionIndex(repository.session)
        self._workers = workers
        self._expiry = expiry
        self._swept_at = -math.inf
        super().__init__(repository.session, self._rollups.bookmark, WINDOW_EVENTS)
        self._backlog = Backlog(repository, self)

    async def tidy_up(self, progress: ViewProgress) -> None:
        state, now = await self._rollups.state(), await self._session.time_to_delete_by()
        expired = [(each, oldest_kept(self._expiry, each, now)) for each in STORED if each in self._expiry]
        await self._rollups.sweep(state)
        for generation in (state, PRUNED):
            await self._rollups.expire(generation, expired)
        self._swept_at = time.monotonic()

    async def _begin_with_pruned(self, progress: ViewProgress) -> bool:
        """The pruned events are a generation's first window. False if there are none."""
        first = await self._pruned.catch_up()
        aim = progress.aim or CapturePosition(first)
        if first == BEGINNING or aim.since > first:
            return False
        progress = await self.bookmark.advance(progress, progress.aiming_at(aim))
        await self._rollups.copy(PRUNED, await self._state_at(progress))
        await self.bookmark.advance(progress, progress.after(aim))
        return True

    async def work_off(self, progress: ViewProgress, watermark: datetime) -> None:
        start = time.monotonic()
        if start - self._swept_at > _SWEEP_EVERY:
            await self.tidy_up(progress)
        if progress.since == BEGINNING and await self._begin_with_pruned(progress):
            return
        await self._backlog.work_off(await self._repository.watermark.state(), progress.generation)
        await self._repository.watermark.wait_for_a_lull(start + _PACE)

    async def help(self) -> None:
        """Runs until it is cancelled. While another server leads, and whole windows are waiting, it takes some."""
        while True:
            await self._session.activity.pause(1)
            with surviving_outages():
                while not (self.is_leading or being_cancelled()) and await self._backlog.help_once():
                    pass

    async def _state_at(self, progress: ViewProgress) -> RollupState:
        """Rules change only with the generation, so what is written for an earlier one does not matter."""
        return RollupState(progress.generation, progress.since, progress.until, (await self._rollups.state()).rules)

    async def work_out(self, progress: ViewProgress, aim: CapturePosition) -> RollupDelta:
        """Its positions are stored at once, since that is safe to repeat."""
        delta = RollupDelta()
        async for batch in self._readings.window(progress.since, aim.since):
            delta.add(part := await self._delta(batch))
            await self._positions.add(part.positions)
        return delta

    async def write(self, progress: ViewProgress, change: RollupDelta) -> None:
        state, delta = await self._state_at(progress), change
        await self._rollups.extend(state, delta.summaries)
        stale = delta.stale | await self._readings.hours_with_declarations(delta, state.until)
        stale |= {
            (key, Millis(slot.start + step)) for key, slot in delta.hours if key[1] in state.rules for step in (0, HOUR)
        }
        redone = {(key, each, period_of(start, each)[0]) for key, start in stale if is_series(key) for each in STORED}
        added = {
            (key, resolution, slot): totals
            for (key, resolution, slot), totals in by_bucket(delta.hours).items()
            if (is_series(key) or key[1] == EVENTS_TYPE) and (key, resolution, slot.start) not in redone
        }
        await self._rollups.add(state, added, {})
        for resolution in STORED:  # each is made from the one before
            periods = [(key, start) for key, each, start in redone if each is resolution]
            if periods:
                await self._replace(state, resolution, periods)

    async def _replace(
        self, state: RollupState, resolution: Resolution, periods: list[tuple[SeriesKey, Millis]]
    ) -> None:
        assert state.until is not None
        first = await self._pruned.catch_up()
        await self._rollups.follow_own_writes()
        scope = Scope(recorded_between(first, state.until))
        replaced: dict[Bucket, Totals] = {}
        for key, start in periods:
            for slot, totals in (await self._recompute(state, key, resolution, start, scope)).items():
                replaced[key, resolution, slot] = totals
        if (await self._repository.watermark.state()).first != first:
            raise UnavailableError("Old captures were pruned while a period was being worked out.")
        await self._rollups.add(state, {}, replaced)

    async def _delta(self, batch: bytes) -> RollupDelta:
        return delta_of(batch) if len(batch) < _INLINE_BYTES else await self._workers.run(delta_of, batch)

    async def _recompute(
        self, state: RollupState, key: SeriesKey, resolution: Resolution, start: Millis, scope: Scope
    ) -> dict[Slot, Totals]:
        """A minimum cannot be taken back, so a withdrawal or a preprocessing rule has a period worked out afresh."""
        period = period_of(start, resolution)
        finer = STORED[STORED.index(resolution) - 1]
        if resolution is STORED[0] or start < oldest_kept(self._expiry, finer, self._repository.session.clock.now()):
            parts = await self._from_events(state, key, resolution, period, scope)
        else:
            parts = list((await self._rollups.totals(state, key, finer, *period)).items())
        totals = {slot: Totals() for slot in await self._rollups.totals(state, key, resolution, start, start)}
        for slot, part in parts:
            whole = slot._replace(start=start)
            totals[whole] = totals.get(whole, Totals()) + part
        return totals

    async def _from_events(
        self, state: RollupState, key: SeriesKey, resolution: Resolution, period: tuple[Millis, Millis], scope: Scope
    ) -> list[tuple[Slot, Totals]]:
        """The totals of the events that are kept, and those of the pruned ones."""
        summary, rule = await self._rollups.summary(state, *key), state.rules.get(key[1])
        samples, set_aside = await series_samples(self._readings, key, period, summary, scope, rule)
        await SetAside(self._repository.session).add(VIEW, set_aside)
        slots = by_slot([each for each in samples if each.time >= period[0]], resolution)
        parts = [(slot, totals_of(some)) for slot, some in slots.items()]
        if scope.snapshot.first > BEGINNING:
            parts += (await self._rollups.totals(PRUNED, key, resolution, period[0], period[0])).items()
        return parts


async def jobs(tenant: Tenant) -> dict[str, Job]:
    if tenant.settings.no_rollups:
        return {}
    builder = RollupBuilder(tenant.repository, tenant.workers, tenant.settings.expiry)
    return {VIEW: partial(builder.run, tenant.repository.watermark), "helping with rollups": builder.help}
