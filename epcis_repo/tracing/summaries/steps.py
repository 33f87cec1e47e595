"""Takes the summaries one window further."""

import logging
from datetime import datetime
from functools import partial

from epcis_repo.concurrency import in_thread
from epcis_repo.history.records import Record
from epcis_repo.history.store import EventRecords
from epcis_repo.model.errors import EpcisError, QueryTooComplexError
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.model.times import EARLIEST
from epcis_repo.services.views.runner import ViewRunner
from epcis_repo.settings import MIB
from epcis_repo.store.commit.ledger import MILLISECOND, Snapshot
from epcis_repo.store.directory import finding
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.windows import CapturePosition
from epcis_repo.tracing.summaries.changes import Change, change_of
from epcis_repo.tracing.summaries.checkpoints import Checkpoints
from epcis_repo.tracing.summaries.model import RULES, SummaryProgress
from epcis_repo.tracing.summaries.newcomers import NO_NEWCOMERS, Newcomers, spellings_in, with_stand_ins
from epcis_repo.tracing.summaries.stock_store import StockLines
from epcis_repo.tracing.summaries.store import Summaries

WINDOW_EVENTS = 10_000
WINDOW_BYTES = 16 * MIB  # of events with many objects, fewer make a window. One event always fits.
MOST_EVENTS_READ = 1_000_000  # for one window, with the histories of its objects

log = logging.getLogger(__name__)


class Stepper(ViewRunner[SummaryProgress, Change]):
    """The summaries as a view. While a prune is under way, its windows take the oldest captures out."""

    def __init__(self, repository: Repository) -> None:
        self._repository = repository
        self._summaries = Summaries(repository.session)
        super().__init__(repository.session, self._summaries, WINDOW_EVENTS)

    async def work_out(self, progress: SummaryProgress, aim: CapturePosition) -> Change:
        change = await work_out(self._repository, progress, aim, MOST_EVENTS_READ)
        if change.event_bytes:
            self.limit_window(min(WINDOW_EVENTS, WINDOW_BYTES // change.event_bytes))
        return change

    def is_outdated(self, progress: SummaryProgress) -> bool:
        return progress.rules < RULES or progress.first < self._session.ledger.known.first

    def can_be_shared(self, progress: SummaryProgress) -> bool:
        return not progress.is_forgetting

    async def still_holds(self, change: Change) -> bool:
        """Of the windows before it, it needs only the checkpoints. Older ones serve, unless late events spoil them."""
        return change.still_holds is None or await change.still_holds()

    async def write(self, progress: SummaryProgress, change: Change) -> None:
        await self._summaries.save_checkpoints(progress, change.checkpoints)
        await self._summaries.add(progress, change.segments)
        await StockLines(self._session, progress).add(change.stock)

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
        if progress.is_forgetting and progress.aim is None:
            return await self.window_from(progress.kept, progress.first)
        return await super().aim(progress, watermark)


async def work_out(repository: Repository, progress: SummaryProgress, aim: CapturePosition, budget: int) -> Change:
    session, present = repository.session, (await repository.watermark.state()).snapshot
    forgets = progress.forgets(aim)
    start, end = (progress.kept, progress.at) if forgets else (progress.at, aim)
    last, first = end.since if end.after else end.since - MILLISECOND, max(progress.kept.since, present.first)
    snapshot = Snapshot(last, (), present.links, first)
    new = EventRecords(session, repository.master_data, snapshot, EVERYTHING, budget, (progress.kept.after, end.after))
    try:
        window = await new.captured_between(start, aim, 2 * WINDOW_BYTES)
        event_bytes = new.bytes_read // max(len(window), 1)
        latest = max((record.time for record in window), default=EARLIEST)
        known = Checkpoints(partial(Summaries(session).checkpoints, progress), latest)
        newcomers = NO_NEWCOMERS if forgets else await _newcomers_in(window, new, start, aim)
        change = (await change_of(window, new, known, newcomers, forgets))._replace(event_bytes=event_bytes)
    except EpcisError:
        raise
    except Exception as error:
        log.exception("The summaries cannot use a window.")
        change = Change.unusable(repr(error))
    else:
        if new.cut_short:
            change = Change.unusable(f"its objects have more than {budget:,} events")
    return change._replace(since=progress.since)


async def _newcomers_in(
    window: list[Record], source: EventRecords, start: CapturePosition, end: CapturePosition
) -> Newcomers:
    names = spellings_in(window)
    if len(names) < finding.WORTH_A_SCAN:
        return NO_NEWCOMERS
    return await in_thread(partial(with_stand_ins, window, await source.unknown_outside(start, end, names)))
