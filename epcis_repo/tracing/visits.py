"""Dwell times, which count an object also while it is inside a container."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

from msgspec import Struct

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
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


class Stay(NamedTuple):
    """What the statistics need of a visit."""

    location: str
    arrival: Nanos
    seconds: float | None  # None while it lasts


Durations = dict[str, Counter[float | None]]  # for each location, how many visits took each time


def visits_of(
    history: ContainmentHistory, name: str, steps: Iterable[TraceStep], by_read_point: bool, begun: Stay | None = None
) -> Iterator[tuple[Nanos, Visit]]:
    """Each with its time of arrival. One ends when the object is seen elsewhere, sets off, or ceases to be.

    `begun` is the visit that was under way before these steps.
    """
    current = (begun.arrival, Visit(begun.location, "")) if begun else None
    if current:
        yield current
    for record, via in steps:
        event = record.event
        assert event is not None
        place = event.read_point if by_read_point else event.biz_location
        sets_off = record.step in ("shipping", "departing") or (
            record.disposition == "in_transit" and not by_read_point
        )
        ceases = (record.decommissions and not via) or (record.inputs and (name, *via)[-1] in history.used_by(record))
        moved = place and not (current and _is_same(history, current[1].location, place.id))
        if current and (moved or sets_off or ceases):
            current[1].left, current[1].seconds = event.event_time.text, (record.time - current[0]) / 1e9
            current = None
        if place and moved and not (sets_off or ceases):
            yield (current := (record.time, Visit(place.id, event.event_time.text)))


def _is_same(history: ContainmentHistory, one: str, other: str) -> bool:
    return one == other or history.identity(one) == history.identity(other)


async def visits(tracer: Tracer, epc: str, by_read_point: bool) -> list[Visit]:
    steps = await tracer.trace(epc)
    return [visit for _, visit in list(visits_of(tracer.history, tracer.history.identity(epc), steps, by_read_point))]


def stays_of(
    history: ContainmentHistory, name: str, steps: Iterable[TraceStep], by_read_point: bool, begun: Stay | None = None
) -> list[Stay]:
    found = list(visits_of(history, name, steps, by_read_point, begun))
    return [Stay(visit.location, arrival, visit.seconds) for arrival, visit in found]


async def stays_in(
    tracer: Tracer, records: list[TraceEvent], is_wanted: Callable[[str], bool], by_read_point: bool
) -> Counter[Stay]:
    """Read from the events: all visits of the objects that `records` name or hold."""
    history = tracer.history
    objects = [name for name in await tracer.objects_in(records) if is_wanted(history.as_written[name])]
    await tracer.read_traces(objects)

    def count() -> Counter[Stay]:
        stays = Counter[Stay]()
        for names in history.alike(objects):
            for stay in stays_of(history, names[0], history.steps(names[0], EARLIEST, LATEST), by_read_point):
                stays[stay] += len(names)
        return stays

    return await in_thread_if_large(len(objects) * 2000, count)


def durations_of(stays: Iterable[tuple[tuple[str, int, float | None], int]], start: Nanos, end: Nanos) -> Durations:
    """Of the visits that began from `start` to `end`. Each comes with its count, which is below 0 for a correction."""
    durations: Durations = defaultdict(Counter)
    for (location, arrival, seconds), count in stays:
        if start <= arrival <= end:
            durations[location][seconds] += count
    return durations


def dwell_times(durations: Durations) -> list[dict[str, object]]:
    """A location that is written in two ways has one row, under its URN."""
    labels, merged = dict[str, str](), defaultdict[str, Counter[float | None]](Counter)
    for location, counts in sorted(durations.items()):
        if counts := +counts:
            labels[link := as_link(location)] = location
            merged[link].update(counts)
    return [{"location": labels[link], **_figures(counts)} for link, counts in sorted(merged.items())]


def _figures(counts: Mapping[float | None, int]) -> dict[str, object]:
    """Percentiles are by nearest rank, over the visits that have ended."""
    times = sorted(seconds for seconds in counts if seconds is not None)
    ranks = list(accumulate(map(counts.__getitem__, times)))
    figures: dict[str, object] = {"visits": ranks[-1] if ranks else 0, "stillThere": counts.get(None, 0)}
    if times:
        mean = math.fsum(seconds * counts[seconds] for seconds in times) / ranks[-1]
        figures |= {"min": times[0], "mean": mean, "max": times[-1]}
        figures |= {f"p{each}": times[bisect_left(ranks, math.ceil(each * ranks[-1] / 100))] for each in PERCENTILES}
    return figures
