"""Takes the summaries one window further."""

import logging
from datetime import datetime
from functools import partial

from epcis_repo.history.store import EventRecords
from epcis_repo.model.errors import EpcisError, QueryTooComplexError, UnavailableError
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.model.times import EARLIEST, format_utc
from epcis_repo.store.commit.ledger import MILLISECOND, Snapshot
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.set_aside import SetAside
from epcis_repo.tracing.summaries.changes import Change, change_of
from epcis_repo.tracing.summaries.checkpoints import Checkpoints
from epcis_repo.tracing.summaries.model import VIEW, CapturePosition, SummaryProgress
from epcis_repo.tracing.summaries.stock_store import StockLines
from epcis_repo.tracing.summaries.store import Summaries

WINDOW_EVENTS = 10_000
MOST_EVENTS_READ = 1_000_000  # for one window, with the histories of its objects

log = logging.getLogger(__name__)


class Stepper:
    """It makes a window smaller until it can be used, so that as little as possible is set aside."""

    def __init__(self, repository: Repository) -> None:
        self._repository = repository
        self._summaries = Summaries(repository.session)
        self._window_events = WINDOW_EVENTS

    async def take_step(self, progress: SummaryProgress, watermark: datetime) -> Change:
        while True:
            aim = await self.aim(progress, watermark)
            change = await work_out(self._repository, progress, aim, MOST_EVENTS_READ)
            if change.is_usable or progress.aim or not self._window_events:
                break
            self._window_events //= 4
        await self.store(progress, aim, change)
        return change

    async def try_step(self, progress: SummaryProgress, watermark: datetime, budget: int) -> bool:
        """False, with no summary changed, if it takes more than `budget` events or than a query's time."""
        aim = await self.aim(progress, watermark)
        try:
            change = await work_out(self._repository, progress, aim, budget)
        except QueryTooComplexError:
            return False
        if not change.fault:
            await self.store(progress, aim, change)
        return not change.fault

    async def aim(self, progress: SummaryProgress, watermark: datetime) -> CapturePosition:
        """One that is stored must be kept, since a part of its window may have been written."""
        start, end = (progress.kept, progress.first) if progress.is_forgetting else (progress.at, watermark)
        rest = CapturePosition(start.since + MILLISECOND if start.after else end)
        return progress.aim or await self._summaries.end_of_window(start, end, self._window_events) or rest

    async def store(self, progress: SummaryProgress, aim: CapturePosition, change: Change) -> SummaryProgress:
        self._window_events = min(2 * self._window_events + 1, WINDOW_EVENTS)
        if progress.aim is None:
            progress = await self._summaries.advance(progress, progress._replace(aim=aim))
        if change.fault:
            what = f"some captures from {format_utc(progress.at.since)}"
            await SetAside(self._repository.session).add(VIEW, {what: change.fault})
        await self._summaries.save_checkpoints(progress, change.checkpoints)
        await self._summaries.add(progress, change.segments)
        await StockLines(self._repository.session, progress).add(change.stock)
        return await self._summaries.advance(progress, progress.after(aim))


async def work_out(repository: Repository, progress: SummaryProgress, aim: CapturePosition, budget: int) -> Change:
    session, present = repository.session, (await repository.watermark.state()).snapshot
    forgets = progress.forgets(aim)
    start, end = (progress.kept, progress.at) if forgets else (progress.at, aim)
    last, first = end.since if end.after else end.since - MILLISECOND, max(progress.kept.since, present.first)
    snapshot = Snapshot(last, (), present.links, first)
    new = EventRecords(session, repository.master_data, snapshot, EVERYTHING, budget, (progress.kept.after, end.after))
    try:
        window = await new.captured_between(start, aim)
        latest = max((record.time for record in window), default=EARLIEST)
        known = Checkpoints(partial(Summaries(session).checkpoints, progress), latest)
        change = await change_of(window, new, known, forgets)
    except EpcisError:
        raise
    except Exception as error:
        log.exception("The summaries cannot use a window.")
        return Change.unusable(repr(error))
    if new.lacks_lots or new.lacks_implied_keys:
        raise UnavailableError("It waits until the old events are indexed, since some would be missed.")
    if new.cut_short:
        return Change.unusable(f"its objects have more than {budget:,} events")
    return change
