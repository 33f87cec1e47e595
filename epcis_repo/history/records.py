"""An event as evidence: whom it names, by their identities, and what the rules say that it does."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple

from msgspec import Struct

from epcis_repo.history.identity import Place, identity, is_class, place_at, place_left
from epcis_repo.history.rules import LEAVING, RETURNABLE, Effect, effects_of
from epcis_repo.model.events.alarms import ALERTING
from epcis_repo.model.events.cbv import BIZ_STEP, DISPOSITION, PARTY_TYPE
from epcis_repo.model.events.dealings import Dealing
from epcis_repo.model.events.event import Event, Quantity
from epcis_repo.model.events.lot_statements import DATES, kind_of
from epcis_repo.model.events.lots import (
    expiry_in_link,
    is_product,
    may_name_lots,
    memberships,
    stated_expiries,
    written_like,
)
from epcis_repo.model.events.object_roles import empties
from epcis_repo.model.identifiers.digital_link import links_of_one_product
from epcis_repo.model.identifiers.tags import untagged
from epcis_repo.model.times import EARLIEST, Nanos, nanoseconds

IMPLIED = "implied"  # the origin of a record that is not a stored event
DAY = 86_400 * 10**9
_MINUTE = 60 * 10**9
_MOST_AHEAD = timedelta(days=31)  # senders do announce a shipment before it leaves
_NEVER = datetime.min.replace(tzinfo=UTC)

Quantities = Mapping[str, list[Quantity]]  # by lot, or by product where the event gives no lot
_NO_QUANTITIES: Quantities = MappingProxyType({})
_NO_DEALING = Dealing()


class Label(NamedTuple):
    """What events say of the lot that something is of."""

    lot: str | None = None
    number: str | None = None
    expiry: str | None = None

    def updated(self, later: "Label") -> "Label":
        if later.number:
            return Label(later.lot, later.number, later.expiry or self.expiry)
        return self._replace(expiry=later.expiry or self.expiry)


NO_LABEL = Label()
_written_like = lru_cache(maxsize=1024)(written_like)  # it needs only the start of a member
_label_of = lru_cache(maxsize=1024)(Label)  # a lot can have half a million members
_NO_LABELS: Mapping[str, Label] = MappingProxyType({})


class Record(Struct, gc=False, eq=False):
    """What the history needs to know of an event."""

    stored_id: bytes
    time: Nanos
    event: Event
    written: dict[str, str]  # every identity that it names, as it writes them
    step: str  # its bizStep and its disposition, as JSON spells them
    disposition: str
    packing: Effect | None
    effect: Effect
    place: Place
    dealing: Dealing
    order: tuple[datetime, int]  # when it was captured, and its position among its document's events of that instant
    is_misdated: bool
    parent: str = ""
    objects: tuple[str, ...] = ()  # its epcList, or its children
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    listed: Quantities = _NO_QUANTITIES
    used: Quantities = _NO_QUANTITIES
    made: Quantities = _NO_QUANTITIES
    labels: Mapping[str, Label] = _NO_LABELS
    empties: bool = False
    origin: str = ""  # a Discovery Service has the repository's address here

    @property
    def is_aggregation(self) -> bool:
        return self.event.type == "AggregationEvent"

    @property
    def is_sale(self) -> bool:
        return self.step in RETURNABLE or self.disposition in RETURNABLE

    @property
    def midnights(self) -> set[Nanos]:
        """How a system that knows only the day would date it: by that day's start in its own zone, or in UTC."""
        local = self.time + _nanoseconds_ahead(self.event.event_time_zone_offset)
        return {Nanos(max(self.time - local % DAY, EARLIEST)), Nanos(self.time - self.time % DAY)}

    @property
    def is_at_midnight(self) -> bool:
        if self.time % _MINUTE:
            return False
        return self.time % DAY == 0 or (self.time + _nanoseconds_ahead(self.event.event_time_zone_offset)) % DAY == 0

    @property
    def named(self) -> tuple[str, ...]:
        """The objects that it lists, with their parent."""
        if self.parent:
            return (*self.objects, self.parent)
        return self.objects

    def quantities_of(self, name: str) -> list[Quantity]:
        """What it lists of a class. One that other events give quantities of can be among its objects, with none."""
        if name in self.listed:
            return self.listed[name]
        return [Quantity(self.written[name])] if name in self.objects else []

    def is_sent_before(self, other: "Record") -> bool:
        """Whether both are known to be of one document, and this comes first there."""
        return self.order[0] == other.order[0] and self.order[1] < other.order[1]


@lru_cache(maxsize=256)
def _nanoseconds_ahead(offset: str) -> int:
    return int(datetime.strptime(offset, "%z").utcoffset().total_seconds()) * 10**9  # type: ignore[union-attr]


