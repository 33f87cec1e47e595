"""Which places take their readings from a place around them, as a shelf does from its cold room."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping

from epcis_repo.history.replay.stated import Span
from epcis_repo.model.master_data import Hierarchy

Times = defaultdict[str, list[Span]]
Measured = Callable[[Times], Awaitable[set[str]]]  # tells which places have readings of their own in those times


class Enclosures:
    """The places that master data puts inside others, by their identities."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._parents = hierarchy.parents
        self._children = hierarchy.children

    def under(self, place: str) -> list[str]:
        found = dict.fromkeys([place])
        level: Iterable[str] = [place]
        while level := [child for each in level for child in self._children.get(each, ()) if child not in found]:
            found |= dict.fromkeys(level)
        return list(found)[1:]

    async def around(self, places: Mapping[str, list[Span]], measured: Measured) -> dict[str, set[str]]:
        """For each, the places above it, up to the nearest that has readings. A site's air is not its cold room's."""
        found = defaultdict[str, set[str]](set)
        level = [(place, place) for place in places]
        while level := [(place, outer) for place, outer in level if outer in self._parents]:
            times: Times = defaultdict(list)
            for place, outer in level:
                times[outer] += places[place]
            with_readings = await measured(times)
            pairs = {(place, x) for place, outer in level if outer not in with_readings for x in self._parents[outer]}
            level = sorted((place, outer) for place, outer in pairs if outer not in found[place])
            for place, outer in level:
                found[place].add(outer)
        return found
