"""The alerts' background jobs. A tenant with no rules has only one read a second, and none while it rests."""

import asyncio
from functools import partial

from epcis_repo.alerts.raising import Alerts
from epcis_repo.alerts.silence import SilenceWatch
from epcis_repo.alerts.store.rules import RuleRecord
from epcis_repo.alerts.watching import OF_GOODS, OF_SENSORS, Watcher, view_of
from epcis_repo.concurrency import being_cancelled, sleep_unless_woken
from epcis_repo.jobs import Job, surviving_outages
from epcis_repo.services.tenants import Tenant

TICK = 1  # second


async def jobs(tenant: Tenant) -> dict[str, Job]:
    is_needed = {view: asyncio.Event() for view in (OF_SENSORS, OF_GOODS)}
    watchers: dict[str, Job] = {view: partial(_watch, tenant, view, is_needed[view]) for view in is_needed}
    return {"alert rules": partial(_keep_rules, tenant, is_needed), **watchers}


async def _watch(tenant: Tenant, view: str, is_needed: asyncio.Event) -> None:
    await is_needed.wait()
    await Watcher(tenant, view).run(tenant.repository.watermark)


async def _keep_rules(tenant: Tenant, is_needed: dict[str, asyncio.Event]) -> None:
    """A tenant that watches for silence never rests."""
    alerts, activity, silence = tenant.part(Alerts), tenant.repository.session.activity, SilenceWatch(tenant)
    before: list[RuleRecord] = []
    while not being_cancelled():
        alerts.has_changed.clear()
        with surviving_outages():
            records = await alerts.rules.all()
            for view in filter(None, map(view_of, records)):
                is_needed[view].set()
            if any(each.rule.silent_seconds or each.outbox for each in records):
                activity.note()
            abandoned, before = [each for each in records if each.outbox and each in before], records
            for record in abandoned:
                with surviving_outages():
                    await alerts.send(record)
            await silence.look(records)
        await sleep_unless_woken(TICK, alerts.has_changed)
        await activity.pause(0)
