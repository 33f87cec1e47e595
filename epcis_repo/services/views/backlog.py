"""Takes the summaries through the captures that are waiting. Any number of processes, on any servers, can share that.

Each claims the next window, works it out, and waits for its turn to store it. A window needs nothing of those before it
but their checkpoints, and earlier ones serve as well. It is worked out again only if a late event has spoilt those.
"""

import time
from contextlib import suppress
from datetime import datetime

from epcis_repo.concurrency import sleep_unless_cancelled
from epcis_repo.store.commit.ledger import State
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.bookmark import OvertakenError
from epcis_repo.store.views.windows import CapturePosition
from epcis_repo.tracing.summaries.changes import Change
from epcis_repo.tracing.summaries.model import RULES, SummaryProgress
from epcis_repo.store.views.plan import Plan, Plans
from epcis_repo.tracing.summaries.steps import Stepper
from epcis_repo.tracing.summaries.store import Summaries

HELPED_AFTER = 2  # full windows in a row. A shorter backlog is not worth a helper's start.
PATIENCE_SECONDS = (
    5.0  # or three times what a window has just taken. Then it does the window of a process that is late.
)
_POLL_SECONDS = 0.05


class SummaryBacklog:
    """One process's share of it."""

    def __init__(self, repository: Repository) -> None:
        self._read_ledger = repository.watermark.state
        self._summaries, self._plans = Summaries(repository.session), Plans(repository.session)
        self._stepper = Stepper(repository)
        self._full_in_a_row = 0
        self._patience = PATIENCE_SECONDS

    async def work_off(self, ledger: State) -> None:
        """Until the summaries have all the captures that this state of the ledger shows."""
        watermark = ledger.snapshot.watermark
        while _is_short_of((plan := await self._plans.read()).progress.at, ledger):
            if not plan.can_be_shared:
                await self._stepper.take_step(plan.progress, watermark)
            elif _is_short_of(plan.stages[-1].at, ledger):
                await self._take_next(plan, ledger, if_full=False)
            else:
                await self._wait_for_turn(plan, watermark)

    async def help_once(self) -> bool:
        """False if no full window is left for it."""
        plan = await self._plans.read()
        if not (plan.wants_help and plan.can_be_shared and plan.progress.rules == RULES):
            return False
        self._full_in_a_row = HELPED_AFTER
        return await self._take_next(plan, await self._read_ledger(), if_full=True)

    async def _take_next(self, plan: Plan, ledger: State, if_full: bool) -> bool:
        ahead, watermark = plan.stages[-1], ledger.snapshot.watermark
        aim = await self._stepper.window_from(ahead.at, watermark)
        is_full = _is_short_of(aim, ledger)
        if if_full and not is_full:
            return False
        self._full_in_a_row = self._full_in_a_row + 1 if is_full else 0
        if await self._plans.claim(plan, aim, wants_help=self._full_in_a_row >= HELPED_AFTER):
            with suppress(OvertakenError):
                await self._do_in_turn(plan, aim, ledger)
        return True

    async def _do_in_turn(self, plan: Plan, aim: CapturePosition, ledger: State) -> None:
        began, watermark = time.monotonic(), ledger.snapshot.watermark
        change = await self._stepper.work_out(plan.stages[-1], aim)
        self._patience = max(PATIENCE_SECONDS, 3 * (time.monotonic() - began))
        progress = await self._wait_for_turn(plan, watermark)
        if progress is None or progress.aim not in (None, aim):
            return
        if plan.ends and not await self._still_holds(change, ledger):
            change = await self._stepper.work_out(progress, aim)
        await self._store(progress, aim, change, watermark)

    async def _still_holds(self, change: Change, ledger: State) -> bool:
        """Of two windows, only the earlier may have seen a prune."""
        if (await self._read_ledger()).first != ledger.first:
            return False
        return change.still_holds is None or await change.still_holds()

    async def _wait_for_turn(self, plan: Plan, watermark: datetime) -> SummaryProgress | None:
        """Until the plan's windows are stored. None if the bookmark takes another way."""
        stages, seen, moved_at = plan.stages, plan.progress, time.monotonic()
        while (progress := await self._summaries.progress()).at_rest() in stages[:-1]:
            if progress != seen:
                seen, moved_at = progress, time.monotonic()
            if time.monotonic() - moved_at > self._patience:
                aim = progress.aim or plan.ends[stages.index(progress.at_rest())]
                with suppress(OvertakenError):
                    await self._store(progress, aim, await self._stepper.work_out(progress, aim), watermark)
                seen = await self._summaries.progress()
            await sleep_unless_cancelled(_POLL_SECONDS)
        return progress if progress.at_rest() == stages[-1] else None

    async def _store(
        self, progress: SummaryProgress, aim: CapturePosition, change: Change, watermark: datetime
    ) -> None:
        if change.is_usable or progress.aim:
            await self._stepper.store(progress, aim, change)
        else:
            await self._stepper.take_step(progress, watermark)


def _is_short_of(place: CapturePosition, ledger: State) -> bool:
    return place.since <= ledger.latest and place.since < ledger.snapshot.watermark
