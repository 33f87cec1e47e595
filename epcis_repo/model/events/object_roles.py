"""The roles in which an event names objects and lots. The stored lookup keys are made from these."""

from enum import Enum

from msgspec.structs import replace

from epcis_repo.model.events.event import Event
from epcis_repo.model.identifiers.epc_patterns import ID
from epcis_repo.model.identifiers.tags import untagged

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


def has_tags(event: Event) -> bool:
    """Whether it names an object by a tag URI, a raw URI or a tag's hex."""
    for epcs in (event.epc_list, event.child_epcs, event.input_epc_list, event.output_epc_list):
        # Counting is quicker than a look at each, and shows that most lists have only EPC URNs.
        if epcs and "".join(epcs).count(ID) != len(epcs) and tuple(map(untagged, epcs)) != epcs:
            return True
    return event.parent_id is not None and untagged(event.parent_id) != event.parent_id


def with_tags_decoded(event: Event) -> Event:
    """The event, with its EPC in place of each tag."""

    def decoded(epcs: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return epcs and tuple(map(untagged, epcs))

    return replace(
        event,
        parent_id=event.parent_id and untagged(event.parent_id),
        epc_list=decoded(event.epc_list),
        child_epcs=decoded(event.child_epcs),
        input_epc_list=decoded(event.input_epc_list),
        output_epc_list=decoded(event.output_epc_list),
    )
