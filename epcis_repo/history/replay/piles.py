"""Amounts of a lot, and what is known and doubted of those that lie in one place."""

from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from epcis_repo.history.doubts import MINOR, Doubt
from epcis_repo.model.events.event import Quantity
from epcis_repo.model.sensors.units import UNITS, base_of

ZERO, ONE = Decimal(0), Decimal(1)
_COUNTS = ("EA", "H87", "C62")  # each, piece and one
_PLACES = 9  # of a converted amount


class Amount(NamedTuple):
    """Some of a lot. Amounts of one kind, such as mass, are reckoned in that kind's base unit."""

    value: Decimal | None = None  # None where no event gives it
    kind: str = ""  # the base unit, which is empty for a count
    uom: str = ""  # the unit to show it in

    def of(self, value: Decimal) -> "Amount":
        return Amount(value, self.kind, self.uom)


UNKNOWN = Amount()


@lru_cache(maxsize=1024)
def kind_of(uom: str) -> str:
    return "" if uom in _COUNTS else base_of(uom)


@lru_cache(maxsize=1024)
def _factor_of(uom: str) -> Decimal:
    if uom not in UNITS:
        return ONE
    return Decimal(UNITS[uom].factor.numerator) / UNITS[uom].factor.denominator


def amounts_of(quantities: Iterable[Quantity]) -> list[Amount]:
    """One for each kind."""
    amounts: dict[str | None, Amount] = {}
    for each in quantities:
        value, uom = _value_of(each), each.uom or ""
        if value is None:
            amounts[None] = UNKNOWN
        else:
            known = amounts.get(kind_of(uom)) or Amount(ZERO, kind_of(uom), uom)
            amounts[known.kind] = known.of((known.value or ZERO) + value * _factor_of(uom))
    return list(amounts.values())


def _value_of(quantity: Quantity) -> Decimal | None:
    if not quantity.quantity:
        return None
    number = float(quantity.quantity)
    if number == 0:
        return ZERO
    return Decimal(quantity.quantity) if 1e-30 < number < 1e100 else None


def shown(value: Decimal, uom: str) -> Decimal:
    """A value of the base unit in another, with no exponent and no trailing zeros."""
    converted = value / _factor_of(uom)
    if _factor_of(uom) != ONE:
        converted = Decimal(f"{converted:.{_PLACES}f}") or converted
    return Decimal(f"{converted.normalize():f}")


class Pile(Struct, gc=False, omit_defaults=True):
    """What one holder has. No amount is ever below zero, so a missing receipt cannot hide a later one."""

    amounts: dict[str, Amount] = {}  # by kind, each above zero
    doubts: set[Doubt] = set()
    has_unknown: bool = False  # some came with no quantity, and nothing has left since

    @property
    def is_evident(self) -> bool:
        return bool(self.amounts or self.has_unknown)

    @property
    def may_hold(self) -> bool:
        return bool(self.amounts or self.doubts - MINOR)

    def held(self, kind: str) -> Decimal:
        return self.amounts.get(kind, UNKNOWN).value or ZERO

    def add(self, amount: Amount) -> None:
        if amount.value is None:
            self.has_unknown = True
            self.doubts.add(Doubt.NO_QUANTITY_IN)
        elif amount.value:
            self.amounts[amount.kind] = amount.of(self.held(amount.kind) + amount.value)

    def take(self, amount: Amount) -> Decimal:
        """Returns how much of it was not there."""
        self.has_unknown = False
        if amount.value is None:
            self.doubts.add(Doubt.NO_QUANTITY_OUT)
            return ZERO
        rest = self.held(amount.kind) - amount.value
        if rest > 0:
            self.amounts[amount.kind] = self.amounts[amount.kind].of(rest)
            return ZERO
        self.amounts.pop(amount.kind, None)
        return -rest

    def contents(self) -> list[Amount]:
        return [*self.amounts.values(), *[UNKNOWN] * self.has_unknown]

    def drain(self) -> list[Amount]:
        """Takes all that is evident. The doubts stay."""
        amounts = self.contents()
        self.amounts, self.has_unknown = {}, False
        return amounts

    def move_to(self, other: "Pile") -> None:
        for amount in self.drain():
            other.add(amount)
        other.doubts |= self.doubts - MINOR
        self.doubts = set()
