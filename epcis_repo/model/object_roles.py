"""The roles in which an event names objects and lots. The stored lookup keys are made from these."""

from collections.abc import Callable, Collection, Sequence
from enum import Enum
from typing import NamedTuple, Protocol, TypeVar

from msgspec import Struct

from epcis_repo.model.event_hash import prehash
from epcis_repo.model.events import CBVMDA, Event, Quantity
from epcis_repo.model.identifiers.digital_link import HOST, as_link, escaped
from epcis_repo.model.times import nanoseconds

T = TypeVar("T")

CONTAINING = ("AggregationEvent", "AssociationEvent")
EARLIEST, LATEST = 0, 2**72 - 1  # in nanoseconds


class Role(Enum):
    """How an event names an identifier. The letters are part of the storage format."""

    EPC = "e"
    CHILD = "c"
    PARENT = "p"
    INPUT = "i"
    OUTPUT = "o"
    CLASS = "E"
    INPUT_CLASS = "I"
    OUTPUT_CLASS = "O"
    ENDED = "x"  # emptied by a DELETE with no children, or decommissioned
    LOT = "l"  # the lot that ILMD gives to the objects that the event makes
    TRANSFORMATION = "t"


NAMING = (Role.EPC, Role.CHILD, Role.PARENT, Role.INPUT, Role.OUTPUT, Role.CLASS, Role.INPUT_CLASS, Role.OUTPUT_CLASS)
MOVING = (Role.CHILD, Role.ENDED, Role.INPUT, Role.CLASS)


class TraceEvent(Struct, frozen=True, gc=False):
    key: bytes  # unique, and in time order
    time: int
    type: str
    action: str | None = None
    parent: str | None = None
    objects: tuple[str, ...] = ()  # its epcList, or its children
    amounts: tuple[Quantity, ...] = ()
    inputs: tuple[str, ...] = ()  # objects and classes
    outputs: tuple[str, ...] = ()
    empties: bool = False
    event: Event | None = None  # a Discovery Service has none
    origin: str = ""  # and has the repository's address instead

    @classmethod
    def of(cls, key: bytes, event: Event) -> "TraceEvent":
        amounts = event.quantity_list or event.child_quantity_list or ()
        return cls(
            key,
            nanoseconds(event.event_time),
            event.type,
            event.action,
            event.parent_id,
            event.epc_list or event.child_epcs or (),
            (Quantity(event.epc_class, event.quantity),) if event.epc_class else amounts,
            (*(event.input_epc_list or ()), *(each.epc_class for each in event.input_quantity_list or ())),
            (*(event.output_epc_list or ()), *(each.epc_class for each in event.output_quantity_list or ())),
            empties(event),
            event,
        )

    @property
    def decommissions(self) -> bool:
        return self.type == "ObjectEvent" and self.action == "DELETE"


def empties(event: Event) -> bool:
    return event.action == "DELETE" and event.type in CONTAINING and not (event.child_epcs or event.child_quantity_list)


def lots_of(event: Event) -> dict[str, list[str]]:
    """The objects to which the event's ILMD gives a lot number, by that lot's link."""
    fields = event.ilmd.children if event.ilmd else ()
    lots: dict[str, list[str]] = {}
    for number in [
        each.text.strip() for each in fields if each.name == "lotNumber" and each.namespace.startswith(CBVMDA)
    ]:
        for epc in event.epc_list or event.output_epc_list or ():
            if (link := as_link(epc)).startswith(f"{HOST}/01/"):
                lots.setdefault(f"{product_of(link)}/10/{escaped(number)}", []).append(epc)
    return lots


def product_of(link: str) -> str:
    """A trade item's link without its serial or lot number."""
    return link[: len(f"{HOST}/01/") + 14] if link.startswith(f"{HOST}/01/") else link


class Lookup(NamedTuple):
    names: Collection[str]
    roles: Sequence[Role]
    start: int = EARLIEST
    end: int = LATEST  # inclusive


class Source(Protocol):
    """One unchanging view of the records, without those that an error declaration has withdrawn."""

    cut_short: bool

    async def records(self, lookups: Sequence[Lookup]) -> list[TraceEvent]: ...


class EventFingerprint(NamedTuple):
    """What ties an error declaration to the event that it withdraws."""

    event_id: str | None
    content: str


def marks_of(event: Event) -> EventFingerprint:
    """A hash ID says nothing that the content does not, and may have been given by the repository."""
    own = event.event_id and not event.event_id.startswith("ni:///")
    return EventFingerprint(event.event_id if own else None, prehash(event))


def standing(
    items: list[T], time: Callable[[T], object], declares: Callable[[T], object], marks: Callable[[T], EventFingerprint]
) -> list[T]:
    """Without the declarations, and the events of their instants with their ID or, lacking one, their content."""
    declared: dict[object, list[EventFingerprint]] = {}
    for item in filter(declares, items):
        declared.setdefault(time(item), []).append(marks(item))

    def is_withdrawn(item: T) -> bool:
        mine = marks(item)
        return any(
            mine.event_id == other.event_id if mine.event_id and other.event_id else mine.content == other.content
            for other in declared[time(item)]
        )

    return [item for item in items if time(item) not in declared or not is_withdrawn(item)] if declared else items
