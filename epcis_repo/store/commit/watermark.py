"""Tells those who follow the watermark when there is something new behind it. One reading serves them all."""

import asyncio
import time
from datetime import datetime

from epcis_repo.concurrency import being_cancelled, sleep_unless_cancelled
from epcis_repo.jobs import surviving_outages
from epcis_repo.store.commit.ledger import State
from epcis_repo.store.schema import BY_RECORD_TIME, EVENTS
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD

_PAUSE, _LULL = 0.1, 0.2  # seconds
_QUIET_SECONDS = 1.5  # so that a quiet tenant goes by what each tick has shown, and sends no command of its own


class Watermark:
    """Reads the watermark, and waits for it to move."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._waiting: dict[asyncio.Future[datetime], datetime] = {}

    async def state(self) -> State:
        async with self._session.translating_errors(LEDGER_SHARD):
            return await self._session.ledger.read()

    async def current(self) -> datetime:
        return (await self.state()).snapshot.watermark

    async def first_from(self, since: datetime) -> datetime | None:
        """The earliest record time of an event that is at or after `since`."""
        async with self._session.translating_errors():
            found = await self._session.database[EVENTS].find_one(
                {"recordTime": {"$gte": since}}, {"recordTime": 1}, sort=BY_RECORD_TIME, hint=BY_RECORD_TIME
            )
        return found["recordTime"] if found else None

    async def wait_past(self, since: datetime) -> datetime:
        """A later watermark, once a capture has been stamped at or after `since`."""
        await sleep_unless_cancelled(0)
        future = asyncio.get_running_loop().create_future()
        self._waiting[future] = since
        try:
            return await future  # type: ignore[no-any-return]
        finally:
            del self._waiting[future]

    async def wait_for_a_lull(self, deadline: float) -> None:
        """Until captures pause, or until that time of the monotonic clock."""
        before = None
        while time.monotonic() < deadline:
            latest = (await self.state()).latest
            if latest == before:
                return
            before = latest
            await asyncio.sleep(_LULL)

    async def run(self) -> None:
        """Runs until it is cancelled."""
        activity = self._session.activity
        while not being_cancelled():
            await activity.pause(_PAUSE)
            if self._waiting:
                with surviving_outages():
                    async with self._session.translating_errors(LEDGER_SHARD):
                        state = await self._session.ledger.recent(_QUIET_SECONDS if activity.is_quiet else 0)
                    for future, since in self._waiting.items():
                        if since <= state.latest and since < state.snapshot.watermark and not future.done():
                            future.set_result(state.snapshot.watermark)
