"""Histories of any size whose cost could grow faster than they do. Each comes with the question that would show it."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from urllib.parse import quote

Event = dict[str, Any]
LOT = "urn:epc:class:lgtin:9529998.000001.L1"
PALLET = "urn:epc:id:grai:9529998.00001.1"
_START = datetime(2020, 1, 1, tzinfo=UTC)
_MADE = {"action": "ADD", "bizStep": "commissioning"}


def site(number: int) -> str:
    return f"urn:epc:id:sgln:952{number // 100_000:04}.{number % 100_000:05}.0"


def item(number: int) -> str:
    return f"urn:epc:id:sgtin:9529998.000001.{number * 7_919_003 % 10**12}"


def event(minute: float, place: int, **fields: Any) -> Event:
    times = {"eventTime": (_START + timedelta(minutes=minute)).isoformat(), "eventTimeZoneOffset": "+00:00"}
    where = "readPoint" if fields.get("bizStep") == "shipping" else "bizLocation"
    return {"type": "ObjectEvent", "action": "OBSERVE", **times, where: {"id": site(place)}, **fields}


def _packing(minute: float, parent: str, children: list[str], action: str = "ADD", place: int = 0) -> Event:
    return event(minute, place, type="AggregationEvent", action=action, parentID=parent, childEPCs=children)


def _delivery(minute: float, number: int, customer: int, took: float, **goods: Any) -> Iterator[Event]:
    papers = {"bizTransactionList": [{"type": "po", "bizTransaction": f"urn:x:order:{number}"}]}
    parties = {"destinationList": [{"type": "owning_party", "destination": site(customer)}]}
    yield event(minute, 0, bizStep="shipping", **papers, **parties, **goods)
    yield event(minute + took, customer, bizStep="receiving", **papers, **goods)


def kilograms(quantity: int, lot: str = LOT) -> list[Event]:
    return [{"epcClass": lot, "quantity": quantity, "uom": "KGM"}]


def _serial_numbers(size: int) -> Iterator[Event]:
    for first in range(0, size, 1000):
        items = list(map(item, range(first, min(first + 1000, size))))
        yield event(0, 0, **_MADE, epcList=items, ilmd={"cbvmda:lotNumber": "L1"})


def serials_to_customers(size: int) -> Iterator[Event]:
    """In cases of 100, one for each customer."""
    yield from _serial_numbers(size)
    for number in range(size // 100):
        case = f"urn:epc:id:sscc:9529998.{number:010}"
        yield _packing(1 + number, case, list(map(item, range(100 * number, 100 * number + 100))))
        yield from _delivery(2 + number, number, number + 1, 600, epcList=[case])


def quantities_to_customers(size: int) -> Iterator[Event]:
    """All are shipped before the first is received."""
    yield event(0, 0, **_MADE, quantityList=kilograms(10 * size))
    for number in range(size):
        yield from _delivery(1 + number, number, number + 1, size, quantityList=kilograms(10))


def quantities_on_one_day(size: int) -> Iterator[Event]:
    """With no papers and no recipients, and all at one instant."""
    yield event(0, 0, **_MADE, quantityList=kilograms(10 * size))
    for number in range(size):
        yield event(0, 0, bizStep="shipping", quantityList=kilograms(10), eventID=f"urn:x:{number}")
        yield event(0, number + 1, bizStep="receiving", quantityList=kilograms(10))


def one_transformation(size: int) -> Iterator[Event]:
    for number in range(size):
        sides = {
            "inputQuantityList": kilograms(1),
            "outputEPCList": [item(number)],
            "inputEPCList": [item(-1 - number)],
        }
        made = event(number, 0, type="TransformationEvent", transformationID="urn:x:batch", **sides)
        yield {name: value for name, value in made.items() if name != "action"}


def _trips(size: int, is_unpacked: bool) -> Iterator[Event]:
    yield from _serial_numbers(5 * size)
    for number in range(size):
        start, customer = 60 * (number + 1), number % 50 + 1
        yield _packing(start, PALLET, list(map(item, range(5 * number, 5 * number + 5))))
        yield from _delivery(start + 1, number, customer, 20, epcList=[PALLET])
        if is_unpacked:
            yield _packing(start + 30, PALLET, [], "DELETE", customer)


def filled_one_at_a_time(size: int) -> Iterator[Event]:
    yield from _serial_numbers(size)
    yield from (_packing(1 + number, PALLET, [item(number)]) for number in range(size))
    yield from _delivery(size + 1, 0, 1, 60, epcList=[PALLET])


class Shape(NamedTuple):
    name: str  # with a place for its size
    size: int
    events: Callable[[int], Iterator[Event]]
    path: str
    rows: str  # the list in the reply that grows with the size
    sale: Event | None = None  # one more event of it


_RECALL = f"/epcs/{LOT}/recall"
_SHIPPED = f"/shipped?period=hour&EQ_readPoint={quote(site(0))}"
_SOLD = event(10**6, 1, bizStep="retail_selling")
SHAPES = [
    Shape(
        "Recall of {:,} serial numbers",
        40_000,
        serials_to_customers,
        _RECALL,
        "objects",
        _SOLD | {"epcList": [item(0)]},
    ),
    Shape(
        "Recall of a lot sent to {:,} customers",
        1200,
        quantities_to_customers,
        _RECALL,
        "objects",
        _SOLD | {"quantityList": kilograms(1)},
    ),
    Shape("Lineage of a transformation of {:,} events", 1500, one_transformation, f"/epcs/{LOT}/lineage", "outputs"),
    Shape("Shipped, on a pallet of {:,} trips", 4000, lambda size: _trips(size, True), _SHIPPED, "shipped"),
    Shape(
        "Recall, on a pallet of {:,} trips that is never unpacked",
        4000,
        lambda size: _trips(size, False),
        _RECALL,
        "objects",
    ),
    Shape("Recall of {:,} shipments at one instant", 1200, quantities_on_one_day, _RECALL, "objects"),
    Shape("Recall of {:,} items, packed one at a time", 4000, filled_one_at_a_time, _RECALL, "objects"),
]
