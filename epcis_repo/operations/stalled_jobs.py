"""Finds the derived views and subscriptions that a server holds, and that stand still with old captures waiting."""

import asyncio
import time
from datetime import datetime, timedelta

from epcis_repo.model.times import format_utc
from epcis_repo.store.connection import Database, Document
from epcis_repo.store.repository import Repository
from epcis_repo.store.schema import META, SUBSCRIPTIONS

OLD = timedelta(minutes=2)
WATCH_SECONDS = 60  # a view takes far less for one step


async def stalled_jobs(repository: Repository) -> list[str]:
    """A sentence for each. It returns at once where no view is behind."""
    behind, deadline = await _behind(repository), time.monotonic() + WATCH_SECONDS
    while behind and time.monotonic() < deadline:
        await asyncio.sleep(0.5)
        now = await _behind(repository)
        behind = {name: place for name, place in behind.items() if now.get(name) == place}
    return [
        f"The job {name!r} has stalled at the captures of {format_utc(waiting)}. Its server's log has the cause."
        for name, (waiting, *_) in behind.items()
    ]


async def _behind(repository: Repository) -> dict[str, tuple[datetime, object, object]]:
    """For each such job, the oldest record time that it lacks, and how far it is within its window."""
    now, behind = repository.session.clock.now(), {}
    watermark = await repository.watermark.current()
    for name, progress in (await _held(repository.session.database, now)).items():
        waiting = "since" in progress and await repository.watermark.first_from(progress["since"])
        if waiting and waiting < min(now - OLD, watermark):
            behind[name] = (waiting, progress.get("until"), progress.get("token"))
    return behind


async def _held(database: Database, now: datetime) -> dict[str, Document]:
    """Each one's progress. A subscription that waits for its schedule, or shows its receiver's error, is left out."""
    held = {"lease": {"$gte": now}}
    jobs = {each["_id"]: each async for each in database[META].find(held)}
    silent = held | {"controls.schedule": None, "progress.lastError": None}
    return jobs | {
        f"subscription {each['_id']}": each["progress"] async for each in database[SUBSCRIPTIONS].find(silent)
    }
