"""The moves that all kinds of event share: finding a site, taking goods from it, and bringing goods to it."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import TypeVar

from msgspec.structs import replace

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.records import Record
from epcis_repo.history.replay.chronicle import Chronicle, Holder
from epcis_repo.history.replay.lots.books import Books, Container, Owed, Shipment, Site, Unshipped
from epcis_repo.history.replay.lots.sites import Sites
from epcis_repo.history.replay.lots.transit import RETOLD_WITHIN, Fit, Tellings, Transit
from epcis_repo.history.replay.piles import UNKNOWN, ZERO, Amount, Pile
from epcis_repo.history.replay.whereabouts import Handover
from epcis_repo.history.rules import CALLING, COUNTING, RETURNED, Effect
from epcis_repo.model.dealings import Dealing, gln_of
from epcis_repo.model.times import Nanos

H = TypeVar("H", bound=Holder)


class Yard:
    """One lot's books, with what finds things in them quickly."""

    def __init__(self, books: Books, chronicle: Chronicle) -> None:
        self.books = books
        self.chronicle = chronicle
        self.sites = Sites(books)
        self.departures, self.arrivals = Tellings(books.departures), Tellings(books.arrivals)
        for number, shipment in books.shipments.items():  # restored books have two copies of a recent departure
            shipment.departure = books.departures.get(number, shipment.departure)
        shipments = [each for each in books.shipments.values() if each.pile.is_evident]
        self.loose = Transit[Shipment]((each, each.departure) for each in shipments)
        containers = [each for each in books.containers.values() if _is_shipped(each)]
        containers.sort(key=lambda each: each.where.departures[-1].number)
        self.packed = Transit[Container]((each, each.where.departures[-1]) for each in containers)
        self._touched: dict[Holder, None] = {}

    def touch(self, holder: H) -> H:
        self._touched[holder] = None
        if isinstance(holder, Site) and holder not in self.sites.stocked:
            self.sites.stocked[holder] = None
            self.sites.note_filled(holder)
        return holder

    def settle(self, time: Nanos, record: Record) -> None:
        """Call it after each event."""
        touched, self._touched = self._touched, {}
        for holder in touched:
            if record.is_misdated and holder.pile.may_hold:
                holder.pile.doubts.add(Doubt.MISDATED)
            if isinstance(holder, Site) and not holder.pile.is_evident:
                holder.spots.amounts.clear()
                del self.sites.stocked[holder]
                if not holder.containers:
                    self.sites.note_empty(holder)
            if not holder.pile.may_hold:
                self._forget(holder)
        self.chronicle.note(touched, time, record)

    def _forget(self, holder: Holder) -> None:
        holder.where.is_recalled = False
        if isinstance(holder, Shipment):
            self.books.shipments.pop(holder.departure.number, None)
        elif isinstance(holder, Container) and not (holder.picked and holder.picked.is_evident):
            self.books.containers.pop(holder.container, None)

    def site_of(self, record: Record, otherwise: str = "") -> Site:
        return self.touch(self.sites.at(record) or self.books.sites.get(otherwise) or self.sites.nowhere)

    def note_arrival(self, site: Site, record: Record, amounts: list[Amount]) -> None:
        arrival = Handover(record.time, record.place, record.dealing, site=site.name, amounts=amounts)
        arrival.number = self.books.next_number()
        self.arrivals.join(arrival, record)

    def lift(self, container: Container) -> None:
        """Call it before a container moves, or what it holds changes."""
        self.touch(container)
        self.packed.remove(container)
        if container.standing is not None:
            site = self.books.sites[container.site]
            del site.containers[container.container]
            for amount in container.standing:
                site.packed.take(amount)
            container.standing = None

    def set_down(self, container: Container) -> None:
        """And this afterwards."""
        if _is_shipped(container):
            departure = container.where.departures[-1]
            departure.amounts, departure.site = container.pile.contents(), departure.site or container.site
            departure.number = self.books.next_number()
            self.packed.add(container, departure)
        elif container.pile.is_evident and not (container.where.is_under_way or container.where.end):
            site = self.books.sites[container.site]
            site.containers[container.container] = None
            self.sites.note_filled(site)
            container.standing = list(container.pile.amounts.values())
            for amount in container.standing:
                site.packed.add(amount)

    def take(self, site: Site, record: Record, amount: Amount) -> bool:
        """What is not loose there comes out of containers, or other rooms. True if it is marked as recalled."""
        if not site.name and not site.is_evident and self._presume_gone(site, amount, record):
            return False
        site.see(record)
        site.spots.take(amount)
        is_recalled, missing = site.where.is_recalled, site.pile.take(amount)
        is_measured = Doubt.NO_QUANTITY_IN not in site.pile.doubts  # or there may have been enough
        for holder in self._near(site, amount.kind) if missing and is_measured else ():
            if holder.pile.held(amount.kind):
                is_recalled |= holder.where.is_recalled
                missing = self._take_from(holder, amount.of(missing))
            if not missing:
                return is_recalled
        while missing and is_measured and self._receive_unrecorded(site, amount.of(missing), record):
            is_recalled, missing = is_recalled or site.where.is_recalled, site.pile.take(amount.of(missing))
        for annex in self.sites.annexes_near(site) if missing and is_measured else ():
            if annex.pile.held(amount.kind):
                is_recalled |= annex.where.is_recalled
                missing = self._take_from(annex, amount.of(missing))
                annex.pile.doubts.add(Doubt.PRESUMED_GONE)
            if not missing:
                break
        if missing:
            if is_measured and not site.is_evident:
                self._owe(site, record, amount.of(missing))
            site.pile.doubts.add(Doubt.MIXED_UNITS if site.pile.amounts else Doubt.OVERDRAWN)
            for container in self.sites.latest_containers_at(site) if is_measured else ():
                if Doubt.MIXED_UNITS in container.pile.doubts:  # and so have those that came before it
                    break
                self.touch(container).pile.doubts.add(Doubt.MIXED_UNITS)
        return is_recalled

    def _owe(self, site: Site, record: Record, amount: Amount) -> None:
        gln = gln_of(site.name)
        owed = self.books.owed.pop(gln, None)
        if not record.is_at_midnight:
            return
        if owed and (owed.midnight, owed.site, owed.amount.kind) == (record.time, site.name, amount.kind):
            self.books.owed[gln] = replace(owed, amount=amount.of((amount.value or ZERO) + (owed.amount.value or ZERO)))
        else:
            self.books.owed[gln] = Owed(record.time, amount, site.name, Doubt.OVERDRAWN not in site.pile.doubts)

    def repay(self, site: Site, record: Record) -> None:
        """Call it once goods have come there."""
        gln = gln_of(site.name)
        owed = self.books.owed.pop(gln, None)
        if owed is None or owed.midnight not in record.midnights:
            return
        rest = site.pile.take(owed.amount)
        if rest:
            self.books.owed[gln] = replace(owed, amount=owed.amount.of(rest))
        elif owed.is_all:
            self.touch(self.books.sites[owed.site]).pile.doubts.discard(Doubt.OVERDRAWN)

    def _receive_unrecorded(self, site: Site, amount: Amount, record: Record) -> bool:
        """A site that uses what it does not have has received what was sent to it. A receipt may yet tell of that."""
        shipment, fit = (site.name and self.loose.arriving(site.name, amount, Dealing())) or (None, None)
        if not (shipment and fit is Fit.RECIPIENT and shipment.pile.held(amount.kind)):
            return False
        dealing = shipment.departure.dealing
        self.note_arrival(site, replace(record, dealing=dealing), shipment.pile.contents())
        site.where.is_recalled |= shipment.where.is_recalled
        site.see(record, dealing)
        self.touch(shipment).pile.doubts.discard(Doubt.PARTLY_RECEIVED)
        shipment.pile.move_to(site.pile)
        self.loose.remove(shipment)
        return True

    def _near(self, site: Site, kind: str) -> Iterator[Holder]:
        yield from self.sites.containers_with(site, kind)
        rooms = self.sites.filled_rooms(site.name)
        yield from (each for each in rooms if each is not site)
        for room in rooms:
            yield from self.sites.containers_with(room, kind)

    def _take_from(self, holder: Holder, amount: Amount) -> Decimal:
        if not isinstance(holder, Container):
            return self.touch(holder).pile.take(amount)
        self.lift(holder)
        missing = holder.pile.take(amount)
        holder.picked, holder.picked_at = holder.picked or Pile(), holder.site
        holder.picked.add(amount.of((amount.value or ZERO) - missing))
        holder.pile.doubts.add(Doubt.PICKED)
        self.set_down(holder)
        return missing

    def bring(self, site: Site, into: Holder, amount: Amount, record: Record) -> Dealing:
        """Goods turn up, from the shipments that fit, or else from where they can have been. Returns their papers."""
        dealing = record.dealing
        is_arrival = record.effect is Effect.ARRIVE
        while found := self.loose.arriving(site.name, amount, record.dealing):
            shipment, fit = found
            if not is_arrival and fit is Fit.POSSIBLE and self._is_in_another_room(site, amount):
                break
            dealing = shipment.departure.dealing.joined(dealing)
            amount = self._deliver(shipment, fit, into, amount)
            if not amount.value:
                return dealing
        while arrived := self.packed.arriving(site.name, amount, record.dealing):
            container = arrived[0]
            if container is into or not container.pile.held(amount.kind):
                break
            dealing = container.where.dealing.joined(dealing)
            into.where.is_recalled |= container.where.is_recalled
            missing = self._take_from(container, amount)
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
        shipment = self.loose.under_its_papers(site.name, amount, record.dealing) if record.step in CALLING else None
        fit = Fit.PAPERS if shipment else Fit.POSSIBLE
        if not (shipment or self._stop_before(site) or record.disposition == RETURNED):
            shipment = self.loose.of_just(site.name, amount, record.dealing)
        if not (shipment and shipment.pile.held(amount.kind) == amount.value):
            return False
        self._deliver(shipment, fit, into, amount)
        if record.step in CALLING:
            site.bound_for = shipment.departure.dealing
            self.books.stopped_at.update((gln_of(value), site.name) for _, value in site.bound_for.destinations)
        return True

    def _stop_before(self, site: Site) -> list[Site]:
        stop = self.books.sites.get(self.books.stopped_at.get(gln_of(site.name), ""))
        return [stop] if stop and stop.name and stop.pile.is_evident else []

    def _deliver(self, shipment: Shipment, fit: Fit, into: Holder, amount: Amount) -> Amount:
        """Returns the rest, which this shipment does not explain."""
        pile, rest = self.touch(shipment).pile, UNKNOWN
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
                self.touch(self.books.sites[shipment.departure.site]).pile.take(amount)
            shipment.pile = Pile(doubts={Doubt.RECEIVED_IN_ANOTHER_UNIT} if pile.amounts else set())
            into.pile.add(amount)
        if fit is Fit.POSSIBLE and shipment.departure.dealing.destinations:
            shipment.pile.doubts.add(Doubt.PRESUMED_RECEIVED)
        if not shipment.pile.is_evident:
            self.loose.remove(shipment)
        return rest

    def _is_in_another_room(self, site: Site, amount: Amount) -> bool:
        return any(self.sites.able_to_give(self.sites.filled_rooms(site.name), amount, site))

    def _bring_unshipped(self, site: Site, into: Holder, amount: Amount, record: Record) -> None:
        sender = record.dealing.sender
        if record.disposition == RETURNED and self._take_return(site, amount, record):
            into.pile.add(amount)
            return
        origin = self._presume_gone(site, amount, record)
        into.pile.add(amount)
        if record.effect is Effect.ARRIVE:
            site.unshipped = Unshipped(record.time, amount, record.dealing, origin.name if origin else None)
        if origin:
            into.where.is_recalled |= origin.where.is_recalled
        if not origin or Doubt.PRESUMED_GONE in origin.pile.doubts:
            into.pile.doubts.add(Doubt.UNSHIPPED)
        if sender and not self.sites.with_gln_of(sender):
            self.touch(self.sites.named(sender)).pile.doubts.add(Doubt.NAMED_AS_SOURCE)

    def _take_return(self, site: Site, amount: Amount, record: Record) -> bool:
        """From what was sold here, or from what is still under way to its sender."""
        sender, sold = record.dealing.sender, self.books.sold.get(gln_of(site.name))
        if not sender:
            is_sold = bool(sold and amount.value and sold.held(amount.kind) >= amount.value)
            if sold and is_sold:
                sold.take(amount)
                self.books.used.take(amount)
            return is_sold
        shipment, fit = self.loose.arriving(sender, amount, Dealing()) or (None, None)
        if not (shipment and fit is Fit.RECIPIENT and amount.value and shipment.pile.held(amount.kind) >= amount.value):
            return False
        self.touch(shipment).pile.take(amount)
        if not shipment.pile.is_evident:
            self.loose.remove(shipment)
        return True

    def _just_received(self, amount: Amount, record: Record) -> list[Site]:
        """A site's rooms can have names of their own, and what it receives is then put away in one."""
        latest = next(reversed(self.books.arrivals.values()), None)
        is_recent = latest and record.time - latest.heard <= RETOLD_WITHIN and record.effect is Effect.SEE
        if latest and is_recent and any(each[:2] == amount[:2] for each in latest.amounts):
            return [self.books.sites[latest.site]]
        return []

    def _presume_gone(self, seen_at: Site, amount: Amount, record: Record) -> Site | None:
        """Takes it from the one site that can have given it: near by, one that just got it, a maker's, or any."""
        nearest = self.sites.filled_rooms(record.dealing.sender or seen_at.name)
        makers = [self.books.sites[name] for name in islice(self.books.made_at, 2)]
        for sites in (nearest, self._stop_before(seen_at), self._just_received(amount, record), makers, None):
            able = list(islice(self.sites.able_to_give(sites, amount, seen_at), 2))
            if len(able) > 1:
                return None
            if able:
                origin = self.touch(able[0])
                origin.pile.take(amount)
                is_put_away = record.effect is Effect.SEE and record.step not in COUNTING and amount.value
                if not (is_put_away and sites is nearest):
                    origin.pile.doubts.add(Doubt.PRESUMED_GONE)
                if is_put_away:
                    self.sites.annex(seen_at, origin)
                return origin
        return None


def _is_shipped(container: Container) -> bool:
    return container.where.is_under_way and container.where.is_departing and container.pile.is_evident
