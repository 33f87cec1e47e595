"""The moves that all kinds of event share: finding a site, and taking goods from it."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice
from typing import TypeVar

from msgspec.structs import replace

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.records import Record
from epcis_repo.history.replay.chronicle import Chronicle, Holder
from epcis_repo.history.replay.lots.books import Books, Container, Owed, Shipment, Site
from epcis_repo.history.replay.lots.sites import Sites
from epcis_repo.history.replay.lots.transit import RETOLD_WITHIN, Fit, Tellings, Transit
from epcis_repo.history.replay.piles import ZERO, Amount, Pile
from epcis_repo.history.replay.whereabouts import Handover
from epcis_repo.history.rules import COUNTING, Effect
from epcis_repo.model.events.dealings import Dealing, gln_of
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
            container.standing, container.is_drawn_on = None, False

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
        if not site.name and not site.is_evident and self.presume_gone(site, amount, record):
            return False
        site.see(record)
        site.spots.take(amount)
        is_recalled, missing = site.where.is_recalled, site.pile.take(amount)
        if Doubt.NO_QUANTITY_IN not in site.pile.doubts:  # or there may have been enough
            for holder in self._suppliers(site, record, amount) if missing else ():
                is_recalled |= holder.where.is_recalled
                missing = self.take_from(holder, amount.of(missing))
                if not missing:
                    return is_recalled
            if missing:
                self._note_lack(site, record, amount.of(missing))
        if missing:
            site.pile.doubts.add(Doubt.MIXED_UNITS if site.pile.amounts else Doubt.OVERDRAWN)
        return is_recalled

    def _suppliers(self, site: Site, record: Record, amount: Amount) -> Iterator[Holder]:
        """Those that have some, the likeliest first. Take all that each has, or stop."""
        near = self._near(site, amount.kind, is_in_its_room=bool(record.place.room))
        yield from (each for each in near if each.pile.held(amount.kind))
        while self._receive_unrecorded(site, amount, record):
            yield site
        for annex in self.sites.annexes_near(site):
            if annex.pile.held(amount.kind):
                annex.pile.doubts.add(Doubt.PRESUMED_GONE)
                yield annex

    def _note_lack(self, site: Site, record: Record, amount: Amount) -> None:
        """The containers there can have only other units."""
        if not site.is_evident:
            self._owe(site, record, amount)
        for container in self.sites.latest_containers_at(site):
            if container.is_drawn_on:  # and so are those that came before it
                break
            container.is_drawn_on = True
            self.touch(container).pile.doubts.add(Doubt.MIXED_UNITS)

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
        sent = self.sent_to(site.name, amount) if site.name else None
        if sent is None:
            return False
        dealing = sent.where.dealing
        self.note_arrival(site, replace(record, dealing=dealing), sent.pile.contents())
        site.where.is_recalled |= sent.where.is_recalled
        site.see(record, dealing)
        if isinstance(sent, Container):
            self.unload(sent, site, site)
        else:
            self.touch(sent).pile.doubts.discard(Doubt.PARTLY_RECEIVED)
            sent.pile.move_to(site.pile)
            self.loose.remove(sent)
        return True

    def sent_to(self, site: str, amount: Amount) -> Shipment | Container | None:
        """One that is under way to that site, with some of that kind."""
        for transit in (self.loose, self.packed):
            found, fit = transit.arriving(site, amount, Dealing()) or (None, None)
            if found and fit is Fit.RECIPIENT and found.pile.held(amount.kind):
                return found
        return None

    def unload(self, container: Container, site: Site, into: Holder) -> None:
        """No event shows the container there, so it stays listed."""
        for amount in container.pile.contents():
            self.take_from(container, amount)
            into.pile.add(amount)
        container.picked_at = site.name

    def _near(self, site: Site, kind: str, is_in_its_room: bool) -> Iterator[Holder]:
        """Loose goods come before containers, but for those in the room that the event names."""
        if is_in_its_room:
            yield from self.sites.containers_with(site, kind)
        rooms = self.sites.filled_rooms(site.name)
        yield from (each for each in rooms if each is not site)
        for room in chain([site], rooms):
            yield from self.sites.containers_with(room, kind)

    def take_from(self, holder: Holder, amount: Amount) -> Decimal:
        if not isinstance(holder, Container):
            return self.touch(holder).pile.take(amount)
        self.lift(holder)
        missing = holder.pile.take(amount)
        holder.picked, holder.picked_at = holder.picked or Pile(), holder.site
        holder.picked.add(amount.of((amount.value or ZERO) - missing))
        holder.pile.doubts.add(Doubt.PICKED)
        self.set_down(holder)
        return missing

    def stop_before(self, site: Site) -> list[Site]:
        stop = self.books.sites.get(self.books.stopped_at.get(gln_of(site.name), ""))
        return [stop] if stop and stop.name and stop.pile.is_evident else []

    def _just_received(self, amount: Amount, record: Record) -> list[Site]:
        """A site's rooms can have names of their own, and what it receives is then put away in one."""
        latest = next(reversed(self.books.arrivals.values()), None)
        is_recent = latest and record.time - latest.heard <= RETOLD_WITHIN and record.effect is Effect.SEE
        if latest and is_recent and any(each[:2] == amount[:2] for each in latest.amounts):
            return [self.books.sites[latest.site]]
        return []

    def presume_gone(self, seen_at: Site, amount: Amount, record: Record) -> Site | None:
        """Takes it from the one site that can have given it: near by, one that just got it, a maker's, or any."""
        nearest = self.sites.filled_rooms(record.dealing.sender or seen_at.name)
        makers = [self.books.sites[name] for name in islice(self.books.made_at, 2)]
        stocked = self.sites.stocked
        mains = (site for site in stocked if not site.annex_of) if self.books.annexes else ()
        for sites in (nearest, self.stop_before(seen_at), self._just_received(amount, record), makers, mains, stocked):
            able = list(islice(self.sites.able_to_give(sites, amount, seen_at), 2))
            if sites is nearest and not able:
                able = list(islice((x for x in nearest if x is not seen_at and _has_with_containers(x, amount)), 2))
            if len(able) > 1:
                return None
            if able:
                self._take_presumed(able[0], seen_at, amount, record, is_near=sites is nearest)
                return able[0]
        return None

    def _take_presumed(self, origin: Site, seen_at: Site, amount: Amount, record: Record, is_near: bool) -> None:
        missing = self.touch(origin).pile.take(amount)
        for container in self.sites.containers_with(origin, amount.kind) if missing else ():
            missing = self.take_from(container, amount.of(missing))
            if not missing:
                break
        is_put_away = record.effect is Effect.SEE and record.step not in COUNTING and amount.value
        if not (is_put_away and is_near):
            origin.pile.doubts.add(Doubt.PRESUMED_GONE)
        if is_put_away:
            self.sites.annex(seen_at, origin)


def _has_with_containers(site: Site, amount: Amount) -> bool:
    return bool(amount.value) and site.held_in_all(amount.kind) >= (amount.value or ZERO)


def _is_shipped(container: Container) -> bool:
    return container.where.is_under_way and container.where.is_departing and container.pile.is_evident
