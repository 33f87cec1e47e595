"""The records that tell a partner what its goods held, and how those were made, and that name nothing else."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from hashlib import sha256
from typing import NamedTuple

from msgspec.structs import replace

from epcis_repo.model.events import Event, Quantity
from epcis_repo.model.lots import states_a_lot
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.store.events.ids import DIGEST_BYTES, TIME_BYTES
from epcis_repo.tracing.containment import ContainmentHistory, amount_of
from epcis_repo.tracing.model import IMPLIED, TraceEvent

PACKING = "AggregationEvent"
_MAKING_STEPS = ("commissioning", "creating_class_instance")

Child = str | Quantity


def is_packing(record: TraceEvent) -> bool:
    return record.type == PACKING and bool(record.parent)


def made_by(record: TraceEvent) -> tuple[Collection[str], Collection[Quantity]]:
    """The objects and the amounts that it may make."""
    assert record.event is not None
    if record.type != "ObjectEvent":
        return record.event.output_epc_list or (), record.event.output_quantity_list or ()
    if record.action == "ADD" and (record.step in ("", *_MAKING_STEPS) or record.event.ilmd):
        return record.objects, record.amounts
    return (), ()


def making_of(record: TraceEvent, objects: Sequence[str], classes: Sequence[str], shipment: Event) -> TraceEvent:
    """How much was made is left out.

    Some senders also use ADD for goods that they receive. Where it may be another customer's receipt, only the goods'
    own data is kept.
    """
    assert record.event is not None
    amounts = tuple(map(Quantity, classes)) or None
    if record.type != "ObjectEvent":
        event = replace(_bare(record.event), output_epc_list=tuple(objects) or None, output_quantity_list=amounts)
        return TraceEvent.of(record.stored_id, event)
    if record.step in _MAKING_STEPS or not (record.step or amounts):
        event = replace(_bare(record.event), epc_list=tuple(objects), quantity_list=amounts)
        return TraceEvent.of(record.stored_id, event)
    event = replace(_empty(record.type, "OBSERVE", shipment), ilmd=record.event.ilmd)
    event = replace(_with_lots(event, [record.event]), epc_list=tuple(objects), quantity_list=amounts)
    return replace(TraceEvent.of(record.stored_id, event), time=record.time, origin=IMPLIED)


class _Told(NamedTuple):
    """Something that the partner takes to be inside, with its last news of that."""

    children: list[Child]  # an object, or a class in each of its units
    time: Nanos
    event: Event


class Loads:
    """Gives the records by which a partner finds in one container just what it held at each shipment.

    An object comes with an extract of the event that packed it. All else is said by implied records, which have no
    place, and no time but that of one of the partner's own events.
    """

    def __init__(self, history: ContainmentHistory, container: str, own: Collection[bytes]) -> None:
        """`history` has all the container's packings, and no association. `own` are the IDs of the partner's events."""
        self._history, self._container, self._own = history, container, own
        self._packings = [
            each
            for each in history.records(container, EARLIEST, LATEST)
            if is_packing(each) and history.identity(each.parent or "") == container
        ]
        self._added: dict[tuple[str, Nanos], TraceEvent] = {}
        for record in sorted(self._packings, key=lambda each: (each.stored_id in own, each.action == "ADD")):
            if record.action != "DELETE":
                self._added |= {(history.identity(name), record.time): record for name in record.objects}

    def records(self, shipments: Mapping[Nanos, Event]) -> Iterator[TraceEvent]:
        told: dict[str, _Told] = {}
        previous = EARLIEST
        for time, event in sorted(shipments.items()):
            for record in self._own_packings(previous, Nanos(time - 1)):
                assert record.event is not None
                unknown = [Quantity(each.epc_class) for each in record.amounts]  # it may have added to some
                told |= self._told([*record.objects, *unknown], record.time, record.event)
            objects, amounts = self._held_at(time)
            stayed = {name for name, each in told.items() if self._has_stayed(name, each.time, time)}
            yield from self._removals([told[name] for name in told.keys() - stayed])
            yield from self._additions({name: objects[name] for name in objects.keys() - stayed}, time, event)
            for held in (each for each, since in amounts if since > previous):
                if stated := self._before_own_changes(held, time):
                    yield self._implied("OBSERVE", stated, Nanos(time - 1), event, self._packings_of(held, time))
            written = [self._history.as_written[name] for name in objects]
            told, previous = self._told([*written, *(each for each, _ in amounts)], time, event), time

    def _told(self, children: Sequence[Child], time: Nanos, event: Event) -> dict[str, _Told]:
        told: dict[str, _Told] = {}
        for each in children:
            told.setdefault(self._name_of(each), _Told([], time, event)).children.append(each)
        return told

    def _packings_of(self, held: Quantity, time: Nanos) -> list[Event]:
        """The events that have put in some of this class, since the container last had none."""
        name, since = self._name_of(held), time
        emptied = {each.time for each in self._packings if each.empties and each.time <= time}
        for each in reversed(self._history.intervals(name)):
            if each.parent == self._container and each.start <= since <= each.end and each.end not in emptied:
                since = each.start
        records = (each for each in self._packings if since <= each.time <= time and each.action != "DELETE")
        return [each.event for each in records if each.event and name in map(self._name_of, each.amounts)]

    def _has_stayed(self, name: str, since: Nanos, until: Nanos) -> bool:
        """Each change in the amount of a lot begins an interval."""
        for each in self._history.intervals(name):
            if each.parent == self._container and each.start <= since < each.end:
                since = each.end
        return since > until

    def _own_packings(self, after: Nanos, until: Nanos) -> list[TraceEvent]:
        own = (each for each in self._packings if each.stored_id in self._own)
        return [each for each in own if after < each.time <= until and each.action != "DELETE"]

    def _name_of(self, child: Child) -> str:
        return self._history.identity(child if isinstance(child, str) else child.epc_class)

    def _held_at(self, time: Nanos) -> tuple[dict[str, Nanos], list[tuple[Quantity, Nanos]]]:
        """Each object with the time that it went in, and each amount with the time of its last change."""
        objects, amounts = {}, []
        for (name, uom), interval in self._history.inside(self._container, time).items():
            if (name, interval.start) in self._added:
                objects[name] = interval.start
            else:
                quantity = None if interval.amount is None else str(interval.amount)
                amounts.append((Quantity(self._history.as_written[name], quantity, uom), interval.start))
        return objects, amounts

    def _before_own_changes(self, held: Quantity, time: Nanos) -> list[Quantity]:
        """The partner will add what its own events of that instant put in. There may have been none before."""
        rest = amount_of(held)
        for record in (each for each in self._packings if each.time == time and each.stored_id in self._own):
            for each in record.amounts:
                if rest is not None and (self._name_of(each), each.uom) == (self._name_of(held), held.uom):
                    rest += (amount_of(each) or Decimal(0)) * (1 if record.action == "DELETE" else -1)
        if rest is None:
            return [held]
        return [Quantity(held.epc_class, str(rest), held.uom)] if rest > 0 else []

    def _removals(self, gone: list[_Told]) -> Iterator[TraceEvent]:
        for time, event in {time: event for _, time, event in gone}.items():
            children = [child for each in gone if each.time == time for child in each.children]
            yield self._implied("DELETE", children, Nanos(time + 1), event)

    def _additions(self, starts: dict[str, Nanos], time: Nanos, shipment: Event) -> Iterator[TraceEvent]:
        groups = defaultdict[bytes, set[str]](set)
        for name, start in starts.items():
            groups[self._added[name, start].stored_id].add(name)
        for record in (each for each in self._packings if each.stored_id in groups):
            names = groups[record.stored_id]
            assert record.event is not None
            if record.stored_id in self._own:
                continue
            children: list[Child] = [each for each in record.objects if self._history.identity(each) in names]
            if record.action == "ADD" and not record.event.destination_list:
                yield TraceEvent.of(record.stored_id, _with_children(_bare(record.event), children))
            else:  # it was seen, or sent off, while someone else had it
                yield self._implied("ADD", children, time, shipment, [record.event])

    def _implied(
        self, action: str, children: Sequence[Child], time: Nanos, near: Event, packings: Sequence[Event] = ()
    ) -> TraceEvent:
        parent = self._history.as_written[self._container]
        event = replace(_with_lots(_empty(PACKING, action, near), packings), parent_id=parent)
        digest = sha256(repr((action, parent, sorted(map(repr, children)))).encode()).digest()[:DIGEST_BYTES]
        record = TraceEvent.of(time.to_bytes(TIME_BYTES) + digest, _with_children(event, children))
        return replace(record, time=time, origin=IMPLIED)


def _empty(type: str, action: str, near: Event) -> Event:
    return Event(type, near.event_time, near.event_time_zone_offset, action=action)


def _bare(event: Event) -> Event:
    """It keeps what happened, when and where, and the goods' own data."""
    bare = Event(
        event.type,
        event.event_time,
        event.event_time_zone_offset,
        event.record_time,
        parent_id=event.parent_id,
        action=event.action,
        biz_step=event.biz_step,
        disposition=event.disposition,
        read_point=event.read_point,
        biz_location=event.biz_location,
        ilmd=event.ilmd,
    )
    return _with_lots(bare, [event])


def _with_lots(event: Event, sources: Sequence[Event]) -> Event:
    """It gains the fields in which those state a lot or an expiry."""
    fields = tuple(dict.fromkeys(each for source in sources for each in source.extensions if states_a_lot(each)))
    kept = (*fields, *filter(None, [event.ilmd]))
    used = {each.namespace for top in kept for _, each in top.walk()}
    prefixes = {name: prefix for each in sources for name, prefix in (each.prefixes or {}).items() if name in used}
    return replace(event, extensions=fields, prefixes=prefixes or None)


def _with_children(event: Event, children: Sequence[Child]) -> Event:
    objects = tuple(each for each in children if isinstance(each, str))
    amounts = tuple(each for each in children if isinstance(each, Quantity))
    return replace(event, child_epcs=objects, child_quantity_list=amounts or None)
