"""The roles in which an event names objects and lots. The stored lookup keys are made from these."""

from enum import Enum

from epcis_repo.model.events import Event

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
    LOT = "l"  # a lot that the event's goods are of, by its ILMD or by their Digital Links
    LOT_NUMBER = "L"  # the bare number of such a lot, or of one that the event names
    TRANSFORMATION = "t"


NAMING = (Role.EPC, Role.CHILD, Role.PARENT, Role.INPUT, Role.OUTPUT, Role.CLASS, Role.INPUT_CLASS, Role.OUTPUT_CLASS)
MOVING = (Role.CHILD, Role.ENDED, Role.INPUT, Role.CLASS)


def empties(event: Event) -> bool:
    return event.action == "DELETE" and event.type in CONTAINING and not (event.child_epcs or event.child_quantity_list)
