"""The lowest and highest readings of a series in a time, from the cheapest source that has them.

Those are the stored roll-ups and the backlog's totals, or else the readings themselves.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.model.readings import HOUR, Sample
from epcis_repo.model.times import Millis
from epcis_repo.sensors.bounds.excursions import numbers_in
from epcis_repo.sensors.rollups.totals import Slot, Totals
from epcis_repo.sensors.series.query import SeriesQuery
from epcis_repo.sensors.series.reader import SeriesReader
from epcis_repo.sensors.store.pruned import PRUNED
from epcis_repo.sensors.store.rollup_deltas import RollupDelta, SeriesKey, SeriesSummary
from epcis_repo.sensors.store.rollups import STORED, RollupState
from epcis_repo.store.commit.ledger import MILLISECOND

Span = tuple[Millis, Millis]


class Extremes(NamedTuple):
    """What one sensor read in some whole hours."""

    start: Millis
    end: Millis
    uom: str
    component: str
    numbers: Sequence[float]  # the lowest and the highest among them
    has_text: bool


IsNotable = Callable[[Extremes], bool]


def whole_hours(start: Millis, end: Millis) -> Span:
    return period_of(start, Resolution.HOUR)[0], period_of(end, Resolution.HOUR)[1]


class ExtremesFinder:
    """Serves one request, for any number of series."""

    def __init__(self, reader: SeriesReader, oldest_kept: Callable[[Resolution], Millis]) -> None:
        self._reader = reader
        self._oldest_kept = oldest_kept
        # Whole captures that came after the snapshot may be seen too, which does an extreme no harm.
        self._state = reader.state._replace(until=datetime.max.replace(tzinfo=UTC))
        self._recent: dict[SeriesKey, list[Extremes]] = {}
        self._declared: dict[SeriesKey, list[Millis]] = {}  # the hours whose totals may count a withdrawn reading

    async def take_backlog(self, delta: RollupDelta) -> None:
        for (key, slot), totals in delta.hours.items():
            self._recent.setdefault(key, []).append(_of_totals(slot, totals, Resolution.HOUR))
        until = self._reader.scope.snapshot.last + MILLISECOND
        for key, hour in await self._reader.readings.hours_with_declarations(delta, until):
            self._declared.setdefault(key, []).append(hour)

    async def find(self, query: SeriesQuery, summary: SeriesSummary, is_notable: IsNotable) -> list[Extremes]:
        """The query's time is whole hours. What is notable is narrowed down to its hours."""
        key = query.subject, query.type
        has_expired = max(query.start, summary.first) < self._oldest_kept(STORED[-1])
        if summary.has_summaries or has_expired or query.type in self._state.rules:
            await self._warn_of_pruned(query)
            return await self._from_readings(query, is_notable)
        declared = [hour for hour in self._declared.get(key, ()) if query.start <= hour <= query.end]
        if not declared:
            return await self._from_totals(key, query.span, is_notable)
        start, end = min(declared), Millis(max(declared) + HOUR - 1)
        return [
            *await self._from_totals(key, (query.start, Millis(start - 1)), is_notable),
            *await self._from_readings(replace(query, start=start, end=end), is_notable),
            *await self._from_totals(key, (Millis(end + 1), query.end), is_notable),
        ]

    async def _warn_of_pruned(self, query: SeriesQuery) -> None:
        """The totals of pruned events lack a report's own extremes, and whatever preprocessing dropped."""
        if self._reader.may_be_pruned(query.start):
            pruned = await self._reader.rollups.summary(PRUNED, query.subject, query.type)
            if pruned and pruned.overlaps(query.span):
                self._reader.warn_if_pruned(query)

    async def _from_readings(self, query: SeriesQuery, is_notable: IsNotable) -> list[Extremes]:
        found = list(map(_of_sample, await self._reader.own_samples(query)))
        return found + await self._stored(PRUNED, (query.subject, query.type), query.span, is_notable)

    async def _from_totals(self, key: SeriesKey, span: Span, is_notable: IsNotable) -> list[Extremes]:
        if span[0] > span[1]:
            return []
        recent = [each for each in self._recent.get(key, ()) if span[0] <= each.start <= span[1]]
        return recent + await self._stored(self._state, key, span, is_notable)

    async def _stored(
        self, state: RollupState, key: SeriesKey, span: Span, is_notable: IsNotable, resolution: Resolution = STORED[-1]
    ) -> list[Extremes]:
        """Months narrow the search to days, and days to hours, as far as those have not expired."""
        totals = await self._reader.rollups.totals(state, key, resolution, period_of(span[0], resolution)[0], span[1])
        periods = [_of_totals(slot, each, resolution) for slot, each in totals.items() if each.count]
        if resolution is STORED[0]:
            return periods
        finer = STORED[STORED.index(resolution) - 1]
        found, notable, edges = [], [], set[Span]()
        for each in periods:
            if max(each.start, span[0]) < self._oldest_kept(finer):
                found.append(each)
            elif is_notable(each):
                notable.append(each)
            elif span[0] <= each.start and each.end <= span[1]:
                found.append(each)
            else:
                edges.add((each.start, each.end))
        # A period that reaches beyond the span does not show that the span itself has any readings.
        closer = set[Span]() if any(each.numbers for each in found) else edges
        if notable:
            closer.add((min(each.start for each in notable), max(each.end for each in notable)))
        for start, end in closer:
            found += await self._stored(state, key, (max(start, span[0]), min(end, span[1])), is_notable, finer)
        return found


def _of_totals(slot: Slot, totals: Totals, resolution: Resolution) -> Extremes:
    numbers = (totals.min, totals.max) if totals.samples else ()
    return Extremes(*period_of(slot.start, resolution), slot.uom, slot.component, numbers, bool(totals.texts))


def _of_sample(sample: Sample) -> Extremes:
    hours = whole_hours(sample.time, sample.end or sample.time)
    return Extremes(*hours, sample.uom, sample.component, numbers_in(sample), isinstance(sample.value, str))
