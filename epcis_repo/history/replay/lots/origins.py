"""Finds where the goods that turn up at a site have come from."""

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.records import Record
from epcis_repo.history.replay.chronicle import Holder
from epcis_repo.history.replay.lots.books import Shipment, Site, Unshipped
from epcis_repo.history.replay.lots.transit import Fit
from epcis_repo.history.replay.lots.yard import Yard
from epcis_repo.history.replay.piles import UNKNOWN, ZERO, Amount, Pile
from epcis_repo.history.rules import CALLING, RETURNED, Effect
from epcis_repo.model.events.dealings import Dealing, gln_of


class Origins:
    """The shipments, the containers and the sites that can explain an arrival."""

    def __init__(self, yard: Yard) -> None:
        self._yard = yard

    def bring(self, site: Site, into: Holder, amount: Amount, record: Record) -> Dealing:
        """Goods turn up, from the shipments that fit, or else from where they can have been. Returns their papers."""
        dealing = record.dealing
        is_arrival = record.effect is Effect.ARRIVE
        while found := self._yard.loose.arriving(site.name, amount, record.dealing):
            shipment, fit = found
            if not is_arrival and fit is Fit.POSSIBLE and self._is_in_another_room(site, amount):
                break
            dealing = shipment.departure.dealing.joined(dealing)
            amount = self._deliver(shipment, fit, into, amount)
            if not amount.value:
                return dealing
        while arrived := self._yard.packed.arriving(site.name, amount, record.dealing):
            container = arrived[0]
            if container is into or not (container.pile.held(amount.kind) or amount.value is None):
                break
            dealing = container.where.dealing.joined(dealing)
            into.where.is_recalled |= container.where.is_recalled
            if amount.value is None:
                self._yard.unload(container, site, into)
                into.pile.add(amount)
                return dealing
            missing = self._yard.take_from(container, amount)
            container.picked_at = site.name
            if arrived[1] is not Fit.POSSIBLE and not container.pile.is_evident:  # all of it has come
                container.pile.doubts.discard(Doubt.PICKED)
            into.pile.add(amount.of((amount.value or ZERO) - missing))
            if not missing:
                return dealing
            amount = amount.of(missing)
        if not (is_arrival and self._stop_short(site, into, amount, record)):
            self._bring_unshipped(site, into, amount, record)
        return dealing

    def _stop_short(self, site: Site, into: Holder, amount: Amount, record: Record) -> bool:
        """A shipment that is addressed elsewhere can stop at a hub, or end in a room that has a name of its own."""
        shipment = (
            self._yard.loose.under_its_papers(site.name, amount, record.dealing) if record.step in CALLING else None
        )
        fit = Fit.PAPERS if shipment else Fit.POSSIBLE
        if not (shipment or self._yard.stop_before(site) or record.disposition == RETURNED):
            shipment = self._yard.loose.of_just(site.name, amount, record.dealing)
        if not (shipment and shipment.pile.held(amount.kind) == amount.value):
            return False
        self._deliver(shipment, fit, into, amount)
        if record.step in CALLING:
            site.bound_for = shipment.departure.dealing
            self._yard.books.stopped_at.update((gln_of(value), site.name) for _, value in site.bound_for.destinations)
        return True

    def _deliver(self, shipment: Shipment, fit: Fit, into: Holder, amount: Amount) -> Amount:
        """Returns the rest, which this shipment does not explain."""
        pile, rest = self._yard.touch(shipment).pile, UNKNOWN
        into.where.is_recalled |= shipment.where.is_recalled
        if amount.value is None:
            pile.move_to(into.pile)
            into.pile.add(amount)
        elif pile.held(amount.kind):
            rest = amount.of(pile.take(amount))
            into.pile.add(amount.of(amount.value - (rest.value or ZERO)))
            pile.doubts.add(Doubt.PARTLY_RECEIVED)
        else:  # the receipt measures what the shipment did not, or does so in another unit
            if not pile.amounts:
                self._yard.touch(self._yard.books.sites[shipment.departure.site]).pile.take(amount)
            shipment.pile = Pile(doubts={Doubt.RECEIVED_IN_ANOTHER_UNIT} if pile.amounts else set())
            into.pile.add(amount)
        if fit is Fit.POSSIBLE and shipment.departure.dealing.destinations:
            shipment.pile.doubts.add(Doubt.PRESUMED_RECEIVED)
        if not shipment.pile.is_evident:
            self._yard.loose.remove(shipment)
        return rest

    def _is_in_another_room(self, site: Site, amount: Amount) -> bool:
        return any(self._yard.sites.able_to_give(self._yard.sites.filled_rooms(site.name), amount, site))

    def _bring_unshipped(self, site: Site, into: Holder, amount: Amount, record: Record) -> None:
        sender = record.dealing.sender
        if record.disposition == RETURNED and self._take_return(site, into, amount, record):
            into.pile.add(amount)
            return
        origin = self._yard.presume_gone(site, amount, record)
        into.pile.add(amount)
        if record.effect is Effect.ARRIVE:
            site.unshipped = Unshipped(record.time, amount, record.dealing, origin.name if origin else None)
        if origin:
            into.where.is_recalled |= origin.where.is_recalled
        if not origin or Doubt.PRESUMED_GONE in origin.pile.doubts:
            into.pile.doubts.add(Doubt.UNSHIPPED)
        if sender and not self._yard.sites.with_gln_of(sender):
            self._yard.touch(self._yard.sites.named(sender)).pile.doubts.add(Doubt.NAMED_AS_SOURCE)

    def _take_return(self, site: Site, into: Holder, amount: Amount, record: Record) -> bool:
        """From what was sold here, or from what is still under way to its sender."""
        sender, sold = record.dealing.sender, self._yard.books.sold.get(gln_of(site.name))
        if not sender:
            is_sold = bool(sold and amount.value and sold.held(amount.kind) >= amount.value)
            if sold and is_sold:
                sold.take(amount)
                self._yard.books.used.take(amount)
            return is_sold
        sent = self._yard.sent_to(sender, amount)
        if not (sent and amount.value and sent.pile.held(amount.kind) >= amount.value):
            return False
        into.where.is_recalled |= sent.where.is_recalled
        self._yard.take_from(sent, amount)
        if isinstance(sent, Shipment) and not sent.pile.is_evident:
            self._yard.loose.remove(sent)
        return True
