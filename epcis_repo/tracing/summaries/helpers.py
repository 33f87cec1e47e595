"""The background job that starts helper processes while a tenant's summaries have a backlog, whichever server leads."""

import asyncio
import os
import time

from epcis_repo.concurrency import being_cancelled, cancel_all, sleep_unless_cancelled
from epcis_repo.cores import usable_cores
from epcis_repo.jobs import surviving_outages
from epcis_repo.memory import spare_bytes
from epcis_repo.services.tenants import Tenant
from epcis_repo.services.views.backlog import Backlog
from epcis_repo.settings import MIB
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.plan import Plans
from epcis_repo.tracing.summaries.process import at_work, in_a_process
from epcis_repo.tracing.summaries.steps import Stepper
from epcis_repo.tracing.summaries.store import Summaries

HELPER_BYTES = 500 * MIB  # with a full window, and the fingerprints of a large directory
MOST_PROCESSES = 4  # for the summaries of all tenants, of one serving process
_PAUSE = 1.0  # seconds. It starts one at a time, so that each has taken its memory before the next is judged.
_LINGER_SECONDS = 5


def has_room(processes: int, cores: int, spare: int) -> bool:
    """For one more, beside those that are at work. It leaves as much memory again for the requests."""
    return processes < min(cores, MOST_PROCESSES) and spare >= 2 * HELPER_BYTES


async def keep_helping(tenant: Tenant) -> None:
    """Runs until it is cancelled."""
    session, cores = tenant.repository.session, max(usable_cores() // tenant.settings.process_count, 1)
    plans = Plans(session, Summaries(session))
    helpers: list[asyncio.Task[None]] = []
    try:
        while not being_cancelled():
            await session.activity.pause(_PAUSE)
            helpers = [each for each in helpers if not each.done()]
            if session.activity.is_quiet or not hasattr(os, "nice"):  # they must give way to capture
                continue
            with surviving_outages():
                plan = await plans.read()
                if plan.wants_help and has_room(len(at_work), cores, spare_bytes()):
                    helpers.append(asyncio.create_task(_run_a_helper(tenant)))
    finally:
        await cancel_all(helpers)


async def _run_a_helper(tenant: Tenant) -> None:
    with surviving_outages():
        await in_a_process(tenant, _help)


async def _help(repository: Repository) -> None:
    backlog, busy_at = Backlog(repository, Stepper(repository)), time.monotonic()
    while time.monotonic() - busy_at < _LINGER_SECONDS and spare_bytes() >= HELPER_BYTES // 2:
        if await backlog.help_once():
            busy_at = time.monotonic()
        else:
            await sleep_unless_cancelled(0.5)
