"""Moves a lot's amounts between their holders, an event at a time.

Where the events leave it open whether a place still holds some, that place gets a doubt, which keeps it in a recall.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from epcis_repo.model.dealings import Dealing, gln_of, party_of
from epcis_repo.model.object_roles import CONTAINING
from epcis_repo.tracing.containment import ContainmentHistory
from epcis_repo.tracing.model import IMPLIED, TraceEvent
from epcis_repo.tracing.stock.holders import Container, Handover, Holder, Site, Sites
from epcis_repo.tracing.stock.piles import Amount, Doubt, Pile, Units
from epcis_repo.tracing.stock.timeline import Entry
from epcis_repo.tracing.stock.transit import Transit
from epcis_repo.tracing.voids import VOID
from epcis_repo.tracing.whereabouts import ARRIVALS, DEPARTURES, Whereabouts, is_under_way, leaves_the_chain

_ARRIVALS_COMPARED = 10  # the latest ones at a site
_A_DAY = 86_400 * 10**9
_COUNTS = ("cycle_counting", "stock_taking")


@dataclass
class Totals:
    """What came into being, and what ceased to be."""

    made: Pile = field(default_factory=Pile)
    used: Pile = field(default_factory=Pile)  # in transformations, or sold, dispensed or destroyed


class Stock:
    """Where one lot is, after the events that it has been shown."""

    def __init__(self, history: ContainmentHistory, is_made: bool, by_read_point: bool = False) -> None:
        """`is_made` says whether any event makes the lot."""
        self._history = history
        self._is_made = is_made
        self._units = Units()
        self._sites = Sites(history.identity, by_read_point)
        self._containers: dict[str, Container] = {}
        self._transit = Transit()
        self._made_at: set[Site] = set()
        self._promised: dict[str, Holder] = {}  # by the recipient that a transaction names
        self._supplied: set[str] = set()  # the recipients and sites that goods have gone to
        self.totals = Totals()
        self.is_restated = False  # whether an event lists both a container and some of what it holds
        self.first_packed_at: dict[Site, None] = {}  # where the records of a lot that no event makes begin
        self.touched: dict[Site, None] = {}  # by the latest event

    def holders(self) -> Iterator[Holder]:
        supplied = self._supplied.union(party_of(name) for name in self._sites.all) if self._promised else set()
        promised = (holder for party, holder in self._promised.items() if party not in supplied)
        containers = (self._containers[name] for name in sorted(self._containers))
        everyone = (*self._sites.all.values(), *containers, *self._transit.all, *promised)
        return (each for each in everyone if each.pile.may_hold)

    def apply(self, entry: Entry) -> None:
        record, self.touched = entry.record, {}
        listed = self._units.amounts(entry.listed)
        carrying = {self._containers[name]: via for name, via in entry.containers.items() if name in self._containers}
        for container in carrying:
            self._locate(container, record)
        if record.parent and record.type in CONTAINING:
            self._repack(record, listed)
        elif loose := self._less_contents(listed, list(carrying)):
            self._move(entry, loose)
        used = self._units.amounts(entry.used)
        self._use(record, self._less_contents(used, list(carrying)))
        if entry.made:
            self._make(record, self._units.amounts(entry.made))
        is_all_used = all(x.value is None or x.value >= sum(c.pile.held(x.uom) for c in carrying) for x in used)
        for container, via in carrying.items():
            self._end_if_due(container, via, record, None if is_all_used else used)
        if record.event and record.event.destination_list and record.step in (*DEPARTURES, *ARRIVALS):
            self._supplied.update(party_of(each.value) for each in record.event.destination_list)

    def _site_of(self, record: TraceEvent, otherwise: Site | None = None) -> Site:
        assert record.event is not None
        site = (self._sites.left_by if is_under_way(record) else self._sites.at)(record.event)
        return self._touch(site or otherwise or self._sites.nowhere)

    def _touch(self, site: Site) -> Site:
        self.touched[site] = None
        return site

    def _less_contents(self, amounts: list[Amount], carrying: list[Container]) -> list[Amount]:
        """An event that names a container may list what is in it too."""
        piles = [each.pile for each in carrying if each.pile.is_evident] if amounts else []
        loose = []
        self.is_restated |= bool(piles)
        for value, uom in amounts:
            if value is None and not piles:
                loose.append(Amount())
            elif value and (rest := value - sum(pile.held(uom) for pile in piles)) > 0:
                loose.append(Amount(rest, uom))
        return loose

    def _move(self, entry: Entry, amounts: list[Amount]) -> None:
        record = entry.record
        assert record.event is not None
        dealing = Dealing.of(record.event)
        if entry.makes:
            self._make(record, amounts)
        elif leaves_the_chain(record):
            self._use(record, amounts)
        elif is_under_way(record):
            self._depart(record, amounts, dealing)
        elif record.step == VOID and (origin := self._transit.void(amounts, dealing, self._sites.at(record.event))):
            if self._site_of(record, self._touch(origin)) is origin:
                origin.see(record)
        elif record.step in ARRIVALS:
            self._arrive(record, amounts, dealing)
        else:
            self._sight(record, amounts, dealing)

    def _make(self, record: TraceEvent, amounts: list[Amount]) -> None:
        assert record.event is not None
        site = self._site_of(record)
        site.see(record, Dealing(owner=Dealing.of(record.event).owner))
        for amount in amounts:
            site.pile.add(amount)
            self.totals.made.add(amount)
        self._made_at.add(site)
        if len(self._made_at) > 1:
            self.totals.made.doubts.add(Doubt.MADE_ELSEWHERE_TOO)

    def _use(self, record: TraceEvent, amounts: list[Amount]) -> None:
        for amount in amounts:
            self._take(self._site_of(record), record, amount)
            self.totals.used.add(amount)

    def _take(self, site: Site, record: TraceEvent, amount: Amount) -> None:
        if not site.name and not site.pile.is_evident and self._presume_gone(site, amount):
            return
        site.see(record)
        if site.pile.take(amount):
            site.pile.doubts.add(Doubt.MIXED_UNITS if site.pile.amounts else Doubt.OVERDRAWN)
            for container in site.containers:
                container.pile.doubts.add(Doubt.UNPACKED_UNSEEN)

    def _presume_gone(self, seen_at: Site, amount: Amount, sender: str | None = None) -> bool:
        """Takes it from the one other site that can have given it, if there is just one."""
        others = [each for each in self._sites.all.values() if each is not seen_at and each.pile.is_evident]
        able = [each for each in others if each.pile.held(amount.uom) >= (amount.value or 0)]
        nearest = [each for each in able if gln_of(each.name) == gln_of(sender or seen_at.name)]
        able = nearest or able
        if len(able) == 1:
            self._touch(able[0]).pile.take(amount)
            able[0].pile.doubts.add(Doubt.PRESUMED_GONE)
        return len(able) == 1

    def _depart(self, record: TraceEvent, amounts: list[Amount], dealing: Dealing) -> None:
        if record.step not in DEPARTURES and self._is_on_its_way(record, amounts, dealing):
            return
        site = self._site_of(record)
        if self._transit.retold(record, amounts, dealing, site):
            return
        for amount in amounts:
            self._take(site, record, amount)
        self._transit.begin(site, record, amounts, dealing._replace(owner=dealing.owner or site.where.dealing.owner))

    def _is_on_its_way(self, record: TraceEvent, amounts: list[Amount], dealing: Dealing) -> bool:
        """Goods in transit that no step says are shipped set off only at a site that has some."""
        assert record.event is not None
        site = self._sites.left_by(record.event)
        sets_off = site and site.pile.is_evident and record.step != "transporting"
        return not sets_off and self._transit.retold(record, amounts, dealing, None)

    def _arrive(self, record: TraceEvent, amounts: list[Amount], dealing: Dealing) -> None:
        site, told = self._site_reached(record, amounts, dealing), Handover.of(record, amounts, dealing)
        is_expected = self._transit.expects(site, amounts, dealing)
        for arrival in site.arrivals[-_ARRIVALS_COMPARED:][::-1] if not is_expected else ():
            is_equal, is_soon = amounts == arrival.amounts, record.time - arrival.time <= _A_DAY
            if arrival.may_be(told) and (is_equal or (is_soon and _is_part(amounts, arrival.amounts))):
                if not (is_equal and (is_soon or dealing.shares_a_paper(arrival.dealing))):
                    site.pile.doubts.add(Doubt.RETOLD)
                arrival.join(told)
                site.see(record, dealing)
                return
        site.arrivals.append(told)
        for amount in amounts:
            site.see(record, self._bring(site, site.pile, amount, dealing))

    def _site_reached(self, record: TraceEvent, amounts: list[Amount], dealing: Dealing) -> Site:
        """A receipt with no place is at its destination, or at that of its shipment."""
        assert record.event is not None
        if site := self._sites.at(record.event):
            return self._touch(site)
        shipment = self._transit.expects(self._sites.nowhere, amounts, dealing)
        recipient = dealing.recipient or (shipment and shipment.departure.dealing.recipient)
        return self._touch(self._sites.named_as_a_party(recipient) if recipient else self._sites.nowhere)

    def _bring(self, site: Site, into: Pile, amount: Amount, dealing: Dealing) -> Dealing:
        sender = dealing.sender
        rest, dealing = self._transit.deliver(site, into, amount, dealing)
        if rest:
            into.add(rest)
            into.doubts.add(Doubt.UNSHIPPED)
            if not any(each.where.is_under_way and each.pile.is_evident for each in self._containers.values()):
                self._presume_gone(site, rest, sender)
            if sender and all(gln_of(name) != gln_of(sender) for name in self._sites.all):
                self._sites.named_as_a_party(sender).pile.doubts.add(Doubt.NAMED_AS_SOURCE)
        return dealing

    def _sight(self, record: TraceEvent, amounts: list[Amount], dealing: Dealing) -> None:
        """A site holds at least what is seen there. Paperwork alone moves nothing."""
        assert record.event is not None
        site = self._sites.at(record.event)
        is_paperwork = record.type == "TransactionEvent"
        if is_paperwork and record.action != "DELETE" and dealing.recipient:
            promised = Holder(Pile(doubts={Doubt.ONLY_PAPERS}), Whereabouts(record.event.event_time.text))
            promised.where.dealing = dealing
            self._promised[party_of(dealing.recipient)] = promised
        if (site is None and any(self.holders())) or (is_paperwork and site and site.where.last_seen):
            return
        site = self._site_of(record)
        site.see(record, Dealing(owner=dealing.owner))
        for value, uom in amounts:
            if is_paperwork:
                site.pile.doubts.add(Doubt.NO_QUANTITY_IN)
            elif value is None and not site.is_evident:
                site.pile.add(Amount())
            elif value and (more := value - site.held_in_all(uom)) > 0:
                site.see(record, self._bring(site, site.pile, Amount(more, uom), dealing))
            elif record.action == "ADD":
                site.pile.doubts.add(Doubt.ADDED_AGAIN)
            elif value and value < site.pile.held(uom) and record.step in _COUNTS:
                site.pile.doubts.add(Doubt.COUNTED_LESS)
            if site.containers and (value > site.pile.held(uom) if value else not site.pile.is_evident):
                site.pile.doubts.add(Doubt.MAYBE_LOOSE)

    def _locate(self, container: Container, record: TraceEvent) -> None:
        container.where.see(record)
        if container.site:
            self._touch(container.site).containers.pop(container, None)
        if container.pile.may_hold or container.used_at is not None:
            container.site = self._site_of(record, container.site)
            if not container.where.is_under_way:
                container.site.containers[container] = None
        if container.used_at is not None and container.used_at < record.time and not record.empties:
            container.pile.doubts.add(Doubt.USED_CONTAINER)

    def _repack(self, record: TraceEvent, amounts: list[Amount]) -> None:
        if not amounts:
            return
        name = self._history.identity(record.parent or "")
        container = self._containers.setdefault(name, Container(name=name))
        site = self._site_of(record, container.site)
        if record.action == "DELETE":
            self._unpack(container, site, record, amounts)
            return
        if not container.pile.may_hold:
            container.where = Whereabouts(dealing=Dealing(owner=site.where.dealing.owner))
            container.packed_at = site
        container.relation, container.used_at, container.site = record.type, None, site
        for amount in amounts:
            if record.action == "OBSERVE":
                self._observe(container, site, record, amount)
            else:
                self._pack(container, site, record, amount)
        self._locate(container, record)

    def _pack(self, container: Container, site: Site, record: TraceEvent, amount: Amount) -> None:
        container.pile.add(amount)
        if self._is_made or site.where.last_seen:
            self._take(site, record, amount)
        else:
            self.first_packed_at[site] = None

    def _observe(self, container: Container, site: Site, record: TraceEvent, amount: Amount) -> None:
        """It restates what the container holds."""
        assert record.event is not None
        pile = container.pile
        if amount.value is None:
            if not pile.is_evident:
                pile.add(amount)
        elif (more := amount.value - pile.held(amount.uom)) <= 0:
            pile.amounts[amount.uom] = amount.value
            if more:
                left_at = self._touch(container.packed_at or site)
                left_at.pile.add(Amount(-more, amount.uom))
                left_at.pile.doubts.add(Doubt.LEFT_OUT)
        elif record.origin == IMPLIED:  # a partner is not told where it came from
            pile.add(amount._replace(value=more))
        elif record.step not in ARRIVALS and site.pile.held(amount.uom) >= more:
            self._pack(container, site, record, amount._replace(value=more))
            site.pile.doubts.add(Doubt.PRESUMED_GONE)
        else:
            self._bring(site, pile, amount._replace(value=more), Dealing.of(record.event))

    def _unpack(self, container: Container, site: Site, record: TraceEvent, amounts: list[Amount]) -> None:
        site.see(record, container.where.dealing)
        for amount in amounts:
            if amount.value is None:  # it is taken to be all, though it may not be
                for each in container.pile.drain():
                    site.pile.add(each)
                container.pile.doubts.add(Doubt.NO_QUANTITY_OUT)
                container.relation, container.site = record.type, site
                container.where.see(record)
            elif container.pile.take(amount):
                site.pile.doubts.add(Doubt.UNSHIPPED)
                if container.pile.amounts:
                    container.pile.doubts.add(Doubt.MIXED_UNITS)
            site.pile.add(amount)

    def _end_if_due(
        self, container: Container, via: tuple[str, ...], record: TraceEvent, only: list[Amount] | None
    ) -> None:
        """`only` is what a transformation lists, if that is less than its containers hold. It is taken from there."""
        history, pile = self._history, container.pile
        is_emptied = record.empties and record.type == container.relation and not via
        is_ended = record.decommissions and container.name in history.named_by(record)
        if (is_emptied and history.identity(record.parent or "") == container.name) or is_ended:
            if pile.may_hold:
                site = self._site_of(record, container.site)
                site.see(record, container.where.dealing)
                pile.move_to(site.pile)
            container.used_at = None
        elif record.inputs and (via[-1] if via else container.name) in history.used_by(record) and pile.may_hold:
            if only is None:
                pile.move_to(self.totals.used)
                container.used_at = record.time
                return
            for number, amount in enumerate(only):
                only[number] = amount._replace(value=(rest := pile.take(amount)))
                self.totals.used.add(amount._replace(value=(amount.value or 0) - rest))
            pile.doubts.add(Doubt.PARTLY_USED)


def _is_part(amounts: list[Amount], whole: list[Amount]) -> bool:
    return all(any(x.uom == y.uom and x.value and y.value and x.value < y.value for y in whole) for x in amounts)


def stock_of(history: ContainmentHistory, entries: list[Entry]) -> Stock:
    stock = Stock(history, any(each.makes for each in entries))
    for entry in entries:
        stock.apply(entry)
    return stock
