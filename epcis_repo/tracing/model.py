"""An event reduced to what says where objects are, and how a trace asks for such events."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

from msgspec import Struct

from epcis_repo.model.cbv import BIZ_STEP, DISPOSITION
from epcis_repo.model.events import Event, Quantity
from epcis_repo.model.lots import Membership, lots_named_by, may_name_lots, memberships
from epcis_repo.model.object_roles import Role, empties
from epcis_repo.model.times import EARLIEST, LATEST, Nanos, nanoseconds

IMPLIED = "implied"  # the origin of a record that is not a stored event


class TraceEvent(Struct, frozen=True, gc=False):
    """What a trace needs to know of an event."""

    stored_id: bytes  # unique, and in time order
    time: Nanos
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
    step: str = ""  # its bizStep and its disposition, as JSON spells them
    disposition: str = ""
    memberships: tuple[Membership, ...] = ()

    @classmethod
    def of(cls, stored_id: bytes, event: Event) -> "TraceEvent":
        objects, amounts = event.epc_list or event.child_epcs or (), event.quantity_list or event.child_quantity_list
        amounts = (Quantity(event.epc_class, event.quantity),) if event.epc_class else amounts or ()
        if (names_lots := may_name_lots(event)) and (lots := lots_named_by(event)):
            amounts += tuple(Quantity(each) for each in objects if each in lots)  # a lot is no single object
            objects = tuple(each for each in objects if each not in lots)
        return cls(
            stored_id,
            nanoseconds(event.event_time),
            event.type,
            event.action,
            event.parent_id,
            objects,
            amounts,
            (*(event.input_epc_list or ()), *(each.epc_class for each in event.input_quantity_list or ())),
            (*(event.output_epc_list or ()), *(each.epc_class for each in event.output_quantity_list or ())),
            empties(event),
            event,
            step=BIZ_STEP.word(event.biz_step) if event.biz_step else "",
            disposition=DISPOSITION.word(event.disposition) if event.disposition else "",
            memberships=tuple(memberships(event)) if names_lots else (),
        )

    @property
    def decommissions(self) -> bool:
        return self.type == "ObjectEvent" and self.action == "DELETE"


class Lookup(NamedTuple):
    """Asks for the events that name these objects in these roles, within a time."""

    names: Collection[str]
    roles: Sequence[Role]
    start: Nanos = EARLIEST
    end: Nanos = LATEST  # inclusive


class TraceSource(Protocol):
    """One unchanging view of the records, without those that an error declaration has withdrawn."""

    @property
    def cut_short(self) -> bool: ...

    async def records(self, lookups: Sequence[Lookup]) -> list[TraceEvent]: ...
