"""What the summaries are made of. docs/architecture.md tells how they are kept."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct

from epcis_repo.history.records import NO_LABEL, Label
from epcis_repo.model.times import EARLIEST, Nanos
from epcis_repo.tracing.shipments import Shipments
from epcis_repo.tracing.stock import Changes
from epcis_repo.tracing.visits import Dwell

VIEW = "summaries"
RULES = 4  # a change in the replay, or in its saved state, raises it, and the summaries are then built again


class SummaryKind(IntEnum):
    """The three summaries. The numbers are stored."""

    SHIPPED = 0
    BY_LOCATION = 1
    BY_READ_POINT = 2


class CapturePosition(NamedTuple):
    """A place in the order of capture: before the commit `since`, or with `after` within it."""

    since: datetime
    after: bytes | None = None  # the last stored ID that is before this place

    def is_before(self, other: "CapturePosition") -> bool:
        return (self.since, self.after or b"") < (other.since, other.after or b"")


class SummaryProgress(NamedTuple):
    """How far the summaries have got."""

    generation: int  # a rebuild begins a new one
    first: datetime  # they are to count no capture before this, since those are pruned
    rules: int
    step: int  # how many windows are done
    at: CapturePosition
    aim: CapturePosition | None  # the end of the window in flight
    served_step: int  # the latest that ended between two commits. Readers leave out those after it.
    served_since: datetime
    kept: CapturePosition  # they count no capture before this

    @property
    def is_forgetting(self) -> bool:
        return self.kept.since < self.first

    def forgets(self, aim: CapturePosition) -> bool:
        """Whether the window that ends there is taken out, and not added."""
        return aim.is_before(self.at)

    def after(self, aim: CapturePosition) -> "SummaryProgress":
        done = self._replace(kept=aim) if self.forgets(aim) else self._replace(at=aim)
        done = done._replace(step=self.step + 1, aim=None)
        if done.at.after is None and done.kept.after is None:
            return done._replace(served_step=done.step, served_since=done.at.since)
        return done


class Checkpoint(Struct, frozen=True):
    """How things stood with long-lived goods, such as a truck or a large lot. Earlier events need no reading."""

    horizon: Nanos = EARLIEST
    state: bytes = b""  # of its replay, compressed
    label: Label = NO_LABEL
    moves: int = 0  # before the horizon
    filled_from: Nanos = EARLIEST  # when the first of what it held by aggregation went in
    attached: dict[str, str] = {}  # what it held by association, and how that is written
    containers: dict[str, tuple[str, Nanos]] = {}  # that held some of a lot: how each is written, and since when


class LongLived(Struct, frozen=True):
    """The checkpoints of one object or lot. Older ones are sparser, so an event costs in step with its lateness."""

    is_class: bool
    last: Nanos  # the time of its latest event
    checkpoints: list[Checkpoint]


@dataclass
class Tallies:
    """Shipments, visits and changes of stock. In a change, what no longer holds is below 0."""

    shipments: Shipments = field(default_factory=lambda: defaultdict(Decimal))
    stays: tuple[Counter[Dwell], Counter[Dwell]] = field(default_factory=lambda: (Counter(), Counter()))
    stock: Changes = field(default_factory=lambda: defaultdict(Decimal))

    def subtract(self, other: "Tallies") -> None:
        for shipment, amount in other.shipments.items():
            self.shipments[shipment] -= amount
        for mine, theirs in zip(self.stays, other.stays, strict=True):
            mine.subtract(theirs)
        for change, amount in other.stock.items():
            self.stock[change] -= amount
