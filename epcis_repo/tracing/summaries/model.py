"""What the summaries are made of. docs/architecture.md tells how they are kept."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import IntEnum
from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from epcis_repo.history.records import NO_LABEL, Label
from epcis_repo.model.times import EARLIEST, Nanos
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.views.bookmark import ViewProgress
from epcis_repo.store.views.windows import CapturePosition
from epcis_repo.tracing.shipments import Shipments
from epcis_repo.tracing.stock import Changes
from epcis_repo.tracing.visits import Dwell

VIEW = "summaries"
RULES = 4  # a change in the replay, or in its saved state, raises it, and the summaries are then built again
_FIRST_PLACE = CapturePosition(BEGINNING)


class SummaryKind(IntEnum):
    """The three summaries. The numbers are stored."""

    SHIPPED = 0
    BY_LOCATION = 1
    BY_READ_POINT = 2


class SummaryProgress(ViewProgress, frozen=True):
    """How far the summaries have got."""

    first: datetime = BEGINNING  # they are to count no capture before this, since those are pruned
    kept: CapturePosition = _FIRST_PLACE  # they count no capture before this
    rules: int = RULES
    step: int = 0  # how many windows are done
    served_step: int = 0  # the latest that ended between two commits. Readers leave out those after it.
    served_since: datetime = BEGINNING

    @classmethod
    def starting(cls, first: datetime) -> "SummaryProgress":
        return cls(since=first, first=first, kept=CapturePosition(first), served_since=first)

    @property
    def is_forgetting(self) -> bool:
        return self.kept.since < self.first

    def forgets(self, aim: CapturePosition) -> bool:
        """Whether the window that ends there is taken out, and not added."""
        return aim.is_before(self.at)

    def after(self, aim: CapturePosition) -> Self:
        done = replace(super().after(aim), step=self.step + 1)
        if self.forgets(aim):
            done = replace(done, since=self.since, token=self.token, kept=aim)
        if done.token is None and done.kept.after is None:
            return replace(done, served_step=done.step, served_since=done.since)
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
    rewinds: int = 0  # how often a late event has spoilt one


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
