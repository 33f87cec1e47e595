"""Adds up the rows of a recall: for each lot, each site and each recipient."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache

from epcis_repo.history.identity import identity
from epcis_repo.history.replay.lots.books import Books
from epcis_repo.history.replay.objects import Journey
from epcis_repo.history.replay.piles import ZERO, Amount, Pile, shown
from epcis_repo.model.events.dealings import party_of
from epcis_repo.tracing.recall.model import SHIPMENT, Affected, Balance, Total
from epcis_repo.tracing.recall.rows import Rows


class Account:
    """What became of one lot's quantities and serial numbers."""

    def __init__(self) -> None:
        self._piles = defaultdict[str, Pile](Pile)
        self._units: dict[str, str] = {}
        self.is_doubted = False

    def add_quantities(self, books: Books) -> None:
        self._units |= books.units
        self._add("made", books.made)
        self._add("used", books.used)
        for holder in books.holders():
            if holder.pile.may_hold:
                self._add(_heading(bool(holder.where.end), holder.where.is_under_way), holder.pile)

    def add_objects(self, journey: Journey, count: int) -> None:
        where, amount = journey.likeliest.where, Amount(Decimal(count))
        self._piles[_heading(bool(where.end), where.is_under_way)].add(amount)
        if journey.is_made:
            self._piles["made"].add(amount)
        self.is_doubted |= bool(journey.others or journey.likeliest.pile.doubts)

    def _add(self, heading: str, pile: Pile) -> None:
        self.is_doubted |= bool(pile.doubts)
        for amount in pile.amounts.values():
            self._piles[heading].add(amount)

    def balances(self, epc: str) -> Iterator[Balance]:
        """One for each unit. There is none if no event gives a quantity."""
        for kind in sorted({kind for pile in self._piles.values() for kind in pile.amounts}):
            made, used, shipped, on_hand = (self._piles[x].held(kind) for x in ("made", "used", "shipped", "onHand"))
            rest, uom = made - used - shipped - on_hand, self._units.get(kind, "") if kind else ""
            figures = [shown(each, uom) for each in (made, used, shipped, on_hand, rest)]
            yield Balance(epc, uom or None, *figures, self.is_doubted or bool(rest))  # type: ignore[arg-type,call-arg]


def _heading(is_used: bool, is_under_way: bool) -> str:
    if is_used:
        return "used"
    return "shipped" if is_under_way else "onHand"


def totals_of(groups: list[Rows]) -> dict[str, list[Total]]:
    """A recipient's total has all that it was the last to be sent, also if that has been sold or used since."""
    sites, recipients = _Totals(identity), _Totals(party_of)
    for count, row in ((len(each.names), row) for each in groups for row in each.rows):
        affected = row.affected
        if affected.holder and affected.holder != SHIPMENT:
            sites.add(affected.biz_location or affected.read_point, affected, count)
        if row.recipient and (affected.holder or affected.quantity):
            recipients.add(row.recipient, affected, count, row.is_astray)
    return {"sites": sites.in_order(), "recipients": recipients.in_order()}


class _Totals:
    """A holder or a product that is written in two ways has one total."""

    def __init__(self, identity_of: Callable[[str], str]) -> None:
        self._holder_identity = cache(identity_of)
        self._product_identity = cache(identity)
        self._totals: dict[tuple[str, ...], Total] = {}

    def add(self, holder: str | None, affected: Affected, count: int, is_uncertain: bool = False) -> None:
        key = self._holder_identity(holder or ""), self._product_identity(affected.product or ""), affected.uom or ""
        total = self._totals.get(key) or self._totals.setdefault(key, Total(holder, affected.product, affected.uom))
        total.uncertain |= is_uncertain or bool(affected.uncertain)
        if affected.quantity is not None:
            quantity = count * affected.quantity
            recalled = quantity if affected.recalled else ZERO
            total.quantity = (total.quantity or ZERO) + quantity
            total.recalled = (total.recalled or ZERO) + (recalled or ZERO)

    def in_order(self) -> list[Total]:
        return [total for _, total in sorted(self._totals.items())]
