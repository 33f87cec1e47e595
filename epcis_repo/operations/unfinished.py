"""Waits for the unfinished commits, which every open repository finishes in the background, and names the stuck."""

import asyncio
import time
from datetime import datetime, timedelta
from typing import NamedTuple

from epcis_repo.model.times import format_utc
from epcis_repo.store.commit.ledger import PendingCommit
from epcis_repo.store.repository import Repository

STUCK_AFTER = timedelta(minutes=10)


class Outcome(NamedTuple):
    """What became of the commits that were unfinished."""

    finished: int
    stuck: list[str]  # a sentence for each
    at_work: int  # the others that are still unfinished


async def wait_for_unfinished(repository: Repository, seconds: float) -> Outcome:
    """One that is still at work after that long need not be stuck."""
    before = (await repository.watermark.state()).pending.keys()
    deadline = time.monotonic() + seconds
    while True:
        left = [entry for stamp, entry in (await repository.watermark.state()).pending.items() if stamp in before]
        if not left or time.monotonic() > deadline:
            break
        await asyncio.sleep(0.2)
    stuck = [_describe(entry) for entry in left if is_stuck(entry, repository.session.clock.now())]
    return Outcome(len(before) - len(left), stuck, len(left) - len(stuck))


def is_stuck(entry: PendingCommit, now: datetime) -> bool:
    return bool(entry.error) or entry.record_time < now - STUCK_AFTER


def _describe(entry: PendingCommit) -> str:
    cause = entry.error or ("It waits for another that it shares events with." if entry.needs else "")
    return f"The capture of {format_utc(entry.record_time)} is stuck, and holds the watermark back. {cause}".strip()
