"""Totals the readings of pruned events before they are deleted, so that the roll-ups outlive them."""

import asyncio
from contextlib import suppress
from datetime import datetime

from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.sensors.rollups.totals import by_slot, totals_of
from epcis_repo.sensors.series.samples import series_samples
from epcis_repo.sensors.store.pruned import PRUNED, delete_pruned_totals
from epcis_repo.sensors.store.readings import WINDOW_EVENTS, WITH_READINGS, ReadingStore, Scope, recorded_between
from epcis_repo.sensors.store.rollup_deltas import RollupDelta, delta_of, is_series
from epcis_repo.sensors.store.rollups import Rollups, by_bucket
from epcis_repo.services.views.runner import ViewRunner
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.schema import PRUNED_TOTALS
from epcis_repo.store.session import Session
from epcis_repo.store.views.bookmark import Bookmark, OvertakenError, ViewProgress
from epcis_repo.store.views.windows import CapturePosition


class PrunedTotals(ViewRunner[ViewProgress, RollupDelta]):
    """A view that ends at the latest prune. Any process may do this work, and several may do it at once."""

    splits_commits = False

    def __init__(self, session: Session) -> None:
        super().__init__(session, Bookmark(session, PRUNED_TOTALS, ViewProgress()), WINDOW_EVENTS)
        self._rollups = Rollups(session)
        self._readings = ReadingStore(session)

    async def catch_up(self) -> datetime:
        """Adds all that is hidden by now. Returns the record time before which the events are in these totals."""
        async with self._session.translating_errors():
            first = (await self._session.snapshot()).first
        while first > BEGINNING:
            await self._rollups.follow_own_writes()
            progress = await self.bookmark.progress()
            if progress.since >= first:
                break
            with suppress(OvertakenError):
                await self.take_step(progress, first)
        return first

    async def forget(self) -> None:
        await delete_pruned_totals(self._session)

    async def work_out(self, progress: ViewProgress, aim: CapturePosition) -> RollupDelta:
        delta = RollupDelta()
        async for batch in self._readings.window(progress.since, aim.since, WITH_READINGS):
            delta.add(await asyncio.to_thread(delta_of, batch))
        delta.set_aside.clear()  # the roll-ups have noted those
        return delta

    async def write(self, progress: ViewProgress, change: RollupDelta) -> None:
        assert progress.until is not None
        since, until, delta = progress.since, progress.until, change
        summaries = {key: each for key, each in delta.summaries.items() if is_series(key)}
        if not summaries:
            return
        state = await self._rollups.state()
        declared = await self._readings.hours_with_declarations(delta)
        hours = {(key, slot): each for (key, slot), each in delta.hours.items() if is_series(key)}
        redone = {(key, slot.start) for key, slot in hours if (key, slot.start) in declared or key[1] in state.rules}
        hours = {(key, slot): each for (key, slot), each in hours.items() if (key, slot.start) not in redone}
        scope = Scope(recorded_between(since, until), is_pruned=True)
        for key, start in redone:
            hour, rule = period_of(start, Resolution.HOUR), state.rules.get(key[1])
            samples, _ = await series_samples(self._readings, key, hour, summaries[key], scope, rule)
            for slot, some in by_slot([each for each in samples if each.time >= start], Resolution.HOUR).items():
                hours[key, slot] = totals_of(some)
        window = PRUNED._replace(until=until)
        await self._rollups.extend(window, summaries)
        await self._rollups.add(window, by_bucket(hours), {})
        if await self._readings.count(max(since, state.since), until, limit=1):
            # The prune has overtaken the roll-ups. They have none of the events that are left, so nothing is lost.
            await self._rollups.rebuild()
