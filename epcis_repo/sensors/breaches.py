"""Which of all the series of a sensor type passed a limit."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from msgspec import Struct, field

from epcis_repo.model.errors import QueryTooLargeError
from epcis_repo.model.messages import quoted
from epcis_repo.model.periods import period_of
from epcis_repo.model.readings import Subject
from epcis_repo.model.times import Millis, datetime_from_millis, format_utc
from epcis_repo.model.units import base_of
from epcis_repo.sensors.excursions import cleaned
from epcis_repo.sensors.service import Sensors, SeriesQuery
from epcis_repo.sensors.store.rollups import STORED, RollupState

MOST_SERIES = 10_000


class Breach(Struct, omit_defaults=True):
    """A series that had readings outside the bounds, from the first hour that had one to the last."""

    peak: float
    beyond: float
    start: str
    end: str
    read_point: str | None = field(default=None, name="readPoint")
    device: str | None = field(default=None, name="deviceID")
    uom: str | None = None


class _Outside(NamedTuple):
    beyond: float
    value: float
    start: Millis
    end: Millis


class Breaches:
    """Judges each series by its roll-ups, and by its readings where the roll-ups cannot tell."""

    def __init__(self, sensors: Sensors, asked: SeriesQuery, least: float, most: float) -> None:
        """The subject of `asked` is replaced by each series' own. Its time is widened to whole hours."""
        self._sensors = sensors
        self._asked = replace(asked, start=_hours(asked.start, asked.end)[0], end=_hours(asked.start, asked.end)[1])
        self._least, self._most = least, most
        self.judged = 0
        self.is_whole = True

    async def find(self) -> tuple[list[Breach], datetime]:
        """The worst comes first."""
        state, through = await self._sensors.read_state()
        listed = await self._sensors.series_of_type(state, self._asked.type, MOST_SERIES + 1)
        if len(listed) > MOST_SERIES:
            self._leave_out(f"Only {MOST_SERIES:,} series were judged.")
        uom = self._unit_among({uom for each in listed for uom in each.uoms})
        found = []
        for series in listed[:MOST_SERIES]:
            if base_of(uom) in map(base_of, series.uoms):
                query = replace(self._asked, subject=series.subject, uom=uom)
                outside = await self._outside(state, query, series.has_extremes)
                found += [_breach(series.subject, uom, outside)] if outside else []
        if not self.judged:
            self._asked.warnings.add("There are no readings of this type to judge. /sensors/series lists what exists.")
        await self._sensors.warn_of_gaps(self._asked)
        return sorted(found, key=lambda each: -each.beyond), through

    def _unit_among(self, found: set[str]) -> str:
        units = replace(self._asked, has_bounds=True).units(found)
        return next(iter(units.values()), "")

    def _leave_out(self, warning: str) -> None:
        self._asked.warnings.add(warning)
        self.is_whole = False

    async def _outside(self, state: RollupState, query: SeriesQuery, has_extremes: bool) -> list[_Outside]:
        needs_readings = has_extremes or query.type in state.rules or state.uncorrected
        try:
            outside = await (self._by_readings(state, query) if needs_readings else self._by_rollups(query))
        except QueryTooLargeError:
            self._leave_out(f"{quoted(query.subject.name)} has too many readings to judge. Give a shorter time.")
            return []
        self.judged += 1
        return outside

    async def _by_readings(self, state: RollupState, query: SeriesQuery) -> list[_Outside]:
        """What was outside as it was sent counts, whatever preprocessing has made of it."""
        return [
            each
            for sample in await self._sensors.samples(state, query)
            for each in self._among(
                (*cleaned(sample), sample.original), *_hours(sample.time, sample.end or sample.time)
            )
        ]

    async def _by_rollups(self, query: SeriesQuery) -> list[_Outside]:
        """Months narrow the search to days, and days to hours, as far as those have not expired."""
        outside: list[_Outside] = []
        for resolution in reversed(STORED):
            if outside and query.start < self._sensors.oldest_kept(resolution):
                break
            totals, _, _ = await self._sensors.totals(query, resolution)
            outside = [
                each
                for slot in sorted(totals)
                if totals[slot].samples
                for each in self._among((totals[slot].min, totals[slot].max), *period_of(slot.start, resolution))
            ]
            if not outside:
                break
            query = replace(query, start=max(query.start, outside[0].start), end=min(query.end, outside[-1].end))
        return outside

    def _among(self, values: Iterable[object], start: Millis, end: Millis) -> list[_Outside]:
        numbers = [each for each in values if isinstance(each, float | int) and not self._least <= each <= self._most]
        return [_Outside(max(self._least - each, each - self._most), each, start, end) for each in numbers]


def _hours(start: Millis, end: Millis) -> tuple[Millis, Millis]:
    return period_of(start, STORED[0])[0], period_of(end, STORED[0])[1]


def _breach(subject: Subject, uom: str, outside: list[_Outside]) -> Breach:
    worst = max(outside)
    start, end = min(each.start for each in outside), max(each.end for each in outside)
    times = (format_utc(datetime_from_millis(each)) for each in (start, end))
    breach = Breach(worst.value, round(worst.beyond, 9), next(times), next(times), uom=uom or None)
    if subject.kind == "readPoint":
        breach.read_point = subject.name
    else:
        breach.device = subject.name
    return breach
