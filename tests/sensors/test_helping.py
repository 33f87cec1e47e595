"""When the roll-ups are far behind, other servers work out later windows, and each still counts once."""

import asyncio

import pytest

from epcis_repo.concurrency import in_background
from epcis_repo.model.periods import Resolution
from epcis_repo.model.times import FIRST_MOMENT, LAST_MOMENT
from epcis_repo.sensors.rollups import builder
from epcis_repo.sensors.rollups.builder import RollupBuilder
from epcis_repo.sensors.store.rollup_deltas import EVENTS_TYPE, EVERYWHERE
from epcis_repo.sensors.store.rollups import Rollups
from epcis_repo.services.views import backlog
from tests.support.commits import until
from tests.support.documents import encoded, sightings


class Watched(RollupBuilder):
    def __init__(self, repository, before_each):
        super().__init__(repository, None, {})
        self.windows, self._before_each = [], before_each

    async def work_out(self, progress, aim):
        self.windows.append(progress.since)
        await self._before_each()
        return await super().work_out(progress, aim)


@pytest.mark.parametrize("helper_hangs", [False, True])
async def test_a_helper_takes_windows_and_the_leader_does_those_that_it_drops(repository, monkeypatch, helper_hangs):
    async def until_helped():
        while not helper.windows:
            await asyncio.sleep(0.02)

    async def is_done():
        return (await stored.state()).since > (await repository.watermark.state()).latest

    monkeypatch.setattr(builder, "WINDOW_EVENTS", 5)
    monkeypatch.setattr(backlog, "PATIENCE_SECONDS", 1 if helper_hangs else 60)
    monkeypatch.setattr(backlog, "HELPED_AFTER", 1)
    for start in range(0, 120, 3):
        await repository.capture(encoded(sightings(range(start, start + 3))))
    stored, leader = Rollups(repository.session), Watched(repository, until_helped)
    helper = Watched(repository, asyncio.Future if helper_hangs else lambda: asyncio.sleep(0))
    async with in_background(leader.run(repository.watermark), leader.help(), helper.help()):
        await until(is_done)
    totals = await stored.totals(
        await stored.state(), (EVERYWHERE, EVENTS_TYPE), Resolution.DAY, FIRST_MOMENT, LAST_MOMENT
    )
    assert sum(each.samples for each in totals.values()) == 120
    assert helper.windows and (helper.windows[0] in leader.windows) == helper_hangs
