"""Totals the readings of pruned events before they are deleted, so that the roll-ups outlive them."""

import asyncio
from datetime import datetime

from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.sensors.rollups.earlier_prunes import take_over_earlier_prunes
from epcis_repo.sensors.rollups.totals import by_slot, totals_of
from epcis_repo.sensors.series.samples import series_samples
from epcis_repo.sensors.store.pruned import PRUNED, PrunedProgress, PrunedStore
from epcis_repo.sensors.store.readings import WITH_READINGS, ReadingStore, Scope, recorded_between
from epcis_repo.sensors.store.rollup_deltas import RollupDelta, delta_of, is_series
from epcis_repo.sensors.store.rollups import Rollups, by_bucket
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.session import Session


class PrunedTotals:
    """Any process may do this work, and several may do it at once: a window counts once, as in the roll-ups."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._store = PrunedStore(session)
        self._rollups = Rollups(session)
        self._readings = ReadingStore(session)

    async def prepare(self) -> None:
        """Call it before a prune hides anything. That tells it from a prune by an earlier release."""
        await self._store.begin(await self.catch_up())

    async def catch_up(self) -> datetime:
        """Adds all that is hidden by now. Returns the record time before which the events are in these totals."""
        async with self._session.translating_errors():
            first = (await self._session.snapshot()).first
        if first == BEGINNING:
            return first
        while True:
            progress = await self._store.progress()
            if progress is None:
                await take_over_earlier_prunes(self._session, first)
                await self._store.begin(first)
            elif progress.since >= first:
                return first
            elif progress.until is None:
                until = await self._readings.end_of_window(progress.since, first)
                await self._store.advance(progress, progress._replace(until=until))
            else:
                await self._add_window(progress.since, progress.until)
                await self._store.advance(progress, PrunedProgress(progress.until, None))

    async def forget(self) -> None:
        await self._store.clear()

    async def _add_window(self, since: datetime, until: datetime) -> None:
        delta = RollupDelta()
        async for batch in self._readings.window(since, until, WITH_READINGS):
            delta.add(await asyncio.to_thread(delta_of, batch))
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
