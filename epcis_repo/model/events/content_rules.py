"""The standard's rules on an event's content, which no schema checks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from epcis_repo.model.events.event import (
    EPC_LISTS,
    QUANTITY_LISTS,
    STANDARD_FIELDS,
    Event,
    Quantity,
    Reference,
    epc_lists_of,
    quantity_lists_of,
)
from epcis_repo.model.identifiers.faults import fault_in, is_plainly_right
from epcis_repo.model.messages import quoted
from epcis_repo.model.times import is_offset

_NOT_A_URI = "is not a URI, such as urn:epc:id:sgtin:4012345.055555.1"


class RuleViolation(NamedTuple):
    """One way in which an event breaks the standard's rules."""

    element: str
    message: str
    meaning_lost: bool = False  # only then is the event refused
    times: int = 1


def violations(event: Event) -> list[RuleViolation]:
    found = []
    if not is_offset(event.event_time_zone_offset):
        found.append(RuleViolation("eventTimeZoneOffset", "should be an offset from -14:00 to +14:00, such as +02:00"))
    if event.type != "QuantityEvent":
        found += _BY_TYPE.get(event.type, _vendors_own)(event)
    for number, epcs in enumerate(epc_lists_of(event)):
        if epcs and not all(map(is_plainly_right, epcs)):
            found += _malformed(EPC_LISTS[number], epcs)
    if event.parent_id and not is_plainly_right(event.parent_id):
        found += _malformed("parentID", [event.parent_id])
    if any(quantity_lists_of(event)):
        found += _of_quantities(event)
    if event.read_point and fault_in(event.read_point.id):
        found += _malformed("readPoint", [event.read_point.id])
    if event.biz_location and fault_in(event.biz_location.id):
        found += _malformed("bizLocation", [event.biz_location.id])
    if event.source_list:
        found += _of_parties("sourceList", event.source_list)
    if event.destination_list:
        found += _of_parties("destinationList", event.destination_list)
    return found


def _vendors_own(event: Event) -> Iterator[RuleViolation]:
    for name in STANDARD_FIELDS.keys() & {field.name for field in event.extensions if not field.namespace}:
        yield RuleViolation(name, "is kept, but in a vendor's own type of event no query or trace looks at it")


def _of_quantities(event: Event) -> Iterator[RuleViolation]:
    for name, elements in zip(QUANTITY_LISTS, quantity_lists_of(event), strict=True):
        if elements:
            yield from _malformed(name, [each.epc_class for each in elements if fault_in(each.epc_class)])
            for problem in filter(None, map(_quantity_problem, elements)):
                yield RuleViolation(name, problem)


def _of_parties(name: str, parties: Sequence[Reference]) -> Iterator[RuleViolation]:
    return _malformed(name, [each.value for each in parties if fault_in(each.value)])


def _malformed(name: str, identifiers: Sequence[str]) -> Iterator[RuleViolation]:
    """One for each kind of fault, with its first example."""
    by_fault: dict[str, list[str]] = {}
    for identifier in identifiers:
        if fault := fault_in(identifier) if ":" in identifier else _NOT_A_URI:
            by_fault.setdefault(fault, []).append(identifier)
    for fault, found in by_fault.items():
        yield RuleViolation(name, f"{quoted(found[0])} {fault}", times=len(found))


def _quantity_problem(element: Quantity) -> str | None:
    if not element.quantity:
        return None
    amount = float(element.quantity)
    if not amount > 0:
        return "a quantity should be above zero"
    if not element.uom and not amount.is_integer():
        return "a quantity with no uom is a count, and should be a whole number"
    return None


def _object(event: Event) -> Iterator[RuleViolation]:
    if not (event.epc_list or event.quantity_list or event.sensor_element_list):
        yield RuleViolation("epcList", "the event names no object: epcList or quantityList should have an entry")
    if event.ilmd is not None and event.action != "ADD":
        yield RuleViolation("ilmd", "belongs only in an event whose action is ADD")


def _containment(event: Event) -> Iterator[RuleViolation]:
    if not event.parent_id and (event.action != "OBSERVE" or event.type == "AssociationEvent"):
        message = f"is missing: an {event.type} with action {event.action} means nothing without its parent"
        yield RuleViolation("parentID", message, meaning_lost=True)
    if not (event.child_epcs or event.child_quantity_list) and event.action != "DELETE":
        yield RuleViolation("childEPCs", "the event names no child, which only a DELETE should do")


def _transaction(event: Event) -> Iterator[RuleViolation]:
    if not (event.epc_list or event.quantity_list) and event.action != "DELETE":
        yield RuleViolation("epcList", "the event names no object, which only a DELETE should do")


def has_sides(event: Event) -> bool:
    sides = [event.input_epc_list or event.input_quantity_list, event.output_epc_list or event.output_quantity_list]
    return any(sides) if event.transformation_id else all(sides)


def _transformation(event: Event) -> Iterator[RuleViolation]:
    if not has_sides(event):
        yield RuleViolation(event.type, "should have an input and an output, or one of them and a transformationID")


_BY_TYPE = {
    "ObjectEvent": _object,
    "AggregationEvent": _containment,
    "AssociationEvent": _containment,
    "TransactionEvent": _transaction,
    "TransformationEvent": _transformation,
}
