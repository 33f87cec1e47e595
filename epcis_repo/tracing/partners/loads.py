"""Gives the records by which a partner finds in one container just what that held at each of the partner's events.

An object comes with an extract of the event that packed it. All else is said by implied records.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from epcis_repo.history.records import Record
from epcis_repo.history.replay.history import History
from epcis_repo.history.replay.links import Link
from epcis_repo.history.replay.piles import Amount, Pile, amounts_of
from epcis_repo.history.rules import FILLING, LEAVING, Effect
from epcis_repo.model.events.event import Event, Quantity
from epcis_repo.model.times import EARLIEST, Nanos
from epcis_repo.tracing.contents import Loads, quantity_of
from epcis_repo.tracing.partners.extracts import Child, implied, packing_of

_MOVES = (*LEAVING, Effect.ARRIVE)


def took_part(link: Link, record: Record) -> bool:
    """Whether goods were in their container for this event of it. Its moves of one instant can have several loads."""
    if record.effect in _MOVES and record.time in (link.start, link.shared_until):
        return any(step.record is record and not step.doubt for step in link.steps)
    return link.holds_at(record.time) and record.time <= link.shared_until


class _Told(NamedTuple):
    """Something that the partner takes to be inside, with its last news of that."""

    link: Link | None
    children: list[Child]  # an object, or a class in each of its units
    news: Record


class LoadExtracts:
    """The extracts of one container's loads."""

    def __init__(self, history: History, loads: Loads, container: str, own: Collection[Record]) -> None:
        """`history` has no association. `own` are the partner's events."""
        self._history, self._loads, self._own = history, loads, own
        self._container, self._written = container, history.written[container]
        steps = history.own_steps(container)
        self._packings = [each.record for each in steps if each.packing and each.record.parent == container]
        self._told: dict[str, _Told] = {}
        self.leaves_some_out = False  # because they may be another customer's

    def records(self, shipments: Sequence[Record]) -> Iterator[Record]:
        """`shipments` are in time order."""
        inside = self._history.inside(self._container)
        own_packings = [each for each in self._packings if each in self._own and each.packing in FILLING]
        links = {(link.packed, name): link for link, alike in inside if link.packed in self._own for name in alike}
        begun, open_links, previous = 0, list[tuple[Link, list[str]]](), EARLIEST
        for shipment in shipments:
            while own_packings and own_packings[0].time < shipment.time:
                self._note_own(own_packings.pop(0), links)
            later = bisect_right(inside, shipment.time, lo=begun, key=lambda pair: pair[0].start)
            open_links = [pair for pair in open_links + inside[begun:later] if pair[0].end >= shipment.time]
            load = self._load_of(open_links, shipment)
            yield from self._changes(load, shipment, previous)
            self._told, begun, previous = load, later, shipment.time

    def _note_own(self, packing: Record, links: dict[tuple[Record, str], Link]) -> None:
        for name in packing.objects:
            self._told[name] = _Told(links.get((packing, name)), [packing.written[name]], packing)
        for name in packing.listed:  # it may have added to some
            known = self._told.get(name)
            link = links.get((packing, name)) or (known.link if known else None)
            self._told[name] = _Told(link, [Quantity(packing.written[name])], packing)

    def _load_of(self, links: list[tuple[Link, list[str]]], shipment: Record) -> dict[str, _Told]:
        load: dict[str, _Told] = {}
        for link, alike in (pair for pair in links if took_part(pair[0], shipment)):
            if link.doubted_from <= shipment.time:
                self.leaves_some_out = True
            elif alike[0] not in self._history.classes:
                load |= {name: _Told(link, [self._history.written[name]], shipment) for name in alike}
            elif quantities := self._quantities(alike[0], link, shipment.time):
                load[alike[0]] = _Told(link, quantities, shipment)
        return load

    def _quantities(self, name: str, link: Link, time: Nanos) -> list[Child]:
        intervals = self._loads.intervals(name, self._container)
        begun = bisect_right(intervals, time, key=lambda each: each.start)
        if not begun or intervals[begun - 1].end < time + link.holds_at(time):
            return []
        amounts, written = self._loads.amounts(name, intervals[begun - 1]), self._history.written[name]
        return [_as_quantity(written, each) for each in amounts]

    def _changes(self, load: dict[str, _Told], shipment: Record, previous: Nanos) -> Iterator[Record]:
        stayed = {name for name, told in self._told.items() if name in load and load[name].link is told.link}
        gone = defaultdict[Record, list[Child]](list)
        for name in sorted(self._told.keys() - stayed):
            gone[self._told[name].news] += self._told[name].children
        for news, children in gone.items():
            yield implied("DELETE", self._written, children, Nanos(news.time + 1), news.event)
        added = defaultdict[Record, list[str]](list)
        for name, (link, children, _) in load.items():
            assert link is not None
            if name not in self._history.classes:
                added[link.packed] += [name] * (name not in stayed)
            elif name not in stayed or children != self._told[name].children:
                yield from self._restated(name, link, children, shipment)
        for packing, names in added.items():
            if names and packing not in self._own:
                yield self._addition(packing, names, shipment, previous)

    def _addition(self, packing: Record, names: list[str], shipment: Record, previous: Nanos) -> Record:
        if packing.packing is Effect.PACK and not packing.event.destination_list and packing.time >= previous:
            return packing_of(packing, names)
        children = [packing.written[name] for name in names]  # they were seen, or sent off, while another had them
        return implied("ADD", self._written, children, Nanos(shipment.time - 1), shipment.event, [packing.event])

    def _restated(self, name: str, link: Link, held: list[Child], shipment: Record) -> Iterator[Record]:
        """The partner will add what its own events of that instant put in. There may have been none before."""
        packings = [each.record for each in link.steps if each.time <= shipment.time and name in each.record.listed]
        before = Pile()
        for amount in amounts_of(each for each in held if isinstance(each, Quantity)):
            before.add(amount)
        for packing in (each for each in packings if each.time == shipment.time and each in self._own):
            for amount in amounts_of(packing.listed[name]):
                if packing.packing is Effect.UNPACK:
                    before.add(amount)
                elif packing.packing and amount.value:
                    before.take(amount)
        written = self._history.written[name]
        quantities = [_as_quantity(written, each) for each in before.contents()]
        if quantities:
            fillings: list[Event] = [each.event for each in packings if each.packing in FILLING]
            yield implied("OBSERVE", self._written, quantities, Nanos(shipment.time - 1), shipment.event, fillings)


def _as_quantity(epc_class: str, amount: Amount) -> Quantity:
    quantity = quantity_of(amount)
    return Quantity(epc_class, None if quantity is None else str(quantity), amount.uom or None)
