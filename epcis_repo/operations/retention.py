"""Deletes the captures that are older than the retention time, and finishes a prune that was interrupted."""

from datetime import timedelta
from functools import partial

from epcis_repo.concurrency import being_cancelled, sleep_unless_cancelled
from epcis_repo.jobs import Job
from epcis_repo.operations.prune import Pruning
from epcis_repo.services.tenants import Tenant
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.tracing.summaries.forgetting import forget_in_a_process

_EVERY = 3600  # seconds


async def retain(tenant: Tenant) -> None:
    """Runs until it is cancelled. The limit moves once a day, so an export seldom meets it."""
    repository, days = tenant.repository, tenant.settings.retention_days
    pruning = Pruning(repository.session)
    while not being_cancelled():
        if days:
            now = await repository.session.time_to_delete_by()
            before = now.replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=days)
            await pruning.hide(before, partial(forget_in_a_process, tenant))
        if (await repository.watermark.state()).first > BEGINNING:
            await pruning.sweep()
        await sleep_unless_cancelled(_EVERY)


async def jobs(tenant: Tenant) -> dict[str, Job]:
    return {"retention": partial(retain, tenant)}
