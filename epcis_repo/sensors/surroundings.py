"""Gathers the readings that belong to some goods, from all that was around them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter

from epcis_repo.history.evidence import batched, widen
from epcis_repo.history.identity import identity
from epcis_repo.history.replay.stated import Span, merged_spans
from epcis_repo.model.readings import Group, Sample
from epcis_repo.model.times import first_nano, last_nano, to_millis
from epcis_repo.sensors.series_query import SeriesQuery
from epcis_repo.tracing.exposure import Exposure, Times

Read = Callable[[SeriesQuery, Group], Awaitable[list[Sample]]]


async def samples_around(query: SeriesQuery, exposure: Exposure, read: Read) -> list[Sample]:
    """One that belongs to the goods in two ways is given twice."""
    span = first_nano(query.start), last_nano(query.end)
    around = await exposure.surroundings(query.subject.name, span)

    async def within(kind: str, times: Times) -> list[Sample]:
        found = []
        for names, _, start, end in batched(_by_hull(times), []):
            group = Group(kind, tuple(exposure.history.written[name] for name in names))
            samples = await read(replace(query, start=to_millis(start), end=to_millis(end)), group)
            found += await exposure.think(partial(_within, samples, times))
        return found

    at_places = [each for kind in ("readPoint", "bizLocation") for each in await within(kind, around.places)]
    samples = await within("epc", around.named) + await within("deviceID", around.devices)
    samples += await _of_the_place([each for each in at_places if not each.names_goods], exposure)
    if identity(query.subject.name) not in exposure.history.classes:  # an object's surroundings follow one another
        for each in samples:
            each.subject = ""
    return samples


def _by_hull(times: Times) -> dict[Span, list[str]]:
    names = defaultdict[Span, list[str]](list)
    for name, spans in times.items():
        if spans:
            names[min(start for start, _ in spans), max(end for _, end in spans)].append(name)
    return names


def _within(samples: list[Sample], times: Times) -> list[Sample]:
    spans = {name: merged_spans(times[name]) for name in {each.subject for each in samples}}

    def is_within(sample: Sample) -> bool:
        some = spans[sample.subject]
        index = bisect_left(some, first_nano(sample.time), key=itemgetter(1))
        return index < len(some) and sample.overlaps((to_millis(some[index][0]), to_millis(some[index][1])))

    return list(filter(is_within, samples))


async def _of_the_place(samples: list[Sample], exposure: Exposure) -> list[Sample]:
    """A sensor that is attached to something tells of that, wherever it is read."""
    devices: dict[str, Span] = {}
    for each in (each for each in samples if each.device):
        widen(devices, [exposure.history.name(each.device)], (first_nano(each.time), last_nano(each.time)))
    hosts = await exposure.hosts_of(devices)
    return [
        each
        for each in samples
        if not any(link.holds_at(last_nano(each.time)) for link in hosts.get(identity(each.device), ()))
    ]
