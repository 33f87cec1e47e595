"""Takes the summaries one window further."""

import logging
from datetime import datetime
from functools import partial

from epcis_repo.model.errors import EpcisError
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.model.times import EARLIEST, format_utc
from epcis_repo.store.commit.ledger import MILLISECOND, Snapshot
from epcis_repo.store.repository import Repository
from epcis_repo.store.set_aside import SetAside
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.store import EventRecords
from epcis_repo.tracing.summaries.changes import Change, change_of
from epcis_repo.tracing.summaries.histories import Checkpoints
from epcis_repo.tracing.summaries.model import VIEW, Position, Progress, Tallies
from epcis_repo.tracing.summaries.segments import segments_of
from epcis_repo.tracing.summaries.store import Summaries

WINDOW_EVENTS = 10_000
MOST_EVENTS_READ = 1_000_000  # for one window, with the histories of its objects

log = logging.getLogger(__name__)


async def take_step(repository: Repository, progress: Progress, watermark: datetime, budget: int = 0) -> bool:
    """With a `budget` of events to read, it returns False and changes no summary if that is not enough."""
    summaries = Summaries(repository.session)
    if progress.aim is None:
        aim = await summaries.end_of_window(progress.at, watermark, WINDOW_EVENTS)
        rest = Position(progress.at.since + MILLISECOND if progress.at.after else watermark)
        progress = await summaries.advance(progress, progress._replace(aim=aim or rest))
    assert progress.aim is not None
    reason = f"its objects have more than {MOST_EVENTS_READ:,} events, or their containers go too deep"
    try:
        change = await _change(repository, progress, progress.aim, budget or MOST_EVENTS_READ)
    except EpcisError:
        raise
    except Exception as error:
        log.exception("The summaries cannot use a window.")
        change, reason = Change(Tallies(), {}, is_whole=False), repr(error)
    if not change.is_whole:
        if budget:
            return False
        await SetAside(repository.session).add(VIEW, {f"some captures from {format_utc(progress.at.since)}": reason})
    await summaries.save_checkpoints(progress, change.checkpoints)
    await summaries.add(progress, segments_of(change.tallies))
    done = progress._replace(step=progress.step + 1, at=progress.aim, aim=None)
    if done.at.after is None:
        done = done._replace(served_step=done.step, served_since=done.at.since)
    await summaries.advance(progress, done)
    return True


async def _change(repository: Repository, progress: Progress, aim: Position, budget: int) -> Change:
    session, decoded = repository.session, dict[bytes, TraceEvent]()
    present = (await repository.watermark.state()).snapshot

    def view_before(place: Position) -> EventRecords:
        snapshot = Snapshot(place.since if place.after else place.since - MILLISECOND, (), present.links, present.first)
        return EventRecords(session, repository.master_data, snapshot, EVERYTHING, budget, place.after, decoded)

    old, new = view_before(progress.at), view_before(aim)
    window = await new.captured_after(*progress.at)
    latest = max((record.time for record in window), default=EARLIEST)
    return await change_of(window, old, new, Checkpoints(partial(Summaries(session).checkpoints, progress), latest))
