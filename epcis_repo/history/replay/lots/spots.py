"""The read points of one site at which some of a lot may still lie."""

from decimal import Decimal

from msgspec import Struct

from epcis_repo.history.replay.piles import ZERO, Amount


class Spots(Struct, gc=False, omit_defaults=True):
    """Events do not say which read point goods come from, so one is kept until just what it has is known to leave."""

    amounts: dict[str, Decimal] = {}

    def put(self, read_point: str, amount: Amount, held: Decimal) -> None:
        """`held` is all that the site has, with this amount."""
        value = amount.value or ZERO
        if value and value >= held:
            self.amounts = {}
        elif sum(self.amounts.values(), value) > held:
            self.take(amount)
        self.amounts[read_point] = self.amounts.pop(read_point, ZERO) + value

    def take(self, amount: Amount) -> None:
        emptied = [each for each, value in self.amounts.items() if value == amount.value]
        if len(emptied) == 1:
            del self.amounts[emptied[0]]
