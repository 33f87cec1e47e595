"""What every server does each second: move the watermark, renew its leases, and finish what others abandoned."""

import asyncio
import logging
from contextlib import suppress
from datetime import datetime
from functools import partial

from pymongo.errors import PyMongoError

from epcis_repo.concurrency import being_cancelled
from epcis_repo.jobs import note_failure
from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.times import format_utc
from epcis_repo.store.commit.journal import JournalGoneError
from epcis_repo.store.commit.ledger import PendingCommit
from epcis_repo.store.commit.protocol import Committer
from epcis_repo.store.connection import WRITE_WAIT, driver_errors
from epcis_repo.store.coordination.activity import Activity

TICK = 1.0  # seconds
_RECOVERIES_AT_ONCE = 4

log = logging.getLogger(__name__)


class Recovery:
    """The background job that renews leases, and finishes abandoned commits."""

    def __init__(self, committer: Committer, activity: Activity) -> None:
        self._activity = activity
        self._latest: datetime | None = None
        self._committer = committer
        self._recovering: set[datetime] = set()
        self._slots = asyncio.Semaphore(_RECOVERIES_AT_ONCE)

    async def run(self) -> None:
        """Runs until it is cancelled."""
        failing = False
        async with asyncio.TaskGroup() as recoveries:
            while True:
                if being_cancelled():
                    raise asyncio.CancelledError
                try:
                    with driver_errors():
                        await self._tick(recoveries)
                    if failing:
                        log.info("The database answers again.")
                    failing = False
                except Exception as error:  # the recoveries that are under way go on
                    note_failure(error)
                    failing = True
                await self._activity.pause(TICK)

    async def _tick(self, recoveries: asyncio.TaskGroup) -> None:
        committer = self._committer
        state = await committer.publish_ready(await committer.ledger.tick(committer.held))
        if state.pending or state.latest != self._latest:
            self._latest = state.latest
            self._activity.note()
        for record_time, entry in state.pending.items():
            in_flight = record_time in self._recovering or record_time in committer.held
            if entry.abandoned and entry.needs is None and not in_flight:
                self._recovering.add(record_time)
                recoveries.create_task(self._recover(entry))

    async def _recover(self, entry: PendingCommit) -> None:
        name = format_utc(entry.record_time)
        try:
            async with self._slots:
                with driver_errors():
                    await self._roll_forward(entry)
            log.info("Finished the interrupted capture of %s.", name)
        except Exception as error:
            is_ours = isinstance(error, UnavailableError)
            note_failure(UnavailableError(f"The capture of {name} is unfinished. {error}") if is_ours else error)
            with suppress(PyMongoError, UnavailableError):  # the database may be what has failed
                await self._committer.ledger.mark_failed(entry.record_time, str(error) if is_ours else repr(error))
        finally:
            self._recovering.remove(entry.record_time)

    async def _roll_forward(self, entry: PendingCommit) -> None:
        """A lease only saves work. If its owner wakes, or two servers do this at once, each step is safe to repeat."""
        committer = self._committer
        with committer.holding(entry):
            await committer.ledger.tick(committer.held)
            try:
                await committer.finish(entry, partial(committer.journal.read, entry))
            except JournalGoneError:
                if entry.record_time in (await committer.ledger.read(WRITE_WAIT)).pending:
                    raise UnavailableError("Its journal is missing, so it stays hidden.") from None
