"""Deletes the journals that are no longer needed. It is a job of its own, since it may have to wait for any shard."""

import math
import time

from epcis_repo.concurrency import being_cancelled
from epcis_repo.jobs import surviving_outages
from epcis_repo.store.commit.protocol import Committer
from epcis_repo.store.connection import driver_errors
from epcis_repo.store.coordination.activity import Activity

_SWEEP_EVERY_SECONDS = 3600


class JournalCleaning:
    """What it fails to delete is swept up later, with what crashes have left."""

    def __init__(self, committer: Committer, activity: Activity) -> None:
        self._activity = activity
        self._committer = committer

    async def run(self) -> None:
        """Runs until it is cancelled."""
        swept_at = -math.inf
        while not being_cancelled():
            with surviving_outages(), driver_errors():
                await self.delete_finished()
                if time.monotonic() - swept_at > _SWEEP_EVERY_SECONDS:
                    swept_at = time.monotonic()
                    await self._committer.journal.delete_orphans(self._committer.ledger.known)
            await self._activity.pause(1)

    async def delete_finished(self) -> None:
        finished, self._committer.finished = self._committer.finished, []
        if finished:
            await self._committer.journal.delete(finished)
