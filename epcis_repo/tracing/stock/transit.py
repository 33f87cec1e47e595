"""The shipments of a lot that are under way, and which of them an arrival ends."""

from enum import IntEnum

from epcis_repo.model.dealings import Dealing, gln_of
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.stock.holders import Handover, Shipment, Site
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

    def __init__(self) -> None:
        self._open: list[Shipment] = []
        self.all: list[Shipment] = []

    def begin(self, origin: Site, record: TraceEvent, amounts: list[Amount], dealing: Dealing) -> None:
        shipment = Shipment(origin=origin, departure=Handover.of(record, amounts, dealing))
        shipment.where.see(record)
        for amount in amounts:
            shipment.pile.add(amount)
        self._open.append(shipment)
        self.all.append(shipment)

    def retold(self, record: TraceEvent, amounts: list[Amount], dealing: Dealing, origin: Site | None) -> bool:
        """Whether the event tells again of a departure, or with no `origin` of a journey. If so, it is noted."""
        told = Handover.of(record, amounts, dealing)
        for shipment in self._latest(amounts, dealing, origin):
            departure, is_equal = shipment.departure, amounts == shipment.departure.amounts
            if origin is None or (origin is shipment.origin and is_equal and departure.may_be(told)):
                if is_equal or dealing.shares_a_paper(departure.dealing):
                    departure.join(told)
                    shipment.where.see(record)
                    shipment.where.dealing = departure.dealing
                return True
        return False

    def void(self, amounts: list[Amount], dealing: Dealing, site: Site | None) -> Site | None:
        """Gives the goods back to their site. A void with no quantity takes all."""
        if not (fitting := self._latest(amounts, dealing, site)):
            return None
        shipment, *others = fitting
        likeness = _likeness(shipment, amounts, dealing, site)
        has_rival = any(_likeness(each, amounts, dealing, site) == likeness for each in others)
        is_from_elsewhere = site not in (None, shipment.origin) and not likeness[0]
        for amount in amounts:
            if amount.value is None or not shipment.pile.held(amount.uom):
                shipment.pile.move_to(shipment.origin.pile)
            else:
                shipment.origin.pile.add(amount._replace(value=amount.value - shipment.pile.take(amount)))
        if has_rival or is_from_elsewhere:
            shipment.pile.doubts.add(Doubt.VOID_UNSURE)
        self._close_if_empty(shipment)
        return shipment.origin

    def _latest(self, amounts: list[Amount], dealing: Dealing, origin: Site | None) -> list[Shipment]:
        """Those that it does not contradict, the most like it first, and among equals the latest."""
        fitting = [
            each for each in self._open[-_MOST_COMPARED:][::-1] if not dealing.differs_from(each.departure.dealing)
        ]
        return sorted(fitting, key=lambda each: _likeness(each, amounts, dealing, origin), reverse=True)

    def expects(self, site: Site, amounts: list[Amount], dealing: Dealing) -> Shipment | None:
        """One under way that holds just that, and that this arrival could end."""
        fitting = self._fitting(site, amounts[0], dealing)
        return next((each for _, each in fitting if each.pile.held(amounts[0].uom) == (amounts[0].value or 0)), None)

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
                shipment.pile = Pile(doubts={Doubt.RECEIVED_IN_ANOTHER_UNIT} if pile.amounts else set())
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
            return Fit.POSSIBLE if is_shared else Fit.NONE  # it has been sent back
        if address and site.name and self._glns({address}) != self._glns({site.name}) and not is_addressed:
            return Fit.NONE  # this may be a stop on its way
        if differs:
            return Fit.SOME_PAPERS if is_shared else Fit.NONE
        if is_shared:
            return Fit.PAPERS
        return Fit.RECIPIENT if is_addressed else Fit.POSSIBLE

    def _glns(self, names: set[str]) -> set[str]:
        return {gln_of(name) for name in names if name}

    def _close_if_empty(self, shipment: Shipment) -> None:
        if not shipment.pile.is_evident:
            self._open.remove(shipment)


def _likeness(shipment: Shipment, amounts: list[Amount], dealing: Dealing, origin: Site | None) -> tuple[bool, ...]:
    sent = shipment.departure
    is_addressed = bool(dealing.destinations and sent.dealing.destinations)
    return dealing.shares_a_paper(sent.dealing), is_addressed, origin is shipment.origin, amounts == sent.amounts
