"""Waits for the unfinished commits, which every open repository finishes in the background, and names the stuck."""

import asyncio
import time
from datetime import timedelta
from typing import NamedTuple

from epcis_repo.model.times import format_utc
from epcis_repo.store.commit.ledger import Entry
from epcis_repo.store.repository import Repository

STUCK_AFTER = timedelta(minutes=10)


class Outcome(NamedTuple):
    """What became of the commits that were unfinished."""

    finished: int
    stuck: list[str]  # a sentence for each
    at_work: int  # the others that are still unfinished


async def wait_for_unfinished(repository: Repository, seconds: float) -> Outcome:
    """One that is still at work after that long counts as stuck only if it has failed, or is very old."""
    before = (await repository.watermark.state()).pending.keys()
    deadline = time.monotonic() + seconds
    while True:
        left = [entry for stamp, entry in (await repository.watermark.state()).pending.items() if stamp in before]
        if not left or time.monotonic() > deadline:
            break
        await asyncio.sleep(0.2)
    old = repository.session.clock.now() - STUCK_AFTER
    stuck = [_describe(entry) for entry in left if entry.error or entry.record_time < old]
    return Outcome(len(before) - len(left), stuck, len(left) - len(stuck))


def _describe(entry: Entry) -> str:
    cause = entry.error or ("It waits for another that it shares events with." if entry.needs else "")
    return f"The capture of {format_utc(entry.record_time)} is stuck, and holds the watermark back. {cause}".strip()
