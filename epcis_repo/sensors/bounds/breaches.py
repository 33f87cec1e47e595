"""Which of all the series of a sensor type passed a limit, or raised an alarm."""

from dataclasses import replace
from typing import NamedTuple

from epcis_repo.model.errors import QueryParameterError, QueryTooLargeError
from epcis_repo.model.messages import quoted
from epcis_repo.model.readings import Subject
from epcis_repo.model.sensors.device_alarms import ALERTS_TYPE, Alert
from epcis_repo.model.sensors.units import convert
from epcis_repo.model.times import format_millis
from epcis_repo.sensors.bounds.extremes import Extremes, ExtremesFinder, whole_hours
from epcis_repo.sensors.replies import Breach
from epcis_repo.sensors.series.query import SeriesQuery
from epcis_repo.sensors.series.reader import SeriesReader
from epcis_repo.sensors.store.rollup_deltas import SeriesSummary

MOST_SERIES = 10_000
_NO_SERIES = Subject("", "")


class _Outside(NamedTuple):
    beyond: float
    value: float
    evidence: Extremes


class Breaches:
    """Answers one question. Whatever could not be judged is in the gaps of that question."""

    def __init__(
        self, reader: SeriesReader, finder: ExtremesFinder, asked: SeriesQuery, least: float, most: float
    ) -> None:
        """The subject of `asked` is replaced by each series' own. Its time is widened to whole hours."""
        start, end = whole_hours(*asked.span)
        self.asked = replace(asked, start=start, end=end)
        self.judged: set[Subject] = set()
        self._reader = reader
        self._finder = finder
        self._least, self._most = least, most

    async def find(self) -> list[Breach]:
        """The worst comes first."""
        await self._finder.take_backlog((await self._reader.backlog()).delta)
        measuring, alerting = await self._series_of(self.asked.type), await self._series_of(ALERTS_TYPE)
        uoms = {uom for each in measuring.values() for uom in each.uoms}
        self.asked = self.asked.with_unit_of_bounds(uoms)
        self.asked.quiet().units(uoms - {""})  # refuses a uom that fits no series
        found = []
        for subject, summary in (alerting | measuring).items():
            query = replace(self.asked, subject=subject)
            outside, alarms = [], []
            try:
                if subject in alerting:
                    alarms = await self._alarms(query, alerting[subject])
                if subject in measuring:
                    outside = await self._outside(query, summary)
            except QueryTooLargeError:
                query.gaps.add(f"{quoted(summary.as_written)} has too many readings to judge. Give a shorter time.")
            if outside or alarms:
                self.judged.add(subject)
                found.append(self._breach(subject._replace(name=summary.as_written), outside, alarms))
        return sorted(found, key=lambda each: -(each.beyond or 0))

    async def _series_of(self, kind: str) -> dict[Subject, SeriesSummary]:
        """Those that reach into the time, in the roll-ups or in the backlog."""
        found = await self._reader.rollups.summaries(self._reader.state, kind, self.asked.span, MOST_SERIES + 1)
        for (subject, its_kind), recent in (await self._reader.backlog()).delta.summaries.items():
            if its_kind != kind:
                continue
            if subject in found:
                found[subject].add(recent)
            elif recent.overlaps(self.asked.span):
                found[subject] = recent
        if len(found) > MOST_SERIES:
            self.asked.gaps.add(f"Only {MOST_SERIES:,} series were judged.")
        if found.pop(_NO_SERIES, None):
            self.asked.gaps.add(
                "Some readings have no read point and no device, and were not judged. Ask about their objects."
            )
        return dict(list(found.items())[:MOST_SERIES])

    async def _outside(self, query: SeriesQuery, summary: SeriesSummary) -> list[_Outside]:
        name = quoted(summary.as_written)
        evidence = await self._finder.find(query, summary, self._is_notable)
        evidence = [each for each in evidence if query.component in (None, each.component)]
        if any(each.has_text for each in evidence):
            query.gaps.add(f"Some readings of {name} are text, and were not judged.")
        try:
            units = query.units({each.uom for each in evidence if each.numbers})
        except QueryParameterError:
            query.gaps.add(f"The readings of {name} in this time are in another unit, and were not judged.")
            return []
        if units:
            self.judged.add(query.subject)
        return [outside for each in evidence if each.uom in units for outside in self._outside_in(each)]

    def _is_notable(self, evidence: Extremes) -> bool:
        if self.asked.component not in (None, evidence.component):
            return False
        if evidence.has_text or not self.asked.can_convert(evidence.uom):
            return True
        return bool(self._outside_in(evidence))

    def _outside_in(self, evidence: Extremes) -> list[_Outside]:
        unit = self.asked.uom or ""
        values = [convert(each, evidence.uom or unit, unit) for each in evidence.numbers]
        found = [_Outside(max(self._least - each, each - self._most), each, evidence) for each in values]
        return [each for each in found if each.beyond > 0]

    async def _alarms(self, query: SeriesQuery, summary: SeriesSummary) -> list[Extremes]:
        """A fault gives a warning instead."""

        def is_concerned(evidence: Extremes) -> bool:
            return Alert.from_label(evidence.component).concerns(query.type, query.component)

        alarms = []
        for each in filter(is_concerned, await self._finder.find(query.of_alerts(), summary, is_concerned)):
            if Alert.from_label(each.component).is_fault:
                name = quoted(summary.as_written)
                query.gaps.add(f"A fault was reported for {name}, so its readings may be wrong or missing.")
            else:
                alarms.append(each)
        return alarms

    def _breach(self, subject: Subject, outside: list[_Outside], alarms: list[Extremes]) -> Breach:
        periods = [each.evidence for each in outside] + alarms
        start = format_millis(min(each.start for each in periods))
        end = format_millis(max(each.end for each in periods))
        breach = Breach(None, None, start, end, uom=self.asked.uom or None, alarm=bool(alarms))
        if outside:
            worst = max(outside, key=lambda each: (each.beyond, each.value))
            breach.peak, breach.beyond = worst.value, round(worst.beyond, 9)
        if subject.kind == "readPoint":
            breach.read_point = subject.name
        else:
            breach.device = subject.name
        return breach
