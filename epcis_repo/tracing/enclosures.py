"""Which places take their readings from a place around them, as a shelf does from its cold room."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from epcis_repo.history.replay.stated import Span, merged_spans
from epcis_repo.model.master_data.elements import Hierarchy
from epcis_repo.model.times import Nanos

Times = defaultdict[str, list[Span]]
Measured = Callable[[Times], Awaitable[Times]]  # gives those of these times in which each has readings of its own


class Enclosed(NamedTuple):
    """The times in which a room has the readings of a place around it."""

    room: str
    outer: str
    spans: list[Span]


class Enclosures:
    """The places that master data puts inside others, by their identities."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._parents = hierarchy.parents
        self._children = hierarchy.children

    def under(self, place: str) -> list[str]:
        return _reached(place, self._children)

    def rooms_among(self, location: str, read_points: Iterable[str]) -> list[str]:
        """Where goods are kept. A read point counts if it tells more than their location, as a shelf in it does."""
        finer = [each for each in read_points if each in self._parents and each != location]
        if location in self._parents:
            finer = [each for each in finer if location in _reached(each, self._parents)]
        return finer or [location]

    async def around(self, rooms: Mapping[str, list[Span]], measured: Measured) -> list[Enclosed]:
        """Up to the nearest place that has readings at the time, since a site's air is not that of its cold room."""
        found: list[Enclosed] = []
        level, seen = [Enclosed(room, room, merged_spans(spans)) for room, spans in rooms.items()], set[object]()
        while level := [each for each in level if each.outer in self._parents and each[:2] not in seen]:
            seen.update(each[:2] for each in level)
            times: Times = defaultdict(list)
            for each in level:
                times[each.outer] += each.spans
            covered = {place: merged_spans(spans) for place, spans in (await measured(times)).items()}
            lacking = [each._replace(spans=list(_without(each.spans, covered.get(each.outer, [])))) for each in level]
            level = [each._replace(outer=x) for each in lacking if each.spans for x in self._parents[each.outer]]
            found += level
        return found


def hull(spans: list[Span]) -> Span:
    return min(start for start, _ in spans), max(end for _, end in spans)


def _reached(place: str, neighbours: Mapping[str, list[str]]) -> list[str]:
    found, level = dict.fromkeys([place]), [place]
    while level := [other for each in level for other in neighbours.get(each, ()) if other not in found]:
        found |= dict.fromkeys(level)
    return list(found)[1:]


def _without(spans: list[Span], others: list[Span]) -> Iterator[Span]:
    """Both are in order, with no overlap."""
    position = 0
    for start, end in spans:
        while position < len(others) and others[position][0] <= end:
            first, last = others[position]
            if start < first:
                yield start, Nanos(first - 1)
            start = Nanos(max(start, last + 1))
            if last >= end:
                break
            position += 1
        if start <= end:
            yield start, end
