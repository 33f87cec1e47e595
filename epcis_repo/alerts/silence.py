"""Raises an alarm when a device or a source has sent nothing for too long, and clears it when it sends again."""

import time
from datetime import datetime, timedelta

from msgspec.structs import replace

from epcis_repo.alerts.deciding import Change, Series, change_for_silence
from epcis_repo.alerts.events import Circumstances
from epcis_repo.alerts.model import SILENCE, Alarm
from epcis_repo.alerts.raising import Alerts
from epcis_repo.alerts.store.rules import RuleRecord
from epcis_repo.alerts.watching import OF_SENSORS, bookmark_of
from epcis_repo.model.times import milliseconds
from epcis_repo.services.tenants import Tenant
from epcis_repo.sources.store import SourceRecord, SourceStore

GRACE_SECONDS = 30  # after a start or an outage, in which devices can send what they have kept
_LONGEST_TICK = 5  # seconds. After a longer one, this server was not listening.


class SilenceWatch:
    """Every server keeps one. The rule's outbox lets only the first of them tell."""

    def __init__(self, tenant: Tenant) -> None:
        self._tenant = tenant
        self._alerts = tenant.part(Alerts)
        self._listening_since = self._looked_at = time.monotonic()

    async def look(self, records: list[RuleRecord]) -> None:
        """Call it each second."""
        records = [each for each in records if each.rule.silent_seconds]
        if time.monotonic() - self._looked_at > _LONGEST_TICK:
            self._listening_since = time.monotonic()
        self._looked_at = time.monotonic()
        if not records:
            return
        known_until = await self._known_until()
        sources = {each.name: each for each in await SourceStore(self._tenant.repository.session).all()}
        for record in await self._doubtful(records, sources):
            current = await self._alerts.settled(record)
            if current:
                [alarm] = (await self._open_alarms([current])).values() or [None]
                until = self._now() if current.rule.source else known_until
                change = self._change(current, alarm, sources.get(current.rule.source or ""), until)
                if change:
                    await self._alerts.tell(current, [(change, Circumstances())])
        self._looked_at = time.monotonic()

    async def _doubtful(self, records: list[RuleRecord], sources: dict[str, SourceRecord]) -> list[RuleRecord]:
        alarms, now = await self._open_alarms(records), self._now()
        return [x for x in records if self._change(x, alarms.get(x.watch), sources.get(x.rule.source or ""), now)]

    async def _open_alarms(self, records: list[RuleRecord]) -> dict[str, Alarm]:
        return {each.watch: each for each in await self._alerts.alarms.open_of(records) if each.series == SILENCE}

    async def _known_until(self) -> datetime:
        """The rules know of every device that was heard before this time."""
        now, latest = self._now(), (await self._tenant.repository.watermark.state()).latest
        since = (await bookmark_of(self._tenant, OF_SENSORS).progress()).since
        return now if since > latest else since

    def _change(
        self, record: RuleRecord, alarm: Alarm | None, source: SourceRecord | None, until: datetime
    ) -> Change | None:
        seconds, heard_at = record.rule.silent_seconds or 0, record.heard_at
        if source and source.heard_at:  # it is noted to the second
            heard_at = max(heard_at, source.heard_at + timedelta(seconds=1))
        if alarm is None and time.monotonic() - self._listening_since < min(seconds, GRACE_SECONDS):
            return None
        series = Series(record.watch, SILENCE, round(seconds * 1000))
        change = change_for_silence(series, alarm, milliseconds(heard_at), milliseconds(until))
        if change and source:
            return change._replace(alarm=replace(change.alarm, read_point=source.source.read_point or ""))
        return change

    def _now(self) -> datetime:
        return self._tenant.repository.session.clock.now()
