"""What the summaries are made of. docs/architecture.md tells how they are kept."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct

from epcis_repo.model.times import EARLIEST, Nanos
from epcis_repo.tracing.shipments import Shipments
from epcis_repo.tracing.visits import Stay

VIEW = "summaries"
RULES = 2  # a change in what counts as a shipment or a visit raises it, and the summaries are then built again


class Kind(IntEnum):
    """The three summaries. The numbers are stored."""

    SHIPPED = 0
    BY_LOCATION = 1
    BY_READ_POINT = 2


class Position(NamedTuple):
    """A place in the order of capture: before the commit `since`, or with `after` within it."""

    since: datetime
    after: bytes | None = None  # the last stored ID that is before this place


class Progress(NamedTuple):
    """How far the summaries have got."""

    generation: int  # a rebuild begins a new one
    first: datetime  # they count no capture before this, since those had been pruned
    rules: int
    step: int  # how many windows are done
    at: Position
    aim: Position | None  # the end of the window in flight
    served_step: int  # the latest that ended between two commits. Readers leave out those after it.
    served_since: datetime


class Checkpoint(Struct, frozen=True):
    """How things stood with a long-lived object, such as a truck, so that its earlier events need no reading."""

    horizon: Nanos = EARLIEST
    last: Nanos = EARLIEST  # the time of its latest event
    stays: tuple[Stay | None, Stay | None] = (None, None)  # under way at the horizon: by location, and by read point
    shipped: Nanos | None = None  # the last time before the horizon
    children: frozenset[str] = frozenset()  # all that it may have held at the horizon


@dataclass
class Tallies:
    """Shipments and visits, each with its amount or its count. In a change, what no longer holds is below 0."""

    shipments: Shipments = field(default_factory=lambda: defaultdict(Decimal))
    stays: tuple[Counter[Stay], Counter[Stay]] = field(default_factory=lambda: (Counter(), Counter()))

    def subtract(self, other: "Tallies") -> None:
        for shipment, amount in other.shipments.items():
            self.shipments[shipment] -= amount
        for mine, theirs in zip(self.stays, other.stays, strict=True):
            mine.subtract(theirs)
