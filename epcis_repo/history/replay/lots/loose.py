"""What an event does to the quantities that it lists with no container."""

from itertools import islice

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.records import DAY, Record
from epcis_repo.history.replay.chronicle import Holder
from epcis_repo.history.replay.lots.books import Shipment, Site
from epcis_repo.history.replay.lots.origins import Origins
from epcis_repo.history.replay.lots.transit import size_of
from epcis_repo.history.replay.lots.yard import Yard
from epcis_repo.history.replay.piles import UNKNOWN, ZERO, Amount, Pile
from epcis_repo.history.replay.steps import Part, step_of
from epcis_repo.history.replay.whereabouts import Handover, Whereabouts, is_recalled_after, is_told_late
from epcis_repo.history.rules import COUNTING, ENDING, SHIPPING, Effect
from epcis_repo.model.events.dealings import Dealing, gln_of, party_of


class LooseGoods:
    """One method for each effect."""

    def __init__(self, yard: Yard) -> None:
        self._yard = yard
        self._books = yard.books
        self._origins = Origins(yard)

    def move(self, record: Record, amounts: list[Amount]) -> None:
        effect = record.effect
        if effect is Effect.DEPART:
            self._depart(record, amounts)
            return
        if effect is Effect.WITHDRAW:
            self._withdraw(record, amounts)
            return
        self._yard.chronicle.count(record, amounts)
        if effect is Effect.MAKE:
            self.make(record, amounts)
        elif effect in ENDING:
            self.use(record, amounts)
        elif effect is Effect.TRAVEL:
            self._travel(record, amounts)
        elif effect is Effect.ARRIVE:
            self._arrive(record, amounts)
        elif effect is Effect.PROMISE:
            self._promise(record)
        else:
            self._see(record, amounts)

    def make(self, record: Record, amounts: list[Amount]) -> None:
        books, site = self._books, self._yard.site_of(record)
        site.see(record, Dealing(owner=record.dealing.owner))
        for amount in amounts:
            site.pile.add(amount)
            books.made.add(amount)
        site.put_down(record, amounts)
        self._yard.repay(site, record)
        books.made_at[site.name] = None
        if len(books.made_at) > 1:
            books.made.doubts.add(Doubt.MADE_ELSEWHERE_TOO)

    def use(self, record: Record, amounts: list[Amount]) -> None:
        for amount in amounts:
            site = self._yard.site_of(record)
            self._yard.take(site, record, amount)
            self._books.used.add(amount)
            if record.is_sale:
                self._books.sold.setdefault(gln_of(site.name), Pile()).add(amount)

    def _depart(self, record: Record, amounts: list[Amount]) -> None:
        yard, site = self._yard, self._yard.site_of(record)
        earlier = yard.departures.earlier(record, site.name, amounts)
        departure = next((each for each in earlier if self._tells_again(record, each)), None)
        if departure:
            yard.departures.join(departure, record)
            self._hear_of(self._books.shipments.get(departure.number), record)
        else:
            departure = self._set_off(site, record, amounts)
        if record.effect is Effect.DEPART:
            yard.chronicle.count(record, amounts, departure)

    def _tells_again(self, record: Record, departure: Handover) -> bool:
        if record.time - departure.time < DAY or record.dealing.shares_a_paper(departure.dealing):
            return True
        is_next_step = all(step != record.step for _, step, _ in departure.told)
        return is_next_step and departure.number in self._books.shipments

    def _set_off(self, site: Site, record: Record, amounts: list[Amount]) -> Handover:
        dealing = record.dealing._replace(owner=record.dealing.owner or site.where.dealing.owner)
        if site.bound_for and record.step != SHIPPING and not dealing.differs_from(site.bound_for):  # it goes on
            dealing = site.bound_for.joined(dealing)
        site.bound_for = None
        departure = Handover(record.time, record.place, dealing, site=site.name, amounts=amounts)
        shipment = Shipment(departure=departure)
        for amount in amounts:
            if self._has_come_already(site, record, amount):
                continue
            shipment.where.is_recalled |= self._yard.take(site, record, amount)
            shipment.pile.add(amount)
        self.begin(shipment)
        self._yard.departures.join(departure, record)
        self._hear_of(shipment, record)
        return departure

    def _has_come_already(self, origin: Site, record: Record, amount: Amount) -> bool:
        """If its receipt is dated a little earlier, only its origin is news."""
        yard, destinations = self._yard, record.dealing.destinations
        for site in (each for _, value in destinations for each in yard.sites.with_gln_of(value)):
            came = site.unshipped
            if not (came and came.amount[:2] == amount[:2]):
                continue
            if is_told_late(record, came.time, site.where.place, came.dealing):
                if came.taken_from is not None:
                    yard.touch(self._books.sites[came.taken_from]).pile.add(amount)
                site.where.is_recalled |= yard.take(origin, record, amount)
                site.unshipped, site.recipient = None, record.dealing.recipient
                yard.touch(site)
                return True
        return False

    def begin(self, shipment: Shipment) -> None:
        shipment.departure.number = self._books.next_number()
        self._file(shipment)

    def _file(self, shipment: Shipment) -> None:
        """Again whenever there is news of it, which may bring new papers."""
        self._books.shipments.pop(shipment.departure.number, None)
        self._books.shipments[shipment.departure.number] = self._yard.touch(shipment)
        if shipment.pile.is_evident:
            self._yard.loose.add(shipment, shipment.departure)

    def _hear_of(self, shipment: Shipment | None, record: Record) -> None:
        if shipment is None:
            return
        where = shipment.where
        where.hear_of(record)
        if record.place.read_point or record.place.location:
            where.place = record.place
        where.is_under_way, where.dealing = True, shipment.departure.dealing
        self._file(shipment)

    def _travel(self, record: Record, amounts: list[Amount]) -> None:
        """Goods in transit that no step says are shipped set off only at a site that has some."""
        site = self._yard.sites.known_for(record)
        sets_off = site and site.pile.is_evident and record.step != "transporting"
        shipment = None if sets_off else next(self._yard.loose.latest(amounts, record.dealing, None), None)
        if shipment is None:
            self._depart(record, amounts)
            return
        is_as_much = size_of(amounts) == size_of(shipment.departure.amounts)
        if is_as_much or record.dealing.shares_a_paper(shipment.where.dealing):
            self._hear_of(shipment, record)

    def _withdraw(self, record: Record, amounts: list[Amount]) -> None:
        """It gives the goods back to their site. A void with no quantity takes all."""
        yard, site = self._yard, self._yard.sites.known_for(record)
        fitting = list(islice(yard.loose.latest(amounts, record.dealing, site.name if site else None), 2))
        if not fitting:
            site = yard.site_of(record)
            site.see(record)
            site.pile.doubts.add(Doubt.VOID_UNMATCHED)
            return
        shipment = yard.touch(fitting[0])
        origin = yard.touch(self._books.sites[shipment.departure.site])
        origin.where.is_recalled |= shipment.where.is_recalled
        for amount in amounts:
            if amount.value is None or not shipment.pile.held(amount.kind):
                shipment.pile.move_to(origin.pile)
                yard.chronicle.take_back(shipment.departure)
            else:
                origin.pile.add(amount.of(amount.value - shipment.pile.take(amount)))
                yard.chronicle.take_back(shipment.departure, amount)
        is_by_papers = record.dealing.shares_a_paper(shipment.departure.dealing)
        if len(fitting) > 1 or (site not in (None, origin) and not is_by_papers):
            shipment.pile.doubts.add(Doubt.VOID_UNSURE)
        if not shipment.pile.is_evident:
            yard.loose.remove(shipment)
        if site in (None, origin):
            origin.see(record)

    def _arrive(self, record: Record, amounts: list[Amount]) -> None:
        yard, site = self._yard, self._site_reached(record, amounts)
        if not self.is_expected(site.name, record, amounts) and self._is_told_again(site, record, amounts):
            site.see(record, record.dealing)
            return
        yard.note_arrival(site, record, amounts)
        for amount in amounts:
            site.see(record, self._origins.bring(site, site, amount, record))
        site.put_down(record, amounts)
        yard.repay(site, record)

    def is_expected(self, site: str, record: Record, amounts: list[Amount]) -> bool:
        """Whether a shipment of just that much is under way, which this arrival could end."""
        amount = amounts[0]
        found = self._yard.loose.arriving(site, amount, record.dealing)
        return found is not None and found[0].pile.held(amount.kind) == (amount.value or ZERO)

    def _is_told_again(self, site: Site, record: Record, amounts: list[Amount]) -> bool:
        """By another step, or as the quantity that has just come in containers."""
        arrivals = self._yard.arrivals
        arrival = next(arrivals.earlier(record, site.name, amounts), None)
        latest = next(arrivals.earlier(record, site.name, None), None)
        if arrival is None and latest and record.time - latest.time <= DAY and _is_part(amounts, latest.amounts):
            arrival = latest
        if arrival:
            is_near = record.time - arrival.time <= DAY or record.dealing.shares_a_paper(arrival.dealing)
            if not (is_near and size_of(amounts) == size_of(arrival.amounts)):
                site.pile.doubts.add(Doubt.RETOLD)
            arrivals.join(arrival, record)
            return True
        is_unloaded = all(each.value and site.unloaded.held(each.kind) >= each.value for each in amounts)
        if not (is_unloaded and record.time - site.unloaded_at <= DAY):
            return False
        for amount in amounts:
            site.unloaded.take(amount)
        return True

    def _site_reached(self, record: Record, amounts: list[Amount]) -> Site:
        """A receipt with no place is at its destination, or at that of its shipment."""
        yard = self._yard
        site = yard.sites.at(record)
        if site:
            return yard.touch(site)
        recipient = record.dealing.recipient
        found = None if recipient else yard.loose.arriving("", amounts[0], record.dealing)
        if found:
            recipient = found[0].departure.dealing.recipient
        return yard.touch(yard.sites.named(recipient) if recipient else yard.sites.nowhere)

    def _promise(self, record: Record) -> None:
        books, recipient = self._books, record.dealing.recipient
        if recipient and record.event.action != "DELETE":
            where = Whereabouts(record.event.event_time.text, is_under_way=True, dealing=record.dealing)
            books.promised[party_of(recipient)] = Holder(Pile(doubts={Doubt.ONLY_PAPERS}), where)
        known = self._yard.sites.known_for(record)
        if (record.place or not books.sites) and not (known and known.where.last_seen):
            site = self._yard.site_of(record)
            site.see(record, Dealing(owner=record.dealing.owner))
            site.pile.doubts.add(Doubt.NO_QUANTITY_IN)

    def _see(self, record: Record, amounts: list[Amount]) -> None:
        """A site holds at least what is seen there."""
        yard, books = self._yard, self._books
        is_of_all = amounts == [UNKNOWN] or not record.place
        if is_of_all and is_recalled_after(record, books.is_recalled) != books.is_recalled:
            books.is_recalled = not books.is_recalled
            yard.chronicle.recalls.append((record.time, books.is_recalled))
        if not record.place and any(books.sites):  # it is somewhere that is known already
            return
        site = yard.site_of(record)
        site.see(record, Dealing(owner=record.dealing.owner))
        for amount in amounts:
            self._see_amount(site, record, amount)
        site.put_down(record, amounts)

    def _see_amount(self, site: Site, record: Record, amount: Amount) -> None:
        value, pile = amount.value, site.pile
        held = site.held_in_all(amount.kind)
        if record.step in COUNTING:
            held += self._yard.sites.held_in_rooms(site, amount.kind)
        if value is None and not site.is_evident:
            pile.add(UNKNOWN)
        elif value and value > held:
            site.see(record, self._origins.bring(site, site, amount.of(value - held), record))
        elif record.event.action == "ADD":
            pile.doubts.add(Doubt.ADDED_AGAIN)
        elif value is not None and value < pile.held(amount.kind) and record.step in COUNTING:
            pile.doubts.add(Doubt.COUNTED_LESS)
        is_loose = pile.is_evident if value is None else value <= pile.held(amount.kind)
        if site.containers and not is_loose:
            pile.doubts.add(Doubt.MAYBE_LOOSE)

    def see_containers(self, record: Record) -> None:
        """The lot is the parent of a packing, so some of its containers are there."""
        if step_of(record, Part.PARENT).locates:
            site = self._yard.site_of(record)
            site.see(record)
            if not site.is_evident:
                site.pile.add(UNKNOWN)


def _is_part(amounts: list[Amount], whole: list[Amount]) -> bool:
    sizes = {each.kind: each.value for each in whole}
    return all(each.value and each.value < (sizes.get(each.kind) or ZERO) for each in amounts)
