"""Which events an error declaration withdraws."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from epcis_repo.model.event_hash import prehash
from epcis_repo.model.events import Event

T = TypeVar("T")


class EventFingerprint(NamedTuple):
    """What ties an error declaration to the event that it withdraws."""

    event_id: str | None
    content: str


def fingerprint(event: Event) -> EventFingerprint:
    """A hash ID says nothing that the content does not, and may have been given by the repository."""
    own = event.event_id and not event.event_id.startswith("ni:///")
    return EventFingerprint(event.event_id if own else None, prehash(event))


def without_withdrawn(
    items: list[T],
    time: Callable[[T], object],
    declares: Callable[[T], object],
    fingerprint_of: Callable[[T], EventFingerprint],
) -> list[T]:
    """Without the declarations, and the events of their instants with their ID or, lacking one, their content."""
    declared: dict[object, list[EventFingerprint]] = {}
    for item in filter(declares, items):
        declared.setdefault(time(item), []).append(fingerprint_of(item))

    def is_withdrawn(item: T) -> bool:
        mine = fingerprint_of(item)
        return any(
            mine.event_id == other.event_id if mine.event_id and other.event_id else mine.content == other.content
            for other in declared[time(item)]
        )

    return [item for item in items if time(item) not in declared or not is_withdrawn(item)] if declared else items
