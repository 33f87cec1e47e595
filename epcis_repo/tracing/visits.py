"""Dwell times, which count an object also while it is inside a container."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from msgspec import Struct

from epcis_repo.model.cbv import BIZ_STEP, DISPOSITION
from epcis_repo.model.times import Nanos
from epcis_repo.tracing.containment import ContainmentHistory, TraceStep
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.tracer import Tracer

PERCENTILES = (50, 90, 95, 99)


class Visit(Struct):
    """An object's time at one location."""

    location: str
    arrived: str
    left: str | None = None
    seconds: float | None = None


def visits_of(
    history: ContainmentHistory, name: str, steps: Iterable[TraceStep], by_read_point: bool
) -> Iterator[tuple[Nanos, Visit]]:
    """Each with its time of arrival. One ends when the object is seen elsewhere, sets off, or ceases to be."""
    current: tuple[Nanos, Visit] | None = None
    for record, via in steps:
        event = record.event
        assert event is not None
        place = event.read_point if by_read_point else event.biz_location
        sets_off = BIZ_STEP.word(event.biz_step or "") in ("shipping", "departing")
        sets_off |= DISPOSITION.word(event.disposition or "") == "in_transit" and not by_read_point
        ceases = not via and (record.decommissions or name in map(history.identity, event.input_epc_list or ()))
        moved = place and not (current and history.identity(current[1].location) == history.identity(place.id))
        if current and (moved or sets_off or ceases):
            current[1].left, current[1].seconds = event.event_time.text, (record.time - current[0]) / 1e9
            current = None
        if place and moved and not (sets_off or ceases):
            yield (current := (record.time, Visit(place.id, event.event_time.text)))


async def visits(tracer: Tracer, epc: str, by_read_point: bool) -> list[Visit]:
    steps = await tracer.trace(epc)
    return [visit for _, visit in list(visits_of(tracer.history, tracer.history.identity(epc), steps, by_read_point))]


async def dwell_times(
    tracer: Tracer, records: list[TraceEvent], wanted: Callable[[str, str, Nanos], bool], by_read_point: bool
) -> list[dict[str, object]]:
    """Over the objects that `records` name or hold. `wanted` is given a visit's object, location and arrival."""
    history, objects = tracer.history, set[str]()
    for record, names in await tracer.with_contents(records):
        held = [
            child
            for name in names
            for child, _ in history.descendants(name, record.time)
            if not history.is_class(child)
        ]
        objects.update(names, held, map(history.identity, (record.event and record.event.output_epc_list) or ()))
    by_location: defaultdict[str, list[Visit]] = defaultdict(list)
    for name, steps in (await tracer.traces(objects)).items():
        for time, visit in visits_of(history, name, steps, by_read_point):
            if wanted(history.as_written[name], visit.location, time):
                by_location[history.identity(visit.location)].append(visit)
    return [_summary(history.as_written[location], some) for location, some in sorted(by_location.items())]


def _summary(location: str, some: list[Visit]) -> dict[str, object]:
    """Percentiles are by nearest rank, over the visits that have ended."""
    times = sorted(visit.seconds for visit in some if visit.seconds is not None)
    summary: dict[str, object] = {"location": location, "visits": len(times), "stillThere": len(some) - len(times)}
    if times:
        summary |= {"min": times[0], "mean": math.fsum(times) / len(times), "max": times[-1]}
        summary |= {f"p{rank}": times[math.ceil(rank * len(times) / 100) - 1] for rank in PERCENTILES}
    return summary
