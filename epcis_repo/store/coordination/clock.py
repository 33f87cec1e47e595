"""The time by which a server stamps records, counts leases and deletes. No one clock decides it.

A server reads its own clock, the database's and, on a cluster, the router's. Between readings it counts on by a steady
counter, which setting a clock does not change. A clock is held here as its offset from that counter, in seconds.
"""

import asyncio
import logging
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from statistics import median_low

from bson import ObjectId
from pymongo.errors import PyMongoError
from pymongo.read_concern import ReadConcern

from epcis_repo.store.connection import Database, is_router
from epcis_repo.store.schema import META

SERVER, ROUTER, DATABASE = "server", "router", "database"
TOLERANCE_SECONDS = 2  # clocks that are further apart than this disagree
LEAP = timedelta(hours=1)  # a longer step forwards is not believed at once
LEAP_WAIT_SECONDS = 600
_AS_GOOD_AS_OURS_SECONDS = 0.5  # our own clock is read with no round trip, so it is preferred where it is this near
_READING_TIMEOUT_SECONDS = 2

_EPOCH, _MILLISECOND = datetime.fromtimestamp(0, UTC), timedelta(milliseconds=1)

log = logging.getLogger(__name__)


def steady() -> float:
    """Seconds from some fixed moment. On Linux it also counts while the machine sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Clock:
    """The time that the clocks agree on."""

    def __init__(self) -> None:
        self._offset = time.time() - steady()
        self._before_stepping_back: float | None = None
        self._leap_seen_at: float | None = None
        self._wrong: set[str] = set()
        self._last_used: datetime | None = None
        self._has_compared = False  # until then, it has only the server's word
        self.readings: dict[str, float] = {}

    def now(self) -> datetime:
        return _in_milliseconds(steady() + self._offset)

    def earliest(self) -> datetime:
        """The time to delete by. A clock that is slow, even if it is outvoted, only puts deleting off."""
        return _in_milliseconds(steady() + min([self._offset, *self.readings.values()]))

    def new_id(self) -> ObjectId:
        return ObjectId(int(self.now().timestamp()).to_bytes(4) + ObjectId().binary[4:])

    def skews(self) -> dict[str, float]:
        """How many seconds each clock is ahead."""
        return {name: offset - self._offset for name, offset in self.readings.items()}

    def take(self, readings: Mapping[str, float], last_used: datetime | None = None) -> None:
        """`last_used` is when the repository was last in use. At a start, it can decide between two clocks."""
        self._last_used = last_used or self._last_used
        chosen = self._choose(readings)
        if self._has_compared and self._must_wait_for(chosen):
            chosen = self._offset
        elif self._has_compared and chosen < self._offset - LEAP.total_seconds():
            self._before_stepping_back = self._offset
        self._offset, self.readings = chosen, dict(readings)
        self._has_compared |= len(readings) > 1
        self._log_changes()

    def _choose(self, readings: Mapping[str, float]) -> float:
        last_used = self._last_used
        ours, others = readings[SERVER], [offset for name, offset in readings.items() if name != SERVER]
        if not others:
            return self._offset
        if len(others) > 1:
            chosen = median_low(readings.values())
        elif abs(others[0] - ours) <= TOLERANCE_SECONDS:
            chosen = others[0]
        elif self._has_compared:  # the one that has not jumped
            chosen = min(readings.values(), key=lambda offset: abs(offset - self._offset))
        else:
            fits = [last_used and abs(_in_milliseconds(steady() + each) - last_used) < LEAP for each in (ours, *others)]
            chosen = ours if fits == [True, False] else others[0]
        return ours if abs(chosen - ours) <= _AS_GOOD_AS_OURS_SECONDS else chosen

    def _must_wait_for(self, offset: float) -> bool:
        """A server and its own mongod share one clock, so even a leap that all agree on has to last."""
        before = self._before_stepping_back
        is_a_return = before is not None and abs(offset - before) <= TOLERANCE_SECONDS
        if offset - self._offset <= LEAP.total_seconds() or is_a_return:
            self._leap_seen_at = None
            return False
        self._leap_seen_at = self._leap_seen_at or steady()
        return steady() - self._leap_seen_at < LEAP_WAIT_SECONDS

    def _log_changes(self) -> None:
        skews = self.skews()
        wrong = {name for name, skew in skews.items() if abs(skew) > TOLERANCE_SECONDS}
        for name in sorted(wrong - self._wrong):
            way = "fast" if skews[name] > 0 else "slow"
            log.warning("The %s's clock is %s s %s, and is not followed.", name, f"{abs(skews[name]):,.0f}", way)
        for name in sorted((self._wrong - wrong) & skews.keys()):
            log.info("The %s's clock is right again.", name)
        self._wrong = wrong | (self._wrong - skews.keys())


async def read_clocks(database: Database) -> dict[str, float]:
    """Those that answer promptly."""
    readings = {}
    with suppress(PyMongoError, TimeoutError):
        async with asyncio.timeout(_READING_TIMEOUT_SECONDS):
            start, hello = steady(), await database.client.admin.command("hello")
            readings[ROUTER if is_router(hello) else DATABASE] = _offset_of(hello["localTime"], start)
            if is_router(hello):
                meta = database[META].with_options(read_concern=ReadConcern("local"))
                start, rows = steady(), await meta.aggregate([{"$collStats": {}}])
                async for row in rows:
                    readings[DATABASE] = _offset_of(row["localTime"], start)
    return readings | {SERVER: time.time() - steady()}


def _offset_of(answer: datetime, asked_at: float) -> float:
    """The answer was given at some moment of the round trip. Our own clock says which, if any would fit it."""
    ours = time.time() - steady()
    return min(max(ours, answer.timestamp() - steady()), answer.timestamp() - asked_at)


def _in_milliseconds(seconds: float) -> datetime:
    return _EPOCH + _MILLISECOND * int(seconds * 1000)
