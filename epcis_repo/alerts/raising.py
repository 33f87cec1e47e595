"""Raises and clears alarms through their rule's outbox, so that each is told once, by whichever server."""

import asyncio
from collections.abc import Iterable

import msgspec
from msgspec import Raw, Struct

from epcis_repo.alerts.deciding import Change
from epcis_repo.alerts.events import Circumstances, events_for
from epcis_repo.alerts.model import Alarm
from epcis_repo.alerts.store.rules import AlarmStore, RuleRecord, RuleStore
from epcis_repo.model.refusals import Sender
from epcis_repo.services.tenants import Tenant
from epcis_repo.settings import MIB

_ENOUGH_BYTES = 4 * MIB  # of events, for one outbox


class _Outbox(Struct):
    alarms: list[Alarm]
    events: list[Raw]


class Alerts:
    """One tenant's rules and alarms, in one process."""

    def __init__(self, tenant: Tenant) -> None:
        self.rules = RuleStore(tenant.repository.session)
        self.alarms = AlarmStore(tenant.repository.session)
        self.has_changed = asyncio.Event()  # it wakes the background job
        self._capture = tenant.capture

    async def settled(self, record: RuleRecord) -> RuleRecord | None:
        """The rule as it is now, with an empty outbox. None if it is gone, or watches something else."""
        while True:
            current = await self.rules.get(record.name)
            if current and current.outbox:
                await self.send(current)
            else:
                return current if current and current.watch == record.watch else None

    async def tell(self, record: RuleRecord, changes: Iterable[tuple[Change, Circumstances]]) -> bool:
        """False if they must be worked out again, since the rule's alarms have changed or not all had room."""
        outbox, size, is_all = _Outbox([], []), 0, True
        for change, circumstances in changes:
            if size > _ENOUGH_BYTES:
                is_all = False
                break
            events = list(events_for(change, record.name, record.rule, circumstances))
            outbox.alarms.append(change.alarm)
            outbox.events += map(Raw, events)
            size += sum(map(len, events))
        changed = await self.rules.replace_outbox(record, msgspec.json.encode(outbox))
        if changed:
            await self.send(changed)
        return is_all and changed is not None

    async def send(self, record: RuleRecord) -> None:
        outbox = msgspec.json.decode(record.outbox or b"", type=_Outbox)
        await self.alarms.save(outbox.alarms, record.version)
        if outbox.events:
            await self._capture.own_events(list(map(bytes, outbox.events)), Sender(f"the alert {record.name}"))
        await self.rules.replace_outbox(record, None)
