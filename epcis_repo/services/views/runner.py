"""Takes a derived view through the captures, a window at a time, on one server at a time.

A window's end is stored before anything is written for it. So after a crash the same window is done again, and a view
need only make its writes safe to repeat.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Generic, Protocol, TypeVar

from epcis_repo.concurrency import being_cancelled
from epcis_repo.services.views.leader import while_holding
from epcis_repo.store.commit.ledger import MILLISECOND
from epcis_repo.store.commit.watermark import Watermark
from epcis_repo.store.session import Session
from epcis_repo.store.views.bookmark import AnyProgress, Bookmark, OvertakenError
from epcis_repo.store.views.set_aside import SetAside
from epcis_repo.store.views.windows import CapturePosition, end_of_window


class WorkedOut(Protocol):
    """What a window does to a view."""

    @property
    def is_usable(self) -> bool:
        """If it is not, a smaller window is tried, so that as little as possible is set aside."""

    @property
    def set_aside(self) -> Mapping[str, str]:
        """What it leaves out, with the reasons."""


AnyChange = TypeVar("AnyChange", bound=WorkedOut)


class ViewRunner(ABC, Generic[AnyProgress, AnyChange]):
    """A view says how to work a window out, and how to write that."""

    splits_commits = True  # whether a window may end inside a commit

    def __init__(self, session: Session, bookmark: Bookmark[AnyProgress], window_events: int) -> None:
        self.bookmark = bookmark
        self.is_leading = False
        self._session = session
        self._most_events = self._window_events = window_events

    @abstractmethod
    async def work_out(self, progress: AnyProgress, aim: CapturePosition) -> AnyChange: ...

    @abstractmethod
    async def write(self, progress: AnyProgress, change: AnyChange) -> None: ...

    def is_outdated(self, progress: AnyProgress) -> bool:
        """Whether the view has to be built again."""
        return False

    def can_be_shared(self, progress: AnyProgress) -> bool:
        """Whether later windows can be worked out before the next one is stored."""
        return True

    async def still_holds(self, change: AnyChange) -> bool:
        """It is asked of such a window, once those before it are stored."""
        return True

    async def tidy_up(self, progress: AnyProgress) -> None:
        """It is called when this server takes the lead, and after a rebuild."""

    async def work_off(self, progress: AnyProgress, watermark: datetime) -> None:
        """It is called while captures are waiting."""
        await self.take_step(progress, watermark)

    def limit_window(self, events: int) -> None:
        self._most_events, self._window_events = events, min(events, self._window_events)

    async def run(self, watermark: Watermark) -> None:
        """Runs until it is cancelled."""
        follow = partial(self._follow, watermark)
        await while_holding(self._take, follow, self.bookmark.release, self._session.activity)

    async def _take(self) -> str | None:
        """While this server holds the lease, something that changes only with a rebuild."""
        progress = await self.bookmark.take()
        if progress and self.is_outdated(progress):
            await self.bookmark.rebuild()
            progress = await self.bookmark.take()
        self.is_leading = progress is not None
        return str(progress.generation) if progress else None

    async def _follow(self, watermark: Watermark) -> None:
        await self.tidy_up(await self.bookmark.progress())
        while not being_cancelled():
            progress = await self.bookmark.progress()
            limit = await (watermark.current() if progress.aim else watermark.wait_past(progress.since))
            with suppress(OvertakenError):
                await self.work_off(progress, limit)

    async def take_step(self, progress: AnyProgress, watermark: datetime) -> AnyChange:
        while True:
            aim = await self.aim(progress, watermark)
            change = await self.work_out(progress, aim)
            if change.is_usable or progress.aim or not self._window_events:
                break
            self._window_events //= 4
        await self.store(progress, aim, change)
        return change

    async def aim(self, progress: AnyProgress, watermark: datetime) -> CapturePosition:
        return progress.aim or await self.window_from(progress.at, watermark)

    async def window_from(self, start: CapturePosition, watermark: datetime) -> CapturePosition:
        """Its end."""
        end = await end_of_window(self._session, start, watermark, self._window_events)
        if end is None:
            return CapturePosition(start.since + MILLISECOND if start.after else watermark)
        return end if self.splits_commits else CapturePosition(end.since + MILLISECOND)

    async def store(self, progress: AnyProgress, aim: CapturePosition, change: AnyChange) -> AnyProgress:
        """Raises OvertakenError."""
        self._window_events = min(2 * self._window_events + 1, self._most_events)
        if progress.aim is None:
            progress = await self.bookmark.advance(progress, progress.aiming_at(aim))
        await SetAside(self._session).add(self.bookmark.name, change.set_aside)
        await self.write(progress, change)
        return await self.bookmark.advance(progress, progress.after(aim))
