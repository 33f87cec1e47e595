"""Adds up what became of a lot."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction

from epcis_repo.tracing.recall.model import PRESENT, Affected, Balance
from epcis_repo.tracing.stock.following import Stock
from epcis_repo.tracing.stock.holders import Site
from epcis_repo.tracing.stock.piles import Amount, Pile, as_decimal
from epcis_repo.tracing.whereabouts import ENDED


class Account:
    """One lot's quantities and serial numbers."""

    def __init__(self) -> None:
        self._piles = defaultdict[str, Pile](Pile)
        self.is_doubted = False

    def add_stock(self, stock: Stock) -> None:
        self._add("made", stock.totals.made)
        self._add("used", stock.totals.used)
        for holder in stock.holders():
            is_shipped = not isinstance(holder, Site) and holder.where.is_under_way
            self._add("shipped" if is_shipped else "onHand", holder.pile)

    def _add(self, heading: str, pile: Pile) -> None:
        self.is_doubted |= bool(pile.doubts)
        for uom, value in pile.amounts.items():
            self._piles[heading].add(Amount(value, uom))

    def add_object(self, row: Affected, is_made: bool) -> None:
        if row.state != PRESENT or row.disposition in ENDED:
            heading = "used"
        else:
            heading = "shipped" if row.holder == "shipment" else "onHand"
        for each in ("made", heading) if is_made else (heading,):
            self._piles[each].add(Amount(Fraction(1)))
        self.is_doubted |= bool(row.uncertain)

    def balances(self, epc: str) -> Iterable[Balance]:
        """One for each unit. There is none if no event gives a quantity."""
        for uom in sorted({uom for pile in self._piles.values() for uom in pile.amounts}):
            made, used, shipped, on_hand = (
                self._piles[each].held(uom) for each in ("made", "used", "shipped", "onHand")
            )
            rest = made - used - shipped - on_hand
            figures = as_decimal(made), as_decimal(used), as_decimal(shipped), as_decimal(on_hand), as_decimal(rest)
            yield Balance(epc, uom or None, *figures, uncertain=self.is_doubted or bool(rest))
