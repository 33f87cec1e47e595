"""Lets the background jobs of a tenant that nobody uses rest, so that an idle tenant costs next to nothing.

No guarantee rests on a wake-up. One that is lost only puts the work off until the rest ends by itself.
"""

import asyncio
import math
import time
from collections.abc import Callable

from epcis_repo.concurrency import sleep_unless_cancelled, sleep_unless_woken

QUIET_AFTER = 30  # seconds
LONGEST_REST = 300


class Activity:
    """When one tenant was last used, as far as this process knows."""

    def __init__(self, wake_others: Callable[[], None] | None = None) -> None:
        """Without `wake_others` it never rests."""
        self._wake_others = wake_others
        self._noted_at, self._announced_at = time.monotonic(), -math.inf
        self._woken = asyncio.Event()

    @property
    def is_quiet(self) -> bool:
        return time.monotonic() - self._noted_at > QUIET_AFTER

    @property
    def is_resting(self) -> bool:
        return self._wake_others is not None and self.is_quiet

    def note(self) -> None:
        """Keeps this process's jobs awake."""
        self._noted_at = time.monotonic()
        self._woken.set()

    def announce(self) -> None:
        """There may be work for any server's jobs. Those that were woken lately are still awake."""
        self.note()
        if self._wake_others and time.monotonic() - self._announced_at > QUIET_AFTER / 3:
            self._announced_at = time.monotonic()
            self._wake_others()

    async def pause(self, seconds: float) -> None:
        """A job's pause between two rounds. It is longer while the tenant rests."""
        await sleep_unless_cancelled(seconds)
        if self.is_resting:
            self._woken.clear()
            await sleep_unless_woken(LONGEST_REST, self._woken)
