"""The roles in which an event names objects and lots. The stored lookup keys are made from these."""

from enum import Enum

from epcis_repo.model.events import CBVMDA, Event
from epcis_repo.model.identifiers.digital_link import HOST, as_link, escaped

CONTAINING = ("AggregationEvent", "AssociationEvent")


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
