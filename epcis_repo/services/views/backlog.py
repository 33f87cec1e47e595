"""Takes a view through the captures that are waiting. Any number of processes, on any servers, can share that.

Each claims the next window, works it out, and waits for its turn to store it.
"""

import time
from contextlib import suppress
from datetime import datetime
from typing import Generic

from epcis_repo.concurrency import sleep_unless_cancelled
from epcis_repo.services.views.runner import AnyChange, ViewRunner
from epcis_repo.store.commit.ledger import State
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.bookmark import AnyProgress, OvertakenError
from epcis_repo.store.views.plan import Plan, Plans
from epcis_repo.store.views.windows import CapturePosition

HELPED_AFTER = 2  # full windows in a row. A shorter backlog is not worth a helper's start.
# After this long, or three times what a window has just taken, it does the window of a process that is late.
PATIENCE_SECONDS = 5.0
_POLL_SECONDS = 0.05


class Backlog(Generic[AnyProgress, AnyChange]):
    """One process's share of it."""

    def __init__(self, repository: Repository, view: ViewRunner[AnyProgress, AnyChange]) -> None:
        self._read_ledger = repository.watermark.state
        self._plans = Plans(repository.session, view.bookmark)
        self._view = view
        self._full_in_a_row = 0
        self._patience = PATIENCE_SECONDS

    async def work_off(self, ledger: State, generation: int) -> None:
        """Until the view has all the captures that this state of the ledger shows, or is to be built again."""
        watermark = ledger.snapshot.watermark
        while True:
            plan = await self._plans.read()
            is_half_written = plan.progress.aim and not plan.is_followed
            has_work = is_half_written or _is_short_of(plan.progress.at, ledger)
            if plan.progress.generation != generation or not has_work:
                return
            if not self._can_share(plan):
                await self._view.take_step(plan.progress, watermark)
            elif _is_short_of(plan.stages[-1].at, ledger):
                await self._take_next(plan, ledger, if_full=False)
            else:
                await self._wait_for_turn(plan, watermark)

    async def help_once(self) -> bool:
        """False if no full window is left for it."""
        plan = await self._plans.read()
        if not (plan.wants_help and self._can_share(plan)) or self._view.is_outdated(plan.progress):
            return False
        self._full_in_a_row = HELPED_AFTER
        return await self._take_next(plan, await self._read_ledger(), if_full=True)

    def _can_share(self, plan: Plan[AnyProgress]) -> bool:
        return plan.is_followed and self._view.can_be_shared(plan.progress)

    async def _take_next(self, plan: Plan[AnyProgress], ledger: State, if_full: bool) -> bool:
        ahead, watermark = plan.stages[-1], ledger.snapshot.watermark
        aim = await self._view.window_from(ahead.at, watermark)
        is_full = _is_short_of(aim, ledger)
        if if_full and not is_full:
            return False
        self._full_in_a_row = self._full_in_a_row + 1 if is_full else 0
        if await self._plans.claim(plan, aim, wants_help=self._full_in_a_row >= HELPED_AFTER):
            with suppress(OvertakenError):
                await self._do_in_turn(plan, aim, ledger)
        return True

    async def _do_in_turn(self, plan: Plan[AnyProgress], aim: CapturePosition, ledger: State) -> None:
        began, watermark = time.monotonic(), ledger.snapshot.watermark
        change = await self._view.work_out(plan.stages[-1], aim)
        self._patience = max(PATIENCE_SECONDS, 3 * (time.monotonic() - began))
        progress = await self._wait_for_turn(plan, watermark)
        if progress is None or progress.aim not in (None, aim):
            return
        if plan.ends and not await self._still_holds(change, ledger):
            change = await self._view.work_out(progress, aim)
        await self._store(progress, aim, change, watermark)

    async def _still_holds(self, change: AnyChange, ledger: State) -> bool:
        """Of two windows, only the earlier may have seen a prune."""
        if (await self._read_ledger()).first != ledger.first:
            return False
        return await self._view.still_holds(change)

    async def _wait_for_turn(self, plan: Plan[AnyProgress], watermark: datetime) -> AnyProgress | None:
        """Until the plan's windows are stored. None if the bookmark takes another way."""
        stages, seen, moved_at = plan.stages, plan.progress, time.monotonic()
        while (progress := await self._view.bookmark.progress()).at_rest() in stages[:-1]:
            if progress != seen:
                seen, moved_at = progress, time.monotonic()
            if time.monotonic() - moved_at > self._patience:
                aim = progress.aim or plan.ends[stages.index(progress.at_rest())]
                with suppress(OvertakenError):
                    await self._store(progress, aim, await self._view.work_out(progress, aim), watermark)
                seen = await self._view.bookmark.progress()
            await sleep_unless_cancelled(_POLL_SECONDS)
        return progress if progress.at_rest() == stages[-1] else None

    async def _store(self, progress: AnyProgress, aim: CapturePosition, change: AnyChange, watermark: datetime) -> None:
        if change.is_usable or progress.aim:
            await self._view.store(progress, aim, change)
        else:
            await self._view.take_step(progress, watermark)


def _is_short_of(place: CapturePosition, ledger: State) -> bool:
    return place.since <= ledger.latest and place.since < ledger.snapshot.watermark
