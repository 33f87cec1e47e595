"""Gathers the readings that belong to some goods, from all that was around them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter

from epcis_repo.history.evidence import batched, widen
from epcis_repo.history.identity import identity, is_class
from epcis_repo.history.records import DAY
from epcis_repo.history.replay.links import Link
from epcis_repo.history.replay.stated import Span, merged_spans
from epcis_repo.model.readings import Group, Sample
from epcis_repo.model.times import EARLIEST, LATEST, Nanos, first_nano, last_nano, to_millis
from epcis_repo.sensors.series.query import SeriesQuery
from epcis_repo.tracing.enclosures import Times, hull
from epcis_repo.tracing.exposure import Exposure

Read = Callable[[SeriesQuery, Group], Awaitable[list[Sample]]]


class Around:
    """Reads the readings of one type around some goods."""

    def __init__(self, query: SeriesQuery, exposure: Exposure, read: Read) -> None:
        self._query = query
        self._exposure = exposure
        self._read = read

    async def samples(self) -> list[Sample]:
        """Of the query's subject. One that belongs to it in two ways is given twice."""
        query, exposure = self._query, self._exposure
        span = first_nano(query.start), last_nano(query.end)
        around = await exposure.surroundings(query.subject.name, span, self.measured)
        samples = await self._within("epc", around.named) + await self._within("deviceID", around.devices)
        samples += await self._of_places(around.places)
        name = identity(query.subject.name)
        if not (name in exposure.history.classes or is_class(name)):  # an object's surroundings follow one another
            for each in samples:
                each.subject = ""
        return samples

    async def measured(self, places: Times) -> Times:
        """A place's reading speaks for it for a day before and after."""
        wider = Times(list, {name: list(map(_with_margin, spans)) for name, spans in places.items()})
        readings = [(each.subject, each) for each in await self._of_places(wider)]
        fitted, links = Times(list), defaultdict[str, list[Link]](list)
        for link, alike in await self._exposure.fitted_in(wider):
            for sensor in alike:
                fitted[sensor] += wider[link.parent]
                links[sensor].append(link)
        for each in await self._within("deviceID", fitted) + await self._within("epc", fitted):
            readings += [(link.parent, each) for link in links[each.subject] if link.holds_at(last_nano(each.time))]
        found = Times(list)
        for place, each in readings:
            found[place].append(_with_margin((first_nano(each.time), last_nano(each.end or each.time))))
        return found

    async def _of_places(self, places: Times) -> list[Sample]:
        samples = await self._within("readPoint", places) + await self._within("bizLocation", places)
        return await _of_the_place([each for each in samples if not each.names_goods], self._exposure)

    async def _within(self, kind: str, times: Times) -> list[Sample]:
        found = []
        for names, _, start, end in batched(_by_hull(times), []):
            group = Group(kind, tuple(self._exposure.history.written[name] for name in names))
            samples = await self._read(replace(self._query, start=to_millis(start), end=to_millis(end)), group)
            found += await self._exposure.think(partial(_within, samples, times))
        return found


def _with_margin(span: Span) -> Span:
    return Nanos(max(span[0] - DAY, EARLIEST)), Nanos(min(span[1] + DAY, LATEST))


def _by_hull(times: Times) -> dict[Span, list[str]]:
    names = defaultdict[Span, list[str]](list)
    for name, spans in times.items():
        if spans:
            names[hull(spans)].append(name)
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