def record_of(stored_id: bytes, event: Event, position: int = 0) -> Record:
    step = BIZ_STEP.word(event.biz_step) if event.biz_step else ""
    disposition = DISPOSITION.word(event.disposition) if event.disposition else ""
    packing, effect = effects_of(event.type, event.action or "", step, disposition)
    has_dealing = event.biz_transaction_list or event.destination_list or event.source_list or event.extensions
    record = Record(
        stored_id,
        nanoseconds(event.event_time),
        event,
        {},
        step,
        disposition,
        packing if event.parent_id else None,
        effect,
        _place_of(event, effect),
        Dealing.of(event) if has_dealing else _NO_DEALING,
        (event.record_time or _NEVER, position),
        is_misdated=bool(event.record_time and event.event_time.utc - event.record_time > _MOST_AHEAD),
    )
    if step == ALERTING:  # it lists the goods that were exposed, and says nothing of where they are
        record.effect = Effect.NONE
        return record
    _name_the_goods(record, event)
    return record


def _place_of(event: Event, effect: Effect) -> Place:
    read_point = event.read_point.id if event.read_point else ""
    location = event.biz_location.id if event.biz_location else ""
    if effect not in LEAVING:
        return place_at(read_point, location)
    return place_left(read_point, location, next(source_locations(event), ""))


def source_locations(event: Event) -> Iterator[str]:
    return (each.value for each in event.source_list or () if PARTY_TYPE.word(each.type or "") == "location")


def _name_the_goods(record: Record, event: Event) -> None:
    if event.parent_id:
        record.parent = identity(event.parent_id)
        record.written[record.parent] = untagged(event.parent_id)
        record.empties = empties(event)
    epcs = event.epc_list or event.child_epcs or ()
    quantities = event.quantity_list or event.child_quantity_list or ()
    if event.epc_class:
        quantities = (Quantity(event.epc_class, event.quantity),)
    record.objects, record.listed = _goods(record, epcs, quantities)
    if event.type == "TransformationEvent":
        _name_the_sides(record, event)
    if may_name_lots(event) or any(kind_of(each.name) in DATES for each in event.extensions):
        _label(record, event)


def _goods(record: Record, epcs: Sequence[str], quantities: Sequence[Quantity]) -> tuple[tuple[str, ...], Quantities]:
    """A lot in a list of EPCs is some of that lot, with no quantity."""
    links = links_of_one_product(epcs) if len(epcs) > 1 and not quantities else None
    if links:
        record.written.update(zip(links, epcs, strict=True))
        return tuple(dict.fromkeys(links)), _NO_QUANTITIES
    written = {identity(each): untagged(each) for each in epcs if each}
    record.written.update(written)
    by_class: dict[str, list[Quantity]] = {}
    for each in quantities:
        name = identity(each.epc_class)
        record.written[name] = each.epc_class
        by_class.setdefault(name, []).append(each)
    for name in list(filter(is_class, written)):
        by_class.setdefault(name, [Quantity(written.pop(name))])
    return tuple(written), by_class or _NO_QUANTITIES


def _name_the_sides(record: Record, event: Event) -> None:
    record.inputs, record.used = _goods(record, event.input_epc_list or (), event.input_quantity_list or ())
    record.outputs, record.made = _goods(record, event.output_epc_list or (), event.output_quantity_list or ())
    kept = set(record.inputs).intersection(record.outputs)
    if kept:
        record.objects = tuple(name for name in record.outputs if name in kept)
        record.inputs = tuple(name for name in record.inputs if name not in kept)
        record.outputs = tuple(name for name in record.outputs if name not in kept)


def _label(record: Record, event: Event) -> None:
    identities = {written: name for name, written in record.written.items()}
    expiries = stated_expiries(event)
    expiries |= {written: date for written in identities if "?" in written and (date := expiry_in_link(written))}
    labels: dict[str, Label] = {}
    for members, number, lot in memberships(event):
        label = _label_of(lot, number, expiries.get(members[0]))
        for member in members:
            labels[identities.get(member) or identity(member)] = label
            expiries.pop(member, None)
        if lot and lot not in labels:
            labels[lot] = label
            record.written.setdefault(lot, _written_like(untagged(members[0]).rpartition(".")[0], lot))
    for written, expiry in expiries.items():
        labels[identities.get(written) or identity(written)] = _label_of(None, None, expiry)
    record.labels = labels
    record.made = _by_lot(record.made, labels)
    if not record.packing:  # the event that unpacks them would not state the lot again
        record.listed = _by_lot(record.listed, labels)


def _by_lot(quantities: Quantities, labels: Mapping[str, Label]) -> Quantities:
    by_lot: dict[str, list[Quantity]] = {}
    for name, some in quantities.items():
        lot = labels.get(name, NO_LABEL).lot
        by_lot.setdefault(lot if lot and is_product(name) else name, []).extend(some)
    return by_lot
