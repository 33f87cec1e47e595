"""Judges one series for one rule, as `/sensors/excursions` would, and tells of what has changed."""

from collections.abc import Sequence

from msgspec.structs import replace

from epcis_repo.alerts.deciding import Change, Series, changes_for, without_cause
from epcis_repo.alerts.events import Circumstances
from epcis_repo.alerts.model import Alarm
from epcis_repo.alerts.questions import Question, Said, is_of, series_name
from epcis_repo.alerts.raising import Alerts
from epcis_repo.alerts.store.rules import RuleRecord
from epcis_repo.history.evidence import Evidence
from epcis_repo.history.identity import identity
from epcis_repo.history.store import open_view
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.model.times import Millis
from epcis_repo.sensors.bounds.excursions import Excursion, described
from epcis_repo.sensors.bounds.judging import Judge
from epcis_repo.sensors.series.query import SeriesQuery
from epcis_repo.sensors.series.reader import SeriesReader
from epcis_repo.sensors.series.surroundings import Around
from epcis_repo.services.tenants import Tenant
from epcis_repo.tracing.exposure import Exposure


async def judge_for(tenant: Tenant, record: RuleRecord, question: Question, said: Said) -> None:
    alerts = tenant.part(Alerts)
    while current := await alerts.settled(record):
        reader = await SeriesReader.open(tenant.repository, EVERYTHING, tenant.settings.max_read_events)
        if await _Hearing(tenant, current, question, said, reader).hold():
            return


class _Hearing:
    def __init__(
        self, tenant: Tenant, record: RuleRecord, question: Question, said: Said, reader: SeriesReader
    ) -> None:
        rule = record.rule
        self._tenant = tenant
        self._alerts = tenant.part(Alerts)
        self._record = record
        self._said = said
        self._reader = reader
        self._query = SeriesQuery(question.subject, rule.kind, *question.span, rule.uom, rule.component)
        self._series = Series(record.watch, series_name(question.subject), round(rule.for_seconds * 1000))

    async def hold(self) -> bool:
        """False if it must be held again."""
        rule, query = self._record.rule, self._query
        exposure = await self._exposure() if rule.epc else None
        excursions = (await Judge(self._reader, exposure, query, *rule.bounds).judge()).excursions
        if rule.subject is None and query.subject.kind != "deviceID":  # a device has its own series
            excursions = [each for each in excursions if not each.first.device]
        await self._reader.add_warnings(query)
        gaps = [*sorted(query.gaps), *(exposure.warnings if exposure and exposure.is_incomplete else ())]
        await self._alerts.rules.warn(self._record, gaps)
        since = min([query.start, *(each.first.time for each in excursions)])
        alarms = await self._alerts.alarms.lasting_until(self._series.watch, self._series.name, since)
        changes = changes_for(self._series, excursions, alarms, self._when_the_goods_left)
        if not (self._reader.is_behind or (exposure and exposure.is_incomplete)):
            changes += without_cause(alarms, excursions, query.span, self._next_reading)
        if not changes:
            return True
        return await self._alerts.tell(self._record, await self._with_circumstances(changes, exposure))

    def _when_the_goods_left(self, alarm: Alarm) -> Millis | None:
        """Their room's sensor goes on reading, and its readings no longer belong to them."""
        return self._next_reading(alarm) if self._record.rule.epc else None

    def _next_reading(self, alarm: Alarm) -> Millis | None:
        """Of its sensor, among the news, and about no other goods."""
        times = []
        for sensor, heard in self._said:
            is_there = alarm.device or identity(sensor.read_point) == identity(alarm.read_point)
            if is_of(alarm, sensor) and is_there and not (sensor.goods or heard.needs_judging):
                times += [each for each in (heard.first, heard.last) if alarm.last < each <= self._query.end]
        return min(times, default=None)

    async def _exposure(self) -> Exposure:
        repository = self._tenant.repository
        source = await open_view(repository, EVERYTHING, self._tenant.settings.max_read_events)
        return Exposure(Evidence(source), source, await repository.master_data.places())

    async def _with_circumstances(
        self, changes: Sequence[Change], exposure: Exposure | None
    ) -> list[tuple[Change, Circumstances]]:
        told: list[Excursion] = [x.excursion for x in changes if x.excursion and (x.raises or x.clears)]
        if not told:
            return [(each, Circumstances()) for each in changes]
        exposure = exposure or await self._exposure()
        records = await exposure.source.by_stored_ids(list({key for each in told for key in each.events}))
        rows = await described(
            told, records, exposure, Around(self._query, exposure, self._reader.own_samples).measured
        )
        exposed = {id(each): row["exposed"] for each, row in zip(told, rows, strict=True)}
        read_points = {each.stored_id: each.place.read_point for each in records}
        warnings = exposure.warnings if exposure.is_incomplete else []
        found = []
        for change in changes:
            first = change.excursion.first.event if change.excursion else b""
            alarm = replace(change.alarm, read_point=change.alarm.read_point or read_points.get(first, ""))
            found.append((change._replace(alarm=alarm), Circumstances(exposed.get(id(change.excursion), ()), warnings)))
        return found
