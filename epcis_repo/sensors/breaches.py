"""Which of all the series of a sensor type passed a limit."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from msgspec import Struct, field

from epcis_repo.model.errors import QueryParameterError, QueryTooLargeError
from epcis_repo.model.messages import quoted
from epcis_repo.model.periods import period_of
from epcis_repo.model.readings import Subject
from epcis_repo.model.times import Millis, datetime_from_millis, format_utc
from epcis_repo.model.units import base_of
from epcis_repo.sensors.excursions import cleaned
from epcis_repo.sensors.service import ListedSeries, Sensors, SeriesQuery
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


class _Extreme(NamedTuple):
    beyond: float  # zero or less within the bounds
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

    async def find(self) -> tuple[list[Breach], datetime]:
        """The worst comes first. Whatever could not be judged is in the warnings of `asked`."""
        state, through = await self._sensors.read_state()
        listed, warn = (
            await self._sensors.series_of_type(state, self._asked.type, MOST_SERIES + 1),
            self._asked.warnings.add,
        )
        if len(listed) > MOST_SERIES:
            warn(f"Only {MOST_SERIES:,} series were judged.")
        if await self._sensors.has_readings_of_no_series(state, self._asked.type):
            warn("Some readings have no read point and no device, and were not judged. Ask about their objects.")
        uom = self._unit_among({uom for each in listed for uom in each.uoms})
        found = []
        for series in listed[:MOST_SERIES]:
            is_in_time = series.first <= self._asked.end and self._asked.start <= series.last
            if is_in_time and base_of(uom) in map(base_of, series.uoms):
                outside = await self._outside(state, replace(self._asked, subject=series.subject, uom=uom), series)
                found += [_breach(series.subject, uom, outside)] if outside else []
        if not self.judged:
            warn("There are no readings of this type to judge. /sensors/series lists what exists.")
        await self._sensors.warn_of_gaps(self._asked)
        return sorted(found, key=lambda each: -each.beyond), through

    def _unit_among(self, found: set[str]) -> str:
        if self._asked.uom is None and len(found) > 1:
            raise QueryParameterError(
                "The readings are in several units, or some have none. Give the uom of min and max."
            )
        return next(iter(self._asked.units(found).values()), "")

    async def _outside(self, state: RollupState, query: SeriesQuery, series: ListedSeries) -> list[_Extreme]:
        has_expired = max(query.start, series.first) < self._sensors.oldest_kept(STORED[-1])
        needs_readings = series.has_summaries or has_expired or query.type in state.rules or state.uncorrected
        name = quoted(query.subject.name)
        try:
            extremes = await (self._by_readings(state, query) if needs_readings else self._by_rollups(query))
        except QueryTooLargeError:
            query.warnings.add(f"{name} has too many readings to judge. Give a shorter time.")
            return []
        except QueryParameterError:
            query.warnings.add(f"The readings of {name} in this time are in another unit, and were not judged.")
            return []
        self.judged += bool(extremes)
        return [each for each in extremes if each.beyond > 0]

    async def _by_readings(self, state: RollupState, query: SeriesQuery) -> list[_Extreme]:
        """What was outside as it was sent counts, whatever preprocessing has made of it."""
        return [
            each
            for sample in await self._sensors.samples(state, query)
            for each in self._among(
                (*cleaned(sample), sample.original), *_hours(sample.time, sample.end or sample.time)
            )
        ]

    async def _by_rollups(self, query: SeriesQuery) -> list[_Extreme]:
        """Months narrow the search to days, and days to hours, as far as those have not expired."""
        extremes: list[_Extreme] = []
        for resolution in reversed(STORED):
            if extremes and query.start < self._sensors.oldest_kept(resolution):
                break
            totals, _, _ = await self._sensors.totals(query, resolution)
            extremes = [
                each
                for slot in sorted(totals)
                if totals[slot].samples
                for each in self._among((totals[slot].min, totals[slot].max), *period_of(slot.start, resolution))
            ]
            if not (outside := [each for each in extremes if each.beyond > 0]):
                break
            query = replace(query, start=max(query.start, outside[0].start), end=min(query.end, outside[-1].end))
        return extremes

    def _among(self, values: Iterable[object], start: Millis, end: Millis) -> list[_Extreme]:
        numbers = [each for each in values if isinstance(each, float | int)]
        return [_Extreme(max(self._least - each, each - self._most), each, start, end) for each in numbers]


def _hours(start: Millis, end: Millis) -> tuple[Millis, Millis]:
    return period_of(start, STORED[0])[0], period_of(end, STORED[0])[1]


def _breach(subject: Subject, uom: str, outside: list[_Extreme]) -> Breach:
    worst = max(outside)
    start, end = min(each.start for each in outside), max(each.end for each in outside)
    times = (format_utc(datetime_from_millis(each)) for each in (start, end))
    breach = Breach(worst.value, round(worst.beyond, 9), next(times), next(times), uom=uom or None)
    if subject.kind == "readPoint":
        breach.read_point = subject.name
    else:
        breach.device = subject.name
    return breach
