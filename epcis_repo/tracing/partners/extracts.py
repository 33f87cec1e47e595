"""The records that tell a partner what its goods held, and how those were made, and that name nothing else."""

from collections.abc import Collection, Sequence
from hashlib import sha256

from msgspec.structs import replace

from epcis_repo.history.identity import identity
from epcis_repo.history.records import IMPLIED, Record, record_of
from epcis_repo.history.rules import Effect
from epcis_repo.model.events.event import Event, Quantity
from epcis_repo.model.events.lots import lot_fields
from epcis_repo.model.times import Nanos
from epcis_repo.store.events.ids import DIGEST_BYTES, TIME_BYTES

_MAKING_STEPS = ("commissioning", "creating_class_instance")

Child = str | Quantity


def made_by(record: Record) -> tuple[Collection[str], Collection[Quantity]]:
    """The objects and the amounts that it may make, or state the lot of."""
    event = record.event
    if event.type != "ObjectEvent":
        return record.outputs, event.output_quantity_list or ()
    if event.action == "ADD" and (record.step in ("", *_MAKING_STEPS) or event.ilmd):
        return record.objects, [each for some in record.listed.values() for each in some]
    return (), ()


def making_of(record: Record, objects: Collection[str], classes: Sequence[str], shipment: Event) -> Record:
    """How much was made is left out.

    Some senders also use ADD for goods that they receive. Where it may be another customer's receipt, only the goods'
    own data is kept.
    """
    epcs, amounts = _written(record, objects), tuple(map(Quantity, classes)) or None
    if record.event.type != "ObjectEvent":
        return _extract(
            record, replace(_bare(record.event), output_epc_list=epcs or None, output_quantity_list=amounts)
        )
    if record.step in _MAKING_STEPS or not (record.step or amounts):
        return _extract(record, replace(_bare(record.event), epc_list=epcs, quantity_list=amounts))
    event = replace(_empty("ObjectEvent", "OBSERVE", shipment), ilmd=record.event.ilmd)
    event = replace(_with_lots(event, [record.event]), epc_list=epcs, quantity_list=amounts)
    return replace(record_of(record.stored_id, event), time=record.time, origin=IMPLIED, effect=Effect.NONE)


def packing_of(record: Record, objects: Collection[str]) -> Record:
    return _extract(record, _with_children(_bare(record.event), _written(record, objects)))


def implied(
    action: str, parent: str, children: Sequence[Child], time: Nanos, near: Event, packings: Sequence[Event] = ()
) -> Record:
    """It has no place, and no time but that of one of the partner's own events."""
    event = replace(_with_lots(_empty("AggregationEvent", action, near), packings), parent_id=parent)
    digest = sha256(repr((action, parent, sorted(map(repr, children)))).encode()).digest()[:DIGEST_BYTES]
    record = record_of(time.to_bytes(TIME_BYTES) + digest, _with_children(event, children))
    return replace(record, time=time, origin=IMPLIED)


def _written(record: Record, objects: Collection[str]) -> tuple[str, ...]:
    event, wanted = record.event, set(objects)
    listed = event.epc_list or event.child_epcs or event.output_epc_list or ()
    return tuple(each for each in listed if identity(each) in wanted)


def _extract(record: Record, event: Event) -> Record:
    return record_of(record.stored_id, event, record.order[1])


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
    fields = tuple(dict.fromkeys(each for source in sources for each in lot_fields(source)))
    kept = (*fields, *filter(None, [event.ilmd]))
    used = {each.namespace for top in kept for _, each in top.walk()}
    prefixes = {name: prefix for each in sources for name, prefix in (each.prefixes or {}).items() if name in used}
    return replace(event, extensions=fields, prefixes=prefixes or None)


def _with_children(event: Event, children: Sequence[Child]) -> Event:
    objects = tuple(each for each in children if isinstance(each, str))
    amounts = tuple(each for each in children if isinstance(each, Quantity))
    return replace(event, child_epcs=objects, child_quantity_list=amounts or None)
