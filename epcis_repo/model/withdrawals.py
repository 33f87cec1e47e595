"""Pairs error declarations with the events that they withdraw."""

from collections.abc import Sequence
from typing import NamedTuple

from epcis_repo.model.event_hash import hash_id
from epcis_repo.model.events import Event
from epcis_repo.model.identifiers.uris import text_of
from epcis_repo.model.times import Nanos, nanoseconds


class Marks(NamedTuple):
    """What an error declaration has in common with the event that it withdraws."""

    event_id: str | None
    time: Nanos
    hash_id: str

    @classmethod
    def of(cls, event: Event) -> "Marks":
        event_id = event.event_id and text_of(event.event_id)
        return cls(event_id, nanoseconds(event.event_time), hash_id(event))

    @property
    def has_own_id(self) -> bool:
        """A hash ID may have been given by the repository, to an event that came with none."""
        return bool(self.event_id and not self.event_id.startswith("ni:///"))


def with_a_match(these: Sequence[Marks], others: Sequence[Marks]) -> set[Marks]:
    """Two match if they have one eventID, at any time. Unless both have their own, one instant and content will do."""
    event_ids = {each.event_id for each in others if each.event_id}
    contents = {(each.time, each.hash_id) for each in others}
    contents_with_no_id = {(each.time, each.hash_id) for each in others if not each.has_own_id}
    matched = set()
    for each in these:
        comparable = contents_with_no_id if each.has_own_id else contents
        if each.event_id in event_ids or (each.time, each.hash_id) in comparable:
            matched.add(each)
    return matched
