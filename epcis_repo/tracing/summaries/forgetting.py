"""Takes captures out of the summaries just before they are pruned, so that the summaries stay what the events give."""

from contextlib import suppress
from datetime import datetime
from functools import partial

from msgspec.structs import replace

from epcis_repo.model.times import datetime_from_millis, milliseconds
from epcis_repo.services.tenants import Tenant
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.bookmark import OvertakenError
from epcis_repo.tracing.summaries.model import RULES, SummaryProgress
from epcis_repo.tracing.summaries.process import in_a_process
from epcis_repo.tracing.summaries.steps import Stepper
from epcis_repo.tracing.summaries.store import Summaries


async def forget(repository: Repository, before: datetime) -> None:
    """It costs as much as it did to count them. A server that keeps the summaries may do some of the work."""
    summaries, stepper = Summaries(repository.session), Stepper(repository)
    before = datetime_from_millis(milliseconds(before))  # as it is stored
    while True:
        progress = await summaries.progress()
        with suppress(OvertakenError):
            if progress.first == before and not progress.is_forgetting:
                return
            if progress.rules != RULES or not progress.first <= before < progress.at.since:  # nothing can be kept
                await summaries.rebuild(SummaryProgress.starting(before))
            elif progress.first < before and progress.aim is None:
                await summaries.advance(progress, replace(progress, first=before))
            else:
                await stepper.take_step(progress, before)


async def forget_in_a_process(tenant: Tenant, before: datetime) -> None:
    await in_a_process(tenant, partial(forget, before=before))
