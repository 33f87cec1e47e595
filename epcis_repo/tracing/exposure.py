"""Which goods a sensor's reading belongs to.

It belongs to what its event names, and to what its sensor is attached to. With neither, it belongs to what is at its
place. It also belongs to all that those hold.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from epcis_repo.history.evidence import Evidence, Lookup, widen
from epcis_repo.history.identity import is_goods, place_identity
from epcis_repo.history.records import DAY, Record
from epcis_repo.history.replay.chronicle import Holding
from epcis_repo.history.replay.history import History
from epcis_repo.history.replay.links import Link
from epcis_repo.history.replay.stated import Span, stays_of
from epcis_repo.history.replay.stories import Asked
from epcis_repo.history.store import EventRecords
from epcis_repo.model.errors import QueryTooComplexError
from epcis_repo.model.events.lots import is_product
from epcis_repo.model.events.object_roles import Role
from epcis_repo.model.master_data.elements import Hierarchy
from epcis_repo.model.query.event_query import where
from epcis_repo.model.times import EARLIEST, Nanos, format_nanoseconds
from epcis_repo.tracing.contents import goods_in, held_during
from epcis_repo.tracing.enclosures import Enclosed, Enclosures, Measured, Times, hull
from epcis_repo.tracing.recall.subjects import Subjects

MOST_AT_A_PLACE = 20_000  # of its latest events are looked at for the goods that are there
_LOOK_BACK = (DAY, 32 * DAY, 10**30)  # for the event that put an object where it was
_MANY_STEPS = 10_000
_TOO_MANY_PLACES = "Master data has too many places to tell which are inside which."
_EARLIER_GOODS = "{} has too many events to look at all, so `exposed` may lack goods that came there long before."


_Presence = defaultdict[str, list[tuple[Span, list[str]]]]  # who was at each place, and when


class Surroundings(NamedTuple):
    """Whose readings belong to some goods, and in which times."""

    named: Times  # the goods themselves, their containers, and the sensors that are attached to those
    devices: Times
    places: Times
    rooms: Times  # those of the places that the goods were kept in, and not only read at


class Reading(NamedTuple):
    """The readings of one event and one device."""

    record: Record
    device: str  # its identity, or empty
    start: Nanos
    end: Nanos


class _Tie(NamedTuple):
    """Something that a reading belongs to, in a time."""

    name: str
    start: Nanos
    end: Nanos
    is_place: bool = False


def _is_a_place(name: str) -> bool:
    return "/414/" in name


def _places_of(holding: Holding) -> list[str]:
    """Goods are still at their last read point, unless their location is a room. The location comes first."""
    if not holding.amounts:
        return []
    if holding.is_under_way:
        return [holding.read_at] * bool(holding.read_at)
    place = holding.place
    read_points = () if "/254/" in place.room else (place.read_point, *holding.other_read_points)
    return [each for each in (place.location, *read_points) if each]


def _overlap(span: Span, start: Nanos, end: Nanos) -> list[Span]:
    first, last = max(span[0], start), min(span[1], end)
    return [(first, last)] if first <= last else []


def _times_at_places(ties: Iterable[_Tie]) -> dict[str, Span]:
    spans: dict[str, Span] = {}
    for tie in (each for each in ties if each.is_place):
        widen(spans, [tie.name], (tie.start, tie.end))
    return spans


class Exposure:
    """Ties readings and goods together, in both directions, for one request."""

    def __init__(self, evidence: Evidence, source: EventRecords, places: Hierarchy) -> None:
        self._evidence = evidence
        self._written = places.written
        self._enclosures = Enclosures(places)
        self.source = source
        self.think = evidence.think
        self.history: History = evidence.history
        self._visitors: list[str] = []  # all that may have been at the places of some readings
        self._gaps = set[str]() if places.is_whole else {_TOO_MANY_PLACES}

    @property
    def is_incomplete(self) -> bool:
        return self._evidence.truncated or bool(self._gaps)

    @property
    def warnings(self) -> list[str]:
        return [*self._evidence.warnings, *sorted(self._gaps)]

    async def surroundings(self, written: str, span: Span, measured: Measured) -> Surroundings:
        """A lot has those of its serial numbers too, and a product those of its lots and serial numbers."""
        history, name = self.history, self.history.name(written)
        await self._follow_back(name, span)
        goods = [name, *await self._evidence.think(lambda: history.members_of(name))]
        if is_product(name):
            goods = list(dict.fromkeys([*goods, *await Subjects(self._evidence, self.source).named_by(written)]))
        await self._evidence.follow(goods[1:])
        found = await self._evidence.think(partial(self._around, goods, span))
        for _, outer, spans in await self._places_around(found.rooms, measured):
            found.places[outer] += spans
        await self._add_sensors(found)
        return found

    async def _places_around(self, rooms: Times, measured: Measured) -> list[Enclosed]:
        async def measured_as_written(places: Times) -> Times:
            self._learn(places)
            return await measured(places)

        around = await self._enclosures.around(rooms, measured_as_written)
        self._learn(each.outer for each in around)
        return around

    def _learn(self, places: Iterable[str]) -> None:
        for place in places:
            self.history.written.setdefault(place, self._written.get(place, place))

    def _rooms_among(self, places: list[str]) -> list[str]:
        names = list(map(place_identity, places))
        return self._enclosures.rooms_among(names[0], names[1:]) if names else []

    async def fitted_in(self, places: Times) -> list[tuple[Link, list[str]]]:
        """What was associated with those places, about their times."""
        await self._evidence.unpack({name: hull(spans) for name, spans in places.items() if spans})
        inside = await self._evidence.think(lambda: [pair for name in places for pair in self.history.inside(name)])
        return [(link, alike) for link, alike in inside if not link.packed.is_aggregation]

    async def _follow_back(self, name: str, span: Span) -> None:
        history = self.history
        for length in _LOOK_BACK[-1:] if name in history.classes else _LOOK_BACK:
            start = Nanos(max(span[0] - length, EARLIEST))
            await self._evidence.follow([name], (start, span[1]))
            steps = await self._evidence.think(lambda: history.steps(name))
            if len(steps) > _MANY_STEPS or any(start <= each.time <= span[0] and each.locates for each in steps):
                return

    def _around(self, goods: list[str], span: Span) -> Surroundings:
        history, found = self.history, Surroundings(Times(list), Times(list), Times(list), Times(list))
        for name in goods:
            found.named[name].append(span)
        for alike in history.alike(goods):
            for via, start, end in history.nestings(alike[0], *span):
                found.named[via[-1]].append((start, end))
                found.places[via[-1]].append((start, end))  # a vehicle can be a read point
            for start, end, holding in history.story(alike[0], Asked()).intervals:
                places, times = _places_of(holding), _overlap(span, start, Nanos(max(end - 1, start)))
                for place in places:
                    found.places[history.name(place)] += times
                for room in self._rooms_among(places) if times else ():
                    found.rooms[room] += times
        return found

    async def _add_sensors(self, found: Surroundings) -> None:
        history, think = self.history, self._evidence.think
        hosts = {**found.places, **found.named}
        end = max(last for spans in hosts.values() for _, last in spans)
        places = [name for name in found.places if name not in found.named]
        containers = await think(lambda: [alike[0] for alike in history.alike(found.named) if len(alike) == 1])
        await self._evidence.read(Lookup([*places, *containers], [Role.PARENT], EARLIEST, end))
        sensors = await think(partial(self._possible_sensors, {name: hosts[name] for name in (*places, *containers)}))
        await self._evidence.follow_each(sensors)

        def add() -> None:
            for name in sensors:
                for link in history.links(name):
                    spans = [
                        each for span in hosts.get(link.parent, ()) for each in _overlap(span, link.start, link.end)
                    ]
                    found.devices[name] += spans
                    if not link.packed.is_aggregation:
                        found.named[name] += spans

        await think(add)

    def _possible_sensors(self, hosts: dict[str, list[Span]]) -> dict[str, Span]:
        """A logger can be packed with the goods. It is then no trade item, and no logistic unit."""
        history, sensors = self.history, dict[str, Span]()
        for host, spans in hosts.items():
            for alike in history.children(host) if spans else ():
                is_attached = any(not stay.packed.is_aggregation for stay in stays_of(history, alike[0]))
                names = [name for name in alike if is_attached or not is_goods(name, name)]
                widen(sensors, set(names) - history.classes, hull(spans))
        return sensors

    async def hosts_of(self, devices: dict[str, Span]) -> dict[str, list[Link]]:
        """What each was attached to, or packed in."""
        await self._evidence.follow_each(devices)
        return await self._evidence.think(lambda: {name: self.history.links(name) for name in devices})

    async def exposed(self, excursions: list[list[Reading]], measured: Measured) -> list[list[str]]:
        """For each, the goods that its readings belong to, as they are written."""
        think, sensors = self._evidence.think, dict[str, Span]()
        await self._evidence.add([each.record for some in excursions for each in some])
        for reading in (each for some in excursions for each in some):
            widen(sensors, filter(None, [reading.device, *reading.record.objects]), (reading.start, reading.end))
        await self._evidence.follow_each(sensors)
        ties = await think(lambda: [[tie for each in some for tie in self._ties(each)] for some in excursions])
        places = _times_at_places(tie for some in ties for tie in some)
        await self._follow_those_at(places)
        await held_during(self._evidence, {tie[:3] for some in ties for tie in some})
        presence, kept = await think(self._presence)
        rooms: Times = defaultdict(list)
        for place, (start, end) in places.items():
            for room in kept.keys() & self._enclosures.under(place):
                rooms[room] += [span for span, _ in kept[room] if _overlap(span, start, end)]
        for room, outer, spans in await self._places_around(rooms, measured):
            for there, alike in kept[room]:
                presence[outer] += [(both, alike) for each in spans for both in _overlap(each, *there)]
        return await think(lambda: [self._exposed(*pair, presence) for pair in zip(excursions, ties, strict=True)])

    def _ties(self, reading: Reading) -> Iterator[_Tie]:
        record, span = reading.record, (reading.start, reading.end)
        goods = [name for name in (*record.named, *record.listed) if is_goods(name, reading.device)]
        hosts = [
            _Tie(link.parent, *inside, _is_a_place(link.parent))
            for name in filter(None, {reading.device, *record.objects})
            for link in self.history.links(name)
            if name == reading.device or not link.packed.is_aggregation
            for inside in _overlap(span, link.start, Nanos(link.end - 1))
        ]
        yield from (_Tie(name, *span) for name in goods)
        yield from hosts
        if not (goods or hosts):
            places = filter(None, (record.place.read_point, record.place.location))
            yield from (_Tie(self.history.name(each), *span, is_place=True) for each in places)
            yield from (_Tie(name, *span) for name in record.objects)

    async def _follow_those_at(self, spans: dict[str, Span]) -> None:
        records = []
        for name, (_, end) in spans.items():
            written = self.history.written[name]
            places = [written, *(self._written[each] for each in self._enclosures.under(name))]
            for field in ("EQ_bizLocation", "EQ_readPoint"):
                query = where(**{field: places}, LT_eventTime=format_nanoseconds(Nanos(end + 1)), orderBy="eventTime")
                try:
                    some, is_all = await self.source.latest_about_goods(query, MOST_AT_A_PLACE)
                except QueryTooComplexError:
                    some, is_all = [], False
                records += some
                if not is_all:
                    self._gaps.add(_EARLIER_GOODS.format(written))
        self._visitors = await goods_in(self._evidence, records)
        await self._evidence.follow(self._visitors)

    def _presence(self) -> tuple[_Presence, _Presence]:
        """At all their places, and at those that they were kept in."""
        present, kept = _Presence(list), _Presence(list)
        for alike in self.history.alike(self._visitors):
            for start, end, holding in self.history.story(alike[0], Asked()).intervals:
                places, stay = list(map(place_identity, _places_of(holding))), ((start, Nanos(end - 1)), alike)
                for place in set(places):
                    present[place].append(stay)
                for room in self._rooms_among(places):
                    kept[room].append(stay)
        return present, kept

    def _exposed(self, readings: list[Reading], ties: list[_Tie], presence: _Presence) -> list[str]:
        history = self.history
        names = [tie.name for tie in ties if not tie.is_place]
        for place, span in _times_at_places(ties).items():
            names += [name for there, alike in presence.get(place, ()) if _overlap(span, *there) for name in alike]
        names += [name for _, alike, _ in history.held_by(tie[:3] for tie in ties) for name in alike]
        exposed = dict.fromkeys(names)
        goods = [name for name in exposed if all(is_goods(name, each.device) for each in readings[:1])]
        return [history.written[name] for name in goods or exposed]
