"""When readings were outside their bounds, and which objects were there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from epcis_repo.history.records import Record
from epcis_repo.history.replay.stated import Span
from epcis_repo.model.readings import Sample
from epcis_repo.model.replies import without_empty
from epcis_repo.model.times import (
    FIRST_MOMENT,
    Millis,
    first_nano,
    format_millis,
    to_millis,
)
from epcis_repo.sensors.replies import ExcursionRow
from epcis_repo.tracing.enclosures import Measured
from epcis_repo.tracing.exposure import Exposure, Reading

Numbers = Callable[[Sample], Sequence[object]]


@dataclass
class Excursion:
    """A time in which one sensor's readings were out of bounds."""

    first: Sample
    end: Millis = FIRST_MOMENT
    recovered: Millis | None = None  # the time of the next reading that was within bounds
    peak: float | None = None  # None if it has only alarms with no value
    beyond: float = -math.inf  # below zero for an alarm whose value was within the bounds
    readings: int = 0
    has_alarm: bool = False
    last_time: Millis = FIRST_MOMENT  # at which a reading outside began
    follows_a_good_reading: bool = False
    may_start_earlier: bool = False  # than the readings that were looked at
    may_end_later: bool = False
    events: dict[bytes, tuple[Millis, Millis]] = field(default_factory=dict)  # with their first and last times outside

    def add(self, sample: Sample) -> None:
        end = sample.end or sample.time
        self.end, self.last_time = max(self.end, end), sample.time
        self.has_alarm |= sample.is_alarm
        first, last = self.events.get(sample.event, (sample.time, end))
        self.events[sample.event] = first, max(last, end)

    def add_value(self, value: float, beyond: float) -> None:
        if self.peak is None or (beyond, value) > (self.beyond, self.peak):
            self.beyond, self.peak = beyond, value

    def overlaps(self, span: tuple[Millis, Millis]) -> bool:
        """It lasts until it has recovered. A period does not include its end."""
        return self.first.time <= span[1] and (span[0] <= self.last_time or span[0] < (self.recovered or self.end))


def numbers_in(sample: Sample) -> list[float]:
    """All that it has, as it was sent and as preprocessing has left it."""
    return [each for each in (*cleaned(sample), sample.original) if isinstance(each, float | int)]


def cleaned(sample: Sample) -> Sequence[object]:
    """What a dead band dropped still counts, since it may be the step across the bound."""
    is_rejected = sample.state == "dropped" and not sample.is_thinned
    return sample.extremes if is_rejected else (sample.value, *sample.extremes)


def find_excursions(samples: list[Sample], least: float, most: float, numbers_of: Numbers = cleaned) -> list[Excursion]:
    """Each device, component and unit is followed apart. One reading outside, or one alarm, marks an instant."""
    found: list[Excursion] = []
    current: dict[tuple[str, ...], Excursion] = {}
    have_been_inside: set[tuple[str, ...]] = set()
    in_order = sorted(samples, key=lambda each: (each.time, _sensor(each)))
    for (time, sensor), group in groupby(in_order, lambda each: (each.time, _sensor(each))):
        together = list(group)
        numbers = [(each, value) for each in together for value in numbers_of(each) if isinstance(value, float | int)]
        outside = [each for each, value in numbers if not least <= value <= most]
        alarms = [each for each in together if each.is_alarm]
        if outside or alarms:
            if sensor not in current:
                current[sensor] = Excursion((outside or alarms)[0], follows_a_good_reading=sensor in have_been_inside)
                found.append(current[sensor])
            current[sensor].readings += len(outside or alarms)
            for each in outside + alarms:
                current[sensor].add(each)
            for _, value in numbers:
                current[sensor].add_value(value, max(least - value, value - most))
        elif numbers:
            have_been_inside.add(sensor)
            if sensor in current and time >= current[sensor].end:
                current.pop(sensor).recovered = time
    return found


def find_hidden(samples: list[Sample], least: float, most: float) -> list[Excursion]:
    """Those of readings that were outside as they were sent, and that preprocessing has dropped or brought inside."""

    def is_outside(value: object) -> bool:
        return isinstance(value, float | int) and not least <= value <= most

    def as_sent(sample: Sample) -> Sequence[object]:
        is_shown = is_outside(sample.original) and any(map(is_outside, cleaned(sample)))
        return () if is_shown else (sample.original,)

    return find_excursions(samples, least, most, as_sent)


def _sensor(sample: Sample) -> tuple[str, ...]:
    return sample.device or sample.subject, sample.component, sample.uom


async def described(
    excursions: list[Excursion], records: list[Record], exposure: Exposure, measured: Measured
) -> list[ExcursionRow]:
    """`records` are the excursions' events."""
    by_id = {record.stored_id: record for record in records}

    def readings_of(excursion: Excursion) -> list[Reading]:
        device = excursion.first.device and exposure.history.name(excursion.first.device)
        events = ((by_id[key], times) for key, times in sorted(excursion.events.items()) if key in by_id)
        return [Reading(record, device, *_span_of(record, *times)) for record, times in events]

    exposed = await exposure.exposed(list(map(readings_of, excursions)), measured)
    return [_row_of(each, names) for each, names in zip(excursions, exposed, strict=True)]


def _row_of(excursion: Excursion, exposed: list[str]) -> ExcursionRow:
    first = excursion.first
    row: ExcursionRow = {
        "start": format_millis(first.time),
        "end": format_millis(excursion.end),
        "recovered": format_millis(excursion.recovered) if excursion.recovered else None,
        "seconds": ((excursion.recovered or excursion.end) - first.time) / 1000,
        "peak": excursion.peak,
        "beyond": None if excursion.peak is None else round(max(excursion.beyond, 0), 9),
        "readings": excursion.readings,
        "uom": first.uom,
        "component": first.component,
        "deviceID": first.device,
        "alarm": excursion.has_alarm,
        "cut": excursion.may_start_earlier or excursion.may_end_later,
        "exposed": exposed,
    }
    return without_empty(row, "uom", "component", "deviceID", "alarm", "cut")


def _span_of(record: Record, first: Millis, last: Millis) -> Span:
    """An event's own time is finer than a reading's."""
    start, end = (record.time if time == to_millis(record.time) else first_nano(time) for time in (first, last))
    return start, end
