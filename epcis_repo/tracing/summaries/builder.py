"""The background job that keeps the summaries up to date. Large work goes to a process with a low priority."""

import asyncio
import time
from contextlib import suppress
from datetime import datetime
from functools import partial

from epcis_repo.concurrency import sleep_unless_cancelled
from epcis_repo.jobs import Job
from epcis_repo.services.tenants import Tenant
from epcis_repo.services.views.backlog import Backlog
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.bookmark import OvertakenError
from epcis_repo.store.views.windows import end_of_window
from epcis_repo.tracing.summaries.helpers import keep_helping
from epcis_repo.tracing.summaries.model import VIEW, SummaryProgress
from epcis_repo.tracing.summaries.process import in_a_process
from epcis_repo.tracing.summaries.steps import WINDOW_EVENTS, Stepper
from epcis_repo.tracing.summaries.store import Summaries

INLINE_EVENTS, _INLINE_BUDGET = 500, 10_000  # in a window, and read for it
_PACE = 1  # second
_GATHER_SECONDS = 5  # in a larger window, an object's history is read once for more of its events
_LINGER_SECONDS = 10


class SummaryBuilder(Stepper):
    """One tenant's job."""

    def __init__(self, tenant: Tenant) -> None:
        super().__init__(tenant.repository)
        self._tenant = tenant

    async def tidy_up(self, progress: SummaryProgress) -> None:
        await self._summaries.sweep(progress)

    async def work_off(self, progress: SummaryProgress, watermark: datetime) -> None:
        is_small = not await end_of_window(self._session, progress.at, watermark, INLINE_EVENTS)
        if not (is_small and await self.try_step(progress, watermark, _INLINE_BUDGET)):
            await in_a_process(self._tenant, _work)
        await sleep_unless_cancelled(_PACE)


async def _work(repository: Repository) -> None:
    with suppress(OvertakenError):
        await _while_busy(repository)


async def _while_busy(repository: Repository) -> None:
    session = repository.session
    summaries, backlog, busy_at = Summaries(session), Backlog(repository, Stepper(repository)), time.monotonic()
    while time.monotonic() - busy_at < _LINGER_SECONDS:
        progress = await summaries.progress()
        if not await end_of_window(session, progress.at, await repository.watermark.current(), WINDOW_EVENTS):
            await repository.watermark.wait_for_a_lull(time.monotonic() + _GATHER_SECONDS)
        ledger = await repository.watermark.state()
        watermark = ledger.snapshot.watermark
        is_large = bool(progress.aim or await end_of_window(session, progress.at, watermark, INLINE_EVENTS))
        await backlog.work_off(ledger, progress.generation)
        if is_large:
            busy_at = time.monotonic()
        else:
            await asyncio.sleep(_PACE)


async def jobs(tenant: Tenant) -> dict[str, Job]:
    if tenant.settings.no_rollups:
        return {}
    build = partial(SummaryBuilder(tenant).run, tenant.repository.watermark)
    return {VIEW: build, "summary helpers": partial(keep_helping, tenant)}
