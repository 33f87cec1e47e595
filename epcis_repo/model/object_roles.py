"""The roles in which an event names objects and lots. The stored lookup keys are made from these."""

from collections.abc import Collection, Sequence
from enum import Enum
from typing import NamedTuple, Protocol

from msgspec import Struct

from epcis_repo.model.events import CBVMDA, Event, Quantity
from epcis_repo.model.identifiers.digital_link import HOST, as_link, escaped
from epcis_repo.model.times import nanoseconds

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
