"""Dwell times, which count goods also while they are inside a container."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple, NotRequired, TypedDict

from epcis_repo.history.evidence import Evidence
from epcis_repo.history.records import Record
from epcis_repo.history.replay.chronicle import Visit
from epcis_repo.history.replay.stories import Asked, Story
from epcis_repo.model.events.lots import is_product
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.replies import Time
from epcis_repo.model.times import LATEST, Nanos
from epcis_repo.tracing.contents import goods_in


class Dwell(NamedTuple):
    """What the statistics need of a visit."""

    location: str
    arrival: Nanos
    seconds: float | None  # None while it lasts


Durations = dict[str, Counter[float | None]]  # for each location, how many visits took each time


class VisitRow(TypedDict):
    """One visit. It has no `left` while it lasts."""

    location: str
    arrived: Time
    left: Time | None
    seconds: float | None


class DwellRow(TypedDict):
    """The seconds that the visits to one location took. Percentiles are by nearest rank, of those that have ended."""

    location: str
    visits: int
    stillThere: int
    min: NotRequired[float]
    mean: NotRequired[float]
    max: NotRequired[float]
    p50: NotRequired[float]
    p90: NotRequired[float]
    p95: NotRequired[float]
    p99: NotRequired[float]


def _seconds_of(visit: Visit) -> float | None:
    return None if visit.end == LATEST else (visit.end - visit.start) / 1e9


def stays_in(story: Story, by_read_point: bool) -> Iterator[Dwell]:
    visits = (each for each in story.visits if each.by_read_point == by_read_point)
    return (Dwell(each.location, each.start, _seconds_of(each)) for each in visits)


async def visits_of(evidence: Evidence, name: str, by_read_point: bool) -> list[VisitRow]:
    await evidence.follow([name])
    story = await evidence.think(lambda: evidence.history.story(name, Asked()))
    visits = sorted(story.visits, key=lambda each: (each.start, each.end))
    return [
        {"location": each.location, "arrived": each.arrived, "left": each.left, "seconds": _seconds_of(each)}
        for each in visits
        if each.by_read_point == by_read_point
    ]


async def stays_from_events(
    evidence: Evidence, records: list[Record], is_wanted: Callable[[str], bool], by_read_point: bool
) -> Counter[Dwell]:
    """All visits of the goods that these events name or hold. Nothing tells when goods with no lot have left."""
    history, names = evidence.history, await goods_in(evidence, records)

    def wanted() -> list[str]:
        products = {name for name in history.classes if is_product(name)}
        return [name for name in names if name not in products and is_wanted(name)]

    goods = await evidence.think(wanted)
    await evidence.follow(goods)

    def count() -> Counter[Dwell]:
        stays = Counter[Dwell]()
        for alike in history.alike(goods):
            for stay in stays_in(history.story(alike[0], Asked()), by_read_point):
                stays[stay] += len(alike)
        return stays

    return await evidence.think(count)


def durations_of(stays: Iterable[tuple[tuple[str, int, float | None], int]], start: Nanos, end: Nanos) -> Durations:
    """Of the visits that began from `start` to `end`. Each comes with its count, which is below 0 for a correction."""
    durations: Durations = defaultdict(Counter)
    for (location, arrival, seconds), count in stays:
        if start <= arrival <= end:
            durations[location][seconds] += count
    return durations


def dwell_times(durations: Durations) -> list[DwellRow]:
    """A location that is written in two ways has one row, under its URN."""
    labels, merged = dict[str, str](), defaultdict[str, Counter[float | None]](Counter)
    for location, counts in sorted(durations.items()):
        if counts := +counts:
            labels[link := as_link(location)] = location
            merged[link].update(counts)
    return [_row_of(labels[link], counts) for link, counts in sorted(merged.items())]


def _row_of(location: str, counts: Mapping[float | None, int]) -> DwellRow:
    times = sorted(seconds for seconds in counts if seconds is not None)
    ranks = list(accumulate(map(counts.__getitem__, times)))
    row = DwellRow(location=location, visits=ranks[-1] if ranks else 0, stillThere=counts.get(None, 0))
    if times:
        mean = math.fsum(seconds * counts[seconds] for seconds in times) / ranks[-1]
        p50, p90, p95, p99 = (times[bisect_left(ranks, math.ceil(each * ranks[-1] / 100))] for each in (50, 90, 95, 99))
        row |= {"min": times[0], "mean": mean, "max": times[-1], "p50": p50, "p90": p90, "p95": p95, "p99": p99}
    return row
