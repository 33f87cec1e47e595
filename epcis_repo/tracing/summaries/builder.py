"""The background job that keeps the summaries up to date. Large work goes to a process with a low priority."""

import asyncio
import time
from contextlib import suppress
from multiprocessing.connection import Connection

from epcis_repo.concurrency import being_cancelled, sleep_unless_cancelled
from epcis_repo.jobs import Job
from epcis_repo.services.leader import while_holding
from epcis_repo.services.tenants import Tenant
from epcis_repo.store.repository import Repository
from epcis_repo.tracing.summaries.backlog import SummaryBacklog
from epcis_repo.tracing.summaries.model import RULES, VIEW, SummaryProgress
from epcis_repo.tracing.summaries.process import Address, in_a_process
from epcis_repo.tracing.summaries.steps import WINDOW_EVENTS, Stepper
from epcis_repo.tracing.summaries.store import OvertakenError, Summaries

INLINE_EVENTS, _INLINE_BUDGET = 500, 10_000  # in a window, and read for it
_PACE = 1  # second
_GATHER_SECONDS = 5  # in a larger window, an object's history is read once for more of its events
_LINGER_SECONDS = 10


class SummaryBuilder:
    """One tenant's job."""

    def __init__(self, tenant: Tenant) -> None:
        self._tenant = tenant
        self._repository = tenant.repository
        self._summaries = Summaries(tenant.repository.session)

    async def run(self) -> None:
        """Runs until it is cancelled."""
        await while_holding(self._take, self._follow, self._summaries.release, self._repository.session.activity)

    async def _take(self) -> str | None:
        """While this server holds the lease, something that changes only with a rebuild."""
        if (progress := await self._summaries.take()) and self._is_outdated(progress):
            await self._summaries.rebuild()
            progress = await self._summaries.take()
        return progress and str(progress.generation)

    def _is_outdated(self, progress: SummaryProgress) -> bool:
        return progress.rules < RULES or progress.first < self._repository.session.ledger.known.first

    async def _follow(self) -> None:
        await self._summaries.sweep(await self._summaries.progress())
        while not being_cancelled():
            progress = await self._summaries.progress()
            watermark = await self._repository.watermark.wait_past(progress.at.since)
            is_small = not await self._summaries.end_of_window(progress.at, watermark, INLINE_EVENTS)
            with suppress(OvertakenError):
                if not (is_small and await Stepper(self._repository).try_step(progress, watermark, _INLINE_BUDGET)):
                    await in_a_process(self._tenant, _work)
            await sleep_unless_cancelled(_PACE)


async def _work(repository: Repository, address: Address, parent: Connection) -> None:
    with suppress(OvertakenError):
        await _while_busy(repository, address)


async def _while_busy(repository: Repository, address: Address) -> None:
    summaries, stepper, busy_at = Summaries(repository.session), Stepper(repository), time.monotonic()
    while time.monotonic() - busy_at < _LINGER_SECONDS:
        progress = await summaries.progress()
        if not await summaries.end_of_window(progress.at, await repository.watermark.current(), WINDOW_EVENTS):
            await repository.watermark.wait_for_a_lull(time.monotonic() + _GATHER_SECONDS)
        ledger = await repository.watermark.state()
        watermark = ledger.snapshot.watermark
        is_large = bool(progress.aim or await summaries.end_of_window(progress.at, watermark, INLINE_EVENTS))
        await SummaryBacklog(repository, stepper, ledger).work_off(address)
        if is_large:
            busy_at = time.monotonic()
        else:
            await asyncio.sleep(_PACE)


async def jobs(tenant: Tenant) -> dict[str, Job]:
    return {} if tenant.settings.no_rollups else {VIEW: SummaryBuilder(tenant).run}
