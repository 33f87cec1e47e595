"""The shipments of a lot that are under way, and which of them an arrival ends."""

from collections.abc import Callable
from enum import IntEnum

from epcis_repo.model.dealings import Dealing
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.stock.holders import Handover, Shipment, Site, gln_of
from epcis_repo.tracing.stock.piles import UNKNOWN, Amount, Doubt, Pile

_MOST_COMPARED = 1000  # the latest ones; a sender that records no receipts has ever more


class Fit(IntEnum):
    """How well a shipment fits an arrival, the best first."""

    PAPERS = 0
    RECIPIENT = 1
    SOME_PAPERS = 2
    POSSIBLE = 3
    NONE = 4


class Transit:
    """One lot's loose shipments."""

    def __init__(self, identity: Callable[[str], str]) -> None:
        self._identity = identity
        self._open: list[Shipment] = []
        self.all: list[Shipment] = []

    def begin(self, origin: Site, record: TraceEvent, amounts: list[Amount], dealing: Dealing) -> None:
        shipment = Shipment(origin=origin, departure=Handover(amounts, dealing, {(record.type, record.step)}))
        shipment.where.see(record)
        for amount in amounts:
            shipment.pile.add(amount)
        self._open.append(shipment)
        self.all.append(shipment)

    def retold(self, record: TraceEvent, amounts: list[Amount], dealing: Dealing, origin: Site | None) -> bool:
        """Whether the event tells again of a departure, or with no `origin` of a journey. If so, it is noted."""
        for shipment in self._latest(dealing):
            departure = shipment.departure
            if origin is None or (origin is shipment.origin and departure.is_retold_by(record, amounts, dealing)):
                if origin or dealing.shares_a_paper(departure.dealing) or amounts == departure.amounts:
                    departure.told_by.add((record.type, record.step))
                    departure.dealing = departure.dealing.joined(dealing)
                    shipment.where.see(record)
                    shipment.where.dealing = departure.dealing
                return True
        return False

    def void(self, amounts: list[Amount], dealing: Dealing) -> Site | None:
        """Gives the goods back to their site. A void with no quantity takes all."""
        shipment = next(iter(self._latest(dealing)), None)
        if shipment is None:
            return None
        for amount in amounts:
            if amount.value is None or not shipment.pile.held(amount.uom):
                shipment.pile.move_to(shipment.origin.pile)
            else:
                shipment.origin.pile.add(amount._replace(value=amount.value - shipment.pile.take(amount)))
        self._close_if_empty(shipment)
        return shipment.origin

    def _latest(self, dealing: Dealing) -> list[Shipment]:
        """Those with the same papers come first."""
        fitting = [x for x in self._open[-_MOST_COMPARED:][::-1] if not dealing.differs_in_a_paper(x.departure.dealing)]
        return sorted(fitting, key=lambda each: not dealing.shares_a_paper(each.departure.dealing))

    def deliver(self, site: Site, into: Pile, amount: Amount, dealing: Dealing) -> tuple[Amount | None, Dealing]:
        """Moves what arrives out of its shipments. Returns the rest, which none of them explains, and their papers."""
        for fit, shipment in self._fitting(site, amount, dealing):
            pile, dealing = shipment.pile, shipment.departure.dealing.joined(dealing)
            rest = UNKNOWN
            if amount.value is None:
                pile.move_to(into)
                into.add(amount)
            elif pile.held(amount.uom):
                rest = amount._replace(value=pile.take(amount))
                into.add(amount._replace(value=amount.value - (rest.value or 0)))
                pile.doubts.add(Doubt.PARTLY_RECEIVED)
            else:  # the receipt measures what the shipment did not, or does so in another unit
                if not pile.amounts:
                    shipment.origin.pile.take(amount)
                shipment.pile = Pile()
                into.add(amount)
            if fit is Fit.POSSIBLE and shipment.departure.dealing.destinations:
                shipment.pile.doubts.add(Doubt.PRESUMED_RECEIVED)
            self._close_if_empty(shipment)
            if not rest.value:
                return None, dealing
            amount = rest
        return amount, dealing

    def _fitting(self, site: Site, amount: Amount, dealing: Dealing) -> list[tuple[Fit, Shipment]]:
        """Among those that fit equally well, one of the same amount comes first, and then the oldest."""
        fits = [(self._fit(each, site, dealing), each) for each in self._open[-_MOST_COMPARED:]]
        fits.sort(key=lambda pair: (pair[0], pair[1].pile.held(amount.uom) != amount.value))
        return [pair for pair in fits if pair[0] is not Fit.NONE]

    def _fit(self, shipment: Shipment, site: Site, arrival: Dealing) -> Fit:
        sent = shipment.departure.dealing
        is_shared, differs = sent.shares_a_paper(arrival), sent.differs_in_a_paper(arrival)
        here = {site.name, arrival.owner or "", *(value for _, value in arrival.destinations)}
        is_addressed = not self._glns(here).isdisjoint(self._glns({value for _, value in sent.destinations}))
        address = dict(sent.destinations).get("location")
        if site is shipment.origin and site.name:
            return Fit.NONE
        if address and site.name and self._glns({address}) != self._glns({site.name}) and not is_addressed:
            return Fit.NONE  # this may be a stop on its way
        if differs:
            return Fit.SOME_PAPERS if is_shared else Fit.NONE
        if is_shared:
            return Fit.PAPERS
        return Fit.RECIPIENT if is_addressed else Fit.POSSIBLE

    def _glns(self, names: set[str]) -> set[str]:
        return {gln_of(self._identity(name)) for name in names if name}

    def _close_if_empty(self, shipment: Shipment) -> None:
        if not shipment.pile.is_evident:
            self._open.remove(shipment)
