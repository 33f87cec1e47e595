"""Judges one series against its bounds, and follows each excursion beyond the time that was asked for."""

from dataclasses import dataclass, replace

from epcis_repo.model.errors import QueryTooLargeError
from epcis_repo.model.readings import DAY, HOUR, Sample
from epcis_repo.model.sensors.device_alarms import Alert
from epcis_repo.model.times import FIRST_MOMENT, LAST_MOMENT, Millis, format_millis
from epcis_repo.sensors.bounds.excursions import Excursion, find_excursions, find_hidden, numbers_in
from epcis_repo.sensors.series.query import SeriesQuery
from epcis_repo.sensors.series.reader import SeriesReader
from epcis_repo.tracing.exposure import Exposure

_MARGINS = (DAY, 32 * DAY, LAST_MOMENT)  # by which the time is widened after the first hour, one after the other
_FAULTS = "A device has reported a fault of its own, first at {}, so its readings may be wrong or missing."
_TEXTS = "Some readings are text, first at {}, and were not judged."


@dataclass
class Judgement:
    """What the readings of one time say. Only the excursions reach beyond that time."""

    excursions: list[Excursion]
    hidden: list[Excursion]
    judged: int  # readings with a number
    uom: str

    @property
    def all(self) -> list[Excursion]:
        return self.excursions + self.hidden


class Judge:
    """Answers one question about excursions."""

    def __init__(
        self, reader: SeriesReader, exposure: Exposure | None, query: SeriesQuery, least: float, most: float
    ) -> None:
        """With no `exposure`, goods have only the readings of the events that name them."""
        self._reader = reader
        self._exposure = exposure
        self._query = query
        self._bounds = least, most

    async def judge(self) -> Judgement:
        """An excursion that cannot be followed to both its ends stays marked as cut."""
        read = self._widened(self._query, HOUR, earlier=True, later=True)
        try:
            judgement = await self._judge(read)
        except QueryTooLargeError:
            return await self._judge(self._query)
        for margin in _MARGINS:
            earlier = any(each.may_start_earlier for each in judgement.all)
            later = any(each.may_end_later for each in judgement.all)
            wider = self._widened(read, margin, earlier, later)
            if wider.span == read.span or self._reader.is_behind:
                break
            try:
                judgement = await self._judge(wider)
            except QueryTooLargeError:
                break
            read = wider
        return judgement

    def _widened(self, read: SeriesQuery, margin: int, earlier: bool, later: bool) -> SeriesQuery:
        if earlier:
            read = replace(read, start=Millis(max(self._query.start - margin, FIRST_MOMENT)))
        if later:
            read = replace(read, end=Millis(min(self._query.end + margin, LAST_MOMENT)))
        return read

    async def _judge(self, read: SeriesQuery) -> Judgement:
        asked = self._query.span
        samples = await self._reader.samples(read, self._exposure)
        self._warn(_TEXTS, [each for each in samples if isinstance(each.value, str)])
        measured = [each for each in samples if numbers_in(each)]
        uoms = {each.uom for each in measured if each.overlaps(asked)}
        read = read.with_unit_of_bounds(uoms or {each.uom for each in measured[:1]})
        read.units(uoms)  # only the readings of the asked time give warnings
        measured = read.quiet().in_units([each for each in measured if read.can_convert(each.uom)])
        excursions = find_excursions(measured + await self._alarms(read), *self._bounds)
        judgement = Judgement(
            [each for each in excursions if each.overlaps(asked)],
            [each for each in find_hidden(measured, *self._bounds) if each.overlaps(asked)],
            sum(each.overlaps(asked) and _was_measured(each) for each in measured),
            read.uom or "",
        )
        may_lack_earlier = read.start > FIRST_MOMENT or self._reader.may_be_pruned(read.start)
        for each in judgement.all:
            each.may_start_earlier = may_lack_earlier and not each.follows_a_good_reading
            each.may_end_later = read.end < LAST_MOMENT and each.recovered is None
        return judgement

    async def _alarms(self, read: SeriesQuery) -> list[Sample]:
        """Each as a reading with no value, of the sensor that raised it. A fault gives a warning instead."""
        alarms, faults = [], []
        for each in await self._reader.samples(read.of_alerts(), self._exposure):
            alert = Alert.from_label(each.component)
            if not alert.concerns(read.type, read.component):
                continue
            if alert.is_fault:
                faults.append(each)
            else:
                each.value, each.uom, each.component, each.is_alarm = None, read.uom or "", alert.component, True
                alarms.append(each)
        self._warn(_FAULTS, faults)
        return alarms

    def _warn(self, warning: str, samples: list[Sample]) -> None:
        times = [each.time for each in samples if each.overlaps(self._query.span)]
        if times:
            self._query.gaps.add(warning.format(format_millis(min(times))))


def _was_measured(sample: Sample) -> bool:
    """A value that preprocessing has made up is no evidence."""
    return sample.state != "filled" or sample.original is not None or bool(sample.extremes)
