"""What EPCIS 2.0 needs of an event that was captured in 1.x, in XML and in JSON alike."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from epcis_repo.model.events.event import Event, Field, Quantity
from epcis_repo.model.times import Instant, format_utc

WRAPPERS = ("baseExtension", "extension")


def as_object_event(event: Event) -> Event:
    """2.0 has no QuantityEvent, and says the same with an ObjectEvent."""
    element = Quantity(event.epc_class or "", event.quantity)
    return replace(
        event,
        type="ObjectEvent",
        action="OBSERVE",
        epc_list=(),
        quantity_list=(element,),
        epc_class=None,
        quantity=None,
    )


def before_midnight(instant: Instant) -> Instant:
    """2.0 has no hour 24."""
    return replace(instant, text=format_utc(instant.utc)) if instant.text[11:13] == "24" else instant


def unwrapped(reserved: Iterable[Field]) -> Iterator[Field]:
    """What stood in the wrappers that each edition of XML reserves in its own way."""
    for field in reserved:
        if field.name in WRAPPERS and not field.namespace:
            yield from unwrapped(field.children)
        else:
            yield field
