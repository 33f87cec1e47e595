"""The sources' background job: it reads their topics, and sends what their outboxes hold when that is due."""

from contextlib import suppress
from datetime import timedelta
from functools import partial

from epcis_repo.concurrency import being_cancelled, sleep_unless_woken
from epcis_repo.jobs import Job, surviving_outages
from epcis_repo.model.errors import NoSuchNameError
from epcis_repo.services.tenants import Tenant
from epcis_repo.sources.intake import Intake
from epcis_repo.sources.store import SourceRecord
from epcis_repo.sources.topics import TopicReaders

TICK = 1  # second
_WHILE_HOLDING = 0.2  # seconds
_BY_A_WRONG_CLOCK = timedelta(minutes=2)


async def jobs(tenant: Tenant) -> dict[str, Job]:
    return {"sources": partial(_run, tenant)}


async def _run(tenant: Tenant) -> None:
    """A tenant with a topic never rests, since its lease would run out."""
    intake, activity, readers = tenant.part(Intake), tenant.repository.session.activity, TopicReaders(tenant)
    try:
        while not being_cancelled():
            records = []
            with surviving_outages():
                intake.has_work.clear()
                records = await intake.sources.with_work()
                await readers.keep_to([each for each in records if each.session])
                await _send_those_due(tenant, records)
            if records:
                activity.note()
            await activity.pause(_WHILE_HOLDING)
            if not any(each.outbox for each in records):
                await sleep_unless_woken(TICK - _WHILE_HOLDING, intake.has_work)
    finally:
        await readers.stop()


async def _send_those_due(tenant: Tenant, records: list[SourceRecord]) -> None:
    now = tenant.repository.session.clock.now()
    for record in records:
        if record.due_at and not now < record.due_at < now + _BY_A_WRONG_CLOCK:
            with surviving_outages(), suppress(NoSuchNameError):
                await tenant.part(Intake).send_held(record.name)
