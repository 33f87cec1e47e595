"""When readings were outside their bounds, and which objects were there."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from epcis_repo.model.readings import Sample
from epcis_repo.model.times import FIRST_MOMENT, Millis, datetime_from_millis, format_utc
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.tracer import Tracer


@dataclass
class Excursion:
    """A time in which one sensor's readings were out of bounds."""

    first: Sample
    end: Millis = FIRST_MOMENT
    recovered: Millis | None = None  # the time of the next reading that was within bounds
    peak: float = 0
    beyond: float = 0
    readings: int = 0
    events: set[bytes] = field(default_factory=set)


def find_excursions(samples: list[Sample], least: float, most: float) -> list[Excursion]:
    """Each device, component and unit is followed apart. An instant is outside if any of its readings is."""
    found: list[Excursion] = []
    current: dict[tuple[str, ...], Excursion] = {}
    usable = sorted((each for each in samples if each.state != "dropped"), key=lambda each: (each.time, _sensor(each)))
    for (time, sensor), group in groupby(usable, lambda each: (each.time, _sensor(each))):
        numbers = [
            (each, value) for each in group for value in (each.value, *each.extremes) if isinstance(value, float | int)
        ]
        outside = [(each, value) for each, value in numbers if not least <= value <= most]
        if outside and sensor not in current:
            found.append(current.setdefault(sensor, Excursion(outside[0][0])))
        for each, value in outside:
            excursion = current[sensor]
            excursion.beyond, excursion.peak = max(
                (excursion.beyond, excursion.peak), (max(least - value, value - most), value)
            )
            excursion.end, excursion.readings = time, excursion.readings + 1
            excursion.events.add(each.event)
        if numbers and not outside and sensor in current:
            current.pop(sensor).recovered = time
    return found


def _sensor(sample: Sample) -> tuple[str, ...]:
    return sample.device, sample.component, sample.uom


async def described(excursions: list[Excursion], records: list[TraceEvent], tracer: Tracer) -> list[dict[str, Any]]:
    """`records` are the excursions' events. What they name, and what that held, was exposed."""
    history = tracer.history
    named = {record.stored_id: (record, names) for record, names in await tracer.with_contents(records)}
    rows = []
    for each in excursions:
        exposed: dict[str, None] = {}
        for record, names in (named[key] for key in sorted(each.events) if key in named):
            exposed |= dict.fromkeys(
                [*names, *(child for name in names for child, _ in history.descendants(name, record.time))]
            )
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
