"""Amounts of a lot, and what is known and doubted of those that lie in one place."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from typing import NamedTuple

from epcis_repo.model.events import Quantity
from epcis_repo.model.units import UNITS, base_of

_COUNTS = ("EA", "H87", "C62")  # each, piece and one
_PLACES = 9  # of a converted amount


class Doubt(Enum):
    """Why a row of a recall may be wrong."""

    NO_QUANTITY_IN = "An event shows some here, and gives no quantity."
    NO_QUANTITY_OUT = "Some left with no quantity given, so less may be here."
    MIXED_UNITS = "Some left in a unit that cannot be converted, so less may be here."
    OVERDRAWN = "More left than any event shows coming here, so more may be here."
    PRESUMED_GONE = "Some was seen elsewhere, and is taken to have come from here, though no event says so."
    PRESUMED_RECEIVED = "It is taken as received, though no receipt names its papers or its recipient."
    USED_CONTAINER = "Its container went into a transformation, and was seen again."
    MAYBE_LOOSE = "An event lists some here with no container. It may mean what containers held, or more."
    PARTLY_USED = "Its container went into a transformation that lists less than it held."
    LEFT_OUT = "A container that was packed here was later seen with less in it."
    VOID_UNSURE = "A void may have cancelled this shipment, or another."
    RECEIVED_IN_ANOTHER_UNIT = "It is taken as received, though the receipt is in a unit that cannot be converted."
    RETOLD = "Two arrivals here are taken to be one, and may have been two."
    NAMED_AS_SOURCE = "A receipt names it as its source, and no event shows what it has."
    ONLY_PAPERS = "A transaction names this recipient, and no event shows the goods going there."
    ADDED_AGAIN = "An ADD here is taken to tell of what was here already, and may have made more."
    COUNTED_LESS = "A count here found less."
    MADE_ELSEWHERE_TOO = "It is made at several sites, which may tell of the same goods."
    UNSHIPPED = "Some came with no shipment that an event shows."
    PARTLY_RECEIVED = "This is the rest of a shipment, of which less was received."
    UNPACKED_UNSEEN = "More of the lot left this site than lay loose, so this may have been unpacked."


# These say nothing of a place from which all has left.
_MINOR = {Doubt.UNSHIPPED, Doubt.PARTLY_RECEIVED, Doubt.UNPACKED_UNSEEN, Doubt.COUNTED_LESS}


class Amount(NamedTuple):
    """Some of a lot."""

    value: Fraction | None = None  # None where no event gives it
    uom: str = ""  # empty for a count


UNKNOWN = Amount()


class Units:
    """Gives all amounts of one kind, such as mass, in the unit that came first."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def amounts(self, quantities: Iterable[Quantity]) -> list[Amount]:
        """One for each unit."""
        total = Pile()
        for each in quantities:
            total.add(self._amount(each))
        return total.drain()

    def _amount(self, quantity: Quantity) -> Amount:
        if not (quantity.quantity and 1e-30 < float(quantity.quantity) < 1e100):
            return UNKNOWN
        value, uom = Fraction(+Decimal(quantity.quantity)), "" if quantity.uom in _COUNTS else quantity.uom or ""
        first = self._first.setdefault(base_of(uom), uom)
        return Amount(value if uom == first else value * UNITS[uom].factor / UNITS[first].factor, first)


def as_decimal(value: Fraction) -> Decimal:
    rounded = round(value, _PLACES) or value
    return Decimal(rounded.numerator) / rounded.denominator


@dataclass
class Pile:
    """What one holder has of a lot. No amount is ever below zero, so a missing receipt cannot hide a later one."""

    amounts: dict[str, Fraction] = field(default_factory=dict)  # by unit, each above zero
    doubts: set[Doubt] = field(default_factory=set)
    has_unknown: bool = False  # some came with no quantity, and nothing has left since

    @property
    def is_evident(self) -> bool:
        return bool(self.amounts or self.has_unknown)

    @property
    def may_hold(self) -> bool:
        return bool(self.amounts or self.doubts - _MINOR)

    def held(self, uom: str) -> Fraction:
        return self.amounts.get(uom, Fraction(0))

    def add(self, amount: Amount) -> None:
        if amount.value is None:
            self.has_unknown = True
            self.doubts.add(Doubt.NO_QUANTITY_IN)
        elif amount.value:
            self.amounts[amount.uom] = self.held(amount.uom) + amount.value

    def take(self, amount: Amount) -> Fraction:
        """Returns how much of it was not there."""
        self.has_unknown = False
        if amount.value is None:
            self.doubts.add(Doubt.NO_QUANTITY_OUT)
            return Fraction(0)
        rest = self.amounts.pop(amount.uom, 0) - amount.value
        if rest > 0:
            self.amounts[amount.uom] = rest
        return max(-rest, Fraction(0))

    def drain(self) -> list[Amount]:
        """Takes all that is evident. The doubts stay."""
        amounts = [Amount(value, uom) for uom, value in self.amounts.items()] + [UNKNOWN] * self.has_unknown
        self.amounts, self.has_unknown = {}, False
        return amounts

    def move_to(self, other: "Pile") -> None:
        for amount in self.drain():
            other.add(amount)
        other.doubts |= self.doubts - _MINOR
        self.doubts = set()
