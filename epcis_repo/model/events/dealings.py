"""What an event says of the business around its goods: its papers, and whom the goods go to."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from epcis_repo.model.events.cbv import PARTY_TYPE, TRANSACTION_TYPE
from epcis_repo.model.events.event import Event
from epcis_repo.model.identifiers.digital_link import HOST, as_link

_GLN = re.compile(rf"{HOST}/41[47]/(\d{{13}})(/254/.*)?")
_PARTIES = ("location", "possessing_party", "owning_party")  # the first that is given counts


class Dealing(NamedTuple):
    """The papers and the parties of one event, or of several about one delivery."""

    papers: tuple[tuple[str, str], ...] = ()  # each with its type, as JSON spells it
    destinations: tuple[tuple[str, str], ...] = ()
    owner: str | None = None
    sender: str | None = None

    @classmethod
    def of(cls, event: Event) -> "Dealing":
        papers = [(TRANSACTION_TYPE.word(x.type) if x.type else "", x.value) for x in event.biz_transaction_list or ()]
        destinations = [(PARTY_TYPE.word(each.type or ""), each.value) for each in event.destination_list or ()]
        # The seafood industry names the owner in a field of its own.
        stated = next((each.text.strip() for each in event.extensions if each.name == "productOwner"), None)
        owner = dict(destinations).get("owning_party") or stated
        sender = _party([(PARTY_TYPE.word(each.type or ""), each.value) for each in event.source_list or ()])
        return cls(tuple(each for each in papers if each[1]), tuple(destinations), owner or None, sender)

    @property
    def recipient(self) -> str | None:
        return _party(self.destinations)

    def numbers(self, *kinds: str) -> str | None:
        """Several are joined by spaces."""
        return " ".join(dict.fromkeys(value for kind, value in self.papers if kind in kinds)) or None

    def joined(self, later: "Dealing") -> "Dealing":
        if later == self or not any(self):
            return later
        papers = tuple(dict.fromkeys(self.papers + later.papers)) if later.papers else self.papers
        return Dealing(
            papers, later.destinations or self.destinations, later.owner or self.owner, later.sender or self.sender
        )

    def differs_in_a_party(self, other: "Dealing") -> bool:
        """Whether both name a sender, or both a recipient, and those are not the same."""
        ours, theirs = ({party_of(value) for _, value in each.destinations} for each in (self, other))
        has_other_sender = self.sender and other.sender and party_of(self.sender) != party_of(other.sender)
        return bool(has_other_sender or (ours and theirs and ours.isdisjoint(theirs)))

    def differs_from(self, other: "Dealing") -> bool:
        if self == other or not (any(self) and any(other)):
            return False
        return self.differs_in_a_paper(other) or self.differs_in_a_party(other)

    def shares_a_paper(self, other: "Dealing") -> bool:
        return not {value for _, value in self.papers}.isdisjoint(value for _, value in other.papers)

    def differs_in_a_paper(self, other: "Dealing") -> bool:
        """Whether both have papers of some type, and none of those in common."""
        if not (self.papers and other.papers):
            return False
        common = set(self.papers) & set(other.papers)
        kinds = {kind for kind, _ in self.papers} & {kind for kind, _ in other.papers}
        return bool(kinds - {kind for kind, _ in common})


def _party(entries: Sequence[tuple[str, str]]) -> str | None:
    preferred = [value for wanted in _PARTIES for kind, value in entries if kind == wanted]
    return next(iter([*preferred, *(value for _, value in entries)]), None)


def transaction_number(identifier: str) -> str:
    """Its last part, by which people know an order."""
    marks = ".:" if identifier.startswith("urn:epc:id:") else ":/#="
    return identifier[max(map(identifier.rfind, marks)) + 1 :]


@lru_cache(maxsize=16_384)
def gln_of(identifier: str) -> str:
    """The same for a site, its parts, and the party that has its number."""
    found = _GLN.fullmatch(link := as_link(identifier))
    return found[1] if found else link


@lru_cache(maxsize=16_384)
def party_of(identifier: str) -> str:
    """The same for a site and the party that has its number. A part of a site is another."""
    return link if "/254/" in (link := as_link(identifier)) else gln_of(link)
