"""Deletes the journals that are no longer needed. It is a job of its own, since it may have to wait for any shard."""

import math
import time

from epcis_repo.concurrency import being_cancelled
from epcis_repo.jobs import surviving_outages
from epcis_repo.store.commit.protocol import Committer
from epcis_repo.store.connection import driver_errors
from epcis_repo.store.coordination.activity import Activity

_SWEEP_EVERY_SECONDS = 3600


async def clean_journal(committer: Committer, activity: Activity) -> None:
    """Runs until it is cancelled. What it fails to delete is swept up later, with what crashes have left."""
    swept_at = -math.inf
    while not being_cancelled():
        with surviving_outages(), driver_errors():
            await committer.delete_finished_journals()
            if time.monotonic() - swept_at > _SWEEP_EVERY_SECONDS:
                swept_at = time.monotonic()
                await committer.journal.delete_orphans(committer.ledger.known)
        await activity.pause(1)
