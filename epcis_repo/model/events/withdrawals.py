"""Which events an error declaration withdraws."""

from collections import defaultdict
from collections.abc import Sequence
from hashlib import sha256
from typing import NamedTuple

from epcis_repo.model.events.event import Event
from epcis_repo.model.events.event_hash import prehash
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.identifiers.uris import text_of
from epcis_repo.model.times import Nanos, nanoseconds

MOST_WITH_ONE_ID = 10  # an eventID that more events have is a sender's constant, and identifies nothing


def own_event_id(event_id: str | None) -> str | None:
    """The eventID in one spelling for all syntaxes, unless it is a hash ID.

    A hash ID says nothing that the content does not, and may have been given by the repository.
    """
    if not event_id or event_id.startswith("ni:///"):
        return None
    return text_of(event_id)


class Marks(NamedTuple):
    """What ties an error declaration to the event that it withdraws."""

    event_id: str | None  # only its own
    time: Nanos
    content: str  # a digest
    is_declaration: bool

    @classmethod
    def of(cls, event: Event) -> "Marks":
        content = prehash(event)
        if event.epc_class:  # the standard's hash does not know the QuantityEvent of EPCIS 1
            content += f"epcClass={as_link(event.epc_class)}quantity={event.quantity}"
        digest = sha256(content.encode()).hexdigest()
        return cls(own_event_id(event.event_id), nanoseconds(event.event_time), digest, bool(event.error_declaration))

    def repeats(self, event: "Marks") -> bool:
        ids_differ = self.event_id and event.event_id and self.event_id != event.event_id
        return (self.time, self.content) == (event.time, event.content) and not ids_differ


def withdrawals(known: Sequence[Marks]) -> dict[Marks, set[Marks]]:
    """For each declaration among these, the events among them that it withdraws.

    It withdraws the events that it repeats, so a correction that has the same eventID stands. If it repeats none, it
    withdraws the events with its eventID, at any time.
    """
    by_content = defaultdict[tuple[Nanos, str], set[Marks]](set)
    by_id = defaultdict[str | None, list[Marks]](list)
    for each in known:
        if each.event_id:
            by_id[each.event_id].append(each)
        if not each.is_declaration:
            by_content[each.time, each.content].add(each)
    found = {}
    for declaration in {each for each in known if each.is_declaration}:
        withdrawn = set(filter(declaration.repeats, by_content[declaration.time, declaration.content]))
        namesakes = by_id[declaration.event_id]
        if not withdrawn and len(namesakes) <= MOST_WITH_ONE_ID:
            withdrawn = {each for each in namesakes if not each.is_declaration}
        found[declaration] = withdrawn
    return found


def all_withdrawn(known: Sequence[Marks]) -> set[Marks]:
    """The events that any of the declarations among these withdraws."""
    return set[Marks]().union(*withdrawals(known).values())
