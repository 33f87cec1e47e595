"""What the clients and the operator did and saw. Each time is in seconds since 1970."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

SPAN = 10_000  # a document's own events are numbered from its number times this


class Seen(NamedTuple):
    """An event in a reply. One that is pruned and then sent again is seen with a new record time."""

    number: int
    record_time: float
    is_whole: bool


class Read(NamedTuple):
    """All the pages of one query, or all of a restored export, for the events numbered within `numbers`."""

    start: float
    end: float
    numbers: range
    watermark: float
    events: list[Seen]


class Acknowledgement(NamedTuple):
    """A capture that succeeded."""

    sent: float
    answered: float
    stored: int


class Cut(NamedTuple):
    """A prune of what was recorded `before` a time, as it was asked for or noticed `at` a moment."""

    at: float
    before: float


@dataclass
class Sent:
    """A document, however often it was sent."""

    numbers: list[int]  # its own events, and perhaps some that the document before it has too
    acknowledgements: list[Acknowledgement] = field(default_factory=list)


@dataclass
class History:
    """The record of one run."""

    documents: list[Sent] = field(default_factory=list)
    reads: list[Read] = field(default_factory=list)
    exports: list[Read] = field(default_factory=list)
    prunes_begun: list[Cut] = field(default_factory=list)
    prunes_noticed: list[Cut] = field(default_factory=list)  # in the ledger, so these have surely taken effect
    delivered: list[Seen] = field(default_factory=list)
    attempts: Counter[str] = field(default_factory=Counter)
    surprises: list[str] = field(default_factory=list)  # violations that showed at once, such as a wrong status

    @property
    def all_numbers(self) -> range:
        return range((len(self.documents) + 1) * SPAN)
