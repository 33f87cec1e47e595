"""When readings were outside their bounds, and which objects were there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from epcis_repo.model.readings import Sample
from epcis_repo.model.times import FIRST_MOMENT, Millis, datetime_from_millis, first_nano, format_utc, to_millis
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.tracer import Span, Tracer

Numbers = Callable[[Sample], Sequence[object]]


@dataclass
class Excursion:
    """A time in which one sensor's readings were out of bounds."""

    first: Sample
    end: Millis = FIRST_MOMENT
    recovered: Millis | None = None  # the time of the next reading that was within bounds
    peak: float = 0
    beyond: float = 0
    readings: int = 0
    events: dict[bytes, tuple[Millis, Millis]] = field(default_factory=dict)  # with their first and last times outside

    def add(self, sample: Sample, value: float, beyond: float) -> None:
        end = sample.end or sample.time
        self.beyond, self.peak = max((self.beyond, self.peak), (beyond, value))
        self.end, self.readings = max(self.end, end), self.readings + 1
        first, last = self.events.get(sample.event, (sample.time, end))
        self.events[sample.event] = first, max(last, end)


def cleaned(sample: Sample) -> Sequence[object]:
    """What a dead band dropped still counts, since it may be the step across the bound."""
    is_rejected = sample.state == "dropped" and not sample.is_thinned
    return sample.extremes if is_rejected else (sample.value, *sample.extremes)


def find_excursions(samples: list[Sample], least: float, most: float, numbers_of: Numbers = cleaned) -> list[Excursion]:
    """Each device, component and unit is followed apart. An instant is outside if any of its readings is."""
    found: list[Excursion] = []
    current: dict[tuple[str, ...], Excursion] = {}
    in_order = sorted(samples, key=lambda each: (each.time, _sensor(each)))
    for (time, sensor), group in groupby(in_order, lambda each: (each.time, _sensor(each))):
        numbers = [(each, value) for each in group for value in numbers_of(each) if isinstance(value, float | int)]
        outside = [(each, value) for each, value in numbers if not least <= value <= most]
        if outside and sensor not in current:
            found.append(current.setdefault(sensor, Excursion(outside[0][0])))
        for each, value in outside:
            current[sensor].add(each, value, max(least - value, value - most))
        if numbers and not outside and sensor in current and time >= current[sensor].end:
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
    return sample.device, sample.component, sample.uom


async def described(excursions: list[Excursion], records: list[TraceEvent], tracer: Tracer) -> list[dict[str, Any]]:
    """`records` are the excursions' events. What they name was exposed, and what that held at the readings' times."""
    history, by_id = tracer.history, {record.stored_id: record for record in records}
    history.add(records)
    roots = [
        [
            (history.identity(name), *_span_of(record, *times))
            for key, times in sorted(each.events.items())
            if (record := by_id.get(key))
            for name in (*record.objects, *(x.epc_class for x in record.amounts), *filter(None, [record.parent]))
        ]
        for each in excursions
    ]
    await tracer.unpack_during({root for some in roots for root in some})
    rows = []
    for each, some in zip(excursions, roots, strict=True):
        exposed = dict.fromkeys(name for root in some for name in (root[0], *history.held_during(*root)))
        times = {"start": each.first.time, "end": each.end, "recovered": each.recovered}
        sensor = {"uom": each.first.uom, "component": each.first.component, "deviceID": each.first.device}
        rows.append(
            {name: time and format_utc(datetime_from_millis(time)) for name, time in times.items()}
            | {"seconds": ((each.recovered or each.end) - each.first.time) / 1000}
            | {"peak": each.peak, "beyond": round(each.beyond, 9), "readings": each.readings}
            | {name: value for name, value in sensor.items() if value}
            | {"exposed": [history.as_written[name] for name in exposed]}
        )
    return rows


def _span_of(record: TraceEvent, first: Millis, last: Millis) -> Span:
    """An event's own time is finer than a reading's."""
    start, end = (record.time if time == to_millis(record.time) else first_nano(time) for time in (first, last))
    return start, end
