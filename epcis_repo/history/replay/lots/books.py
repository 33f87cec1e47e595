"""What can hold some of a lot, and how things stand with all of them."""

from collections.abc import Iterator
from decimal import Decimal

from msgspec import Struct, field

from epcis_repo.history.identity import place_at, place_identity
from epcis_repo.history.records import Record
from epcis_repo.history.replay.chronicle import Holder, Visit
from epcis_repo.history.replay.lots.spots import Spots
from epcis_repo.history.replay.piles import Amount, Pile
from epcis_repo.history.replay.whereabouts import Handover, is_recalled_after
from epcis_repo.history.rules import LEAVING
from epcis_repo.model.events.dealings import Dealing, party_of
from epcis_repo.model.times import EARLIEST, Nanos


class Unshipped(Struct, frozen=True, gc=False, array_like=True):
    """Goods that came with no shipment, which may yet be told of."""

    time: Nanos
    amount: Amount
    dealing: Dealing
    taken_from: str | None


class Owed(Struct, frozen=True, gc=False, array_like=True):
    """Goods that left at a midnight, before their site had them. They may come later that day."""

    midnight: Nanos
    amount: Amount
    site: str
    is_all: bool  # that the site is overdrawn by


class Site(Holder, gc=False, eq=False, omit_defaults=True):
    """What lies loose in one place."""

    name: str = ""  # its identity; empty for events that give no place
    recipient: str | None = None  # that its latest delivery was for
    papers: dict[str, str] = {}  # of all its deliveries, each with its type
    containers: dict[str, None] = {}  # those that stand here with some in them
    packed: Pile = field(default_factory=Pile)  # what those hold
    unloaded: Pile = field(default_factory=Pile)  # what came in containers on the latest day on which any did
    unloaded_at: Nanos = EARLIEST
    unshipped: Unshipped | None = None  # the latest
    annex_of: str = ""  # the GLN from which goods turned up here with no shipment, so this may be one of its rooms
    bound_for: Dealing | None = None  # of the latest shipment that has stopped here, and is addressed elsewhere
    spots: Spots = field(default_factory=Spots)

    def other_read_points(self) -> tuple[str, ...]:
        return tuple(each for each in self.spots.amounts if each != self.where.place.read_point)

    def put_down(self, record: Record, amounts: list[Amount]) -> None:
        """Call it once they are in its pile."""
        for amount in amounts if record.place.read_point else ():
            self.spots.put(record.place.read_point, amount, self.pile.held(amount.kind))

    @property
    def is_evident(self) -> bool:
        return self.pile.is_evident or bool(self.containers)

    def held_in_all(self, kind: str) -> Decimal:
        return self.pile.held(kind) + self.packed.held(kind)

    def see(self, record: Record, dealing: Dealing | None = None) -> None:
        """A departure says where the rest is, and no more. `dealing` is that of goods that have come."""
        where, place = self.where, record.place
        where.last_seen = record.event.event_time.text
        if record.effect not in LEAVING:
            where.disposition = record.disposition or where.disposition
            where.is_recalled = is_recalled_after(record, where.is_recalled)
        is_here = place.read_point and not place.is_apart_from(where.place)
        if is_here and not (record.effect in LEAVING and where.place.read_point):
            where.place = place_at(place.read_point, where.place.location)
            where.read_at = "" if record.effect in LEAVING else place.read_point
        if dealing:
            self.papers.update((value, kind) for kind, value in dealing.papers)
            self.recipient = dealing.recipient or self.recipient
            where.dealing = Dealing(owner=dealing.owner or where.dealing.owner)


class Container(Holder, gc=False, eq=False, omit_defaults=True):
    """What one container holds directly."""

    relation: str = ""  # the type of the event that began its load
    site: str = ""  # where it was last seen
    packed_at: str = ""
    picked_at: str | None = None
    is_drawn_on: bool = False  # in another unit, since it was last set down
    standing: list[Amount] | None = None  # what it adds to that site, while it is there


class Shipment(Holder, gc=False, eq=False, omit_defaults=True, kw_only=True):
    """What was shipped loose, and has not been received."""

    departure: Handover


class Books(Struct, omit_defaults=True, tag=True):
    """How things stand with a lot."""

    sites: dict[str, Site] = {}
    site_names: dict[str, str] = {}  # by the identities of read points, and of locations that were first known by one
    containers: dict[str, Container] = {}
    shipments: dict[int, Shipment] = {}
    departures: dict[int, Handover] = {}  # the recent ones, of which another event may yet tell
    arrivals: dict[int, Handover] = {}
    owed: dict[str, Owed] = {}  # the latest of each GLN
    annexes: dict[str, list[str]] = {}  # by that GLN
    stopped_at: dict[str, str] = {}  # the site at which the latest shipment to each GLN has stopped on its way
    sold: dict[str, Pile] = {}  # by GLN
    last_number: int = 0
    others: dict[str, Holder] = {}  # places where some may be
    promised: dict[str, Holder] = {}  # by the recipient that a transaction names
    supplied: set[str] = set()  # the recipients that goods have gone to
    made: Pile = field(default_factory=Pile)
    used: Pile = field(default_factory=Pile)  # in transformations, or sold, dispensed or destroyed
    made_at: dict[str, None] = {}
    first_packed_at: dict[str, None] = {}  # where the records begin, if no event makes the lot
    is_restated: bool = False  # an event lists both a container and some of what it holds
    is_recalled: bool = False  # as a whole
    units: dict[str, str] = {}  # the first of each kind, in which all amounts of that kind are shown
    visiting: dict[str, Visit] = {}

    def holders(self) -> Iterator[Holder]:
        yield from self.sites.values()
        yield from (self.containers[name] for name in sorted(self.containers))
        yield from self.shipments.values()
        yield from self.others.values()
        if self.promised:
            supplied = self.supplied.union(map(party_of, self.sites))
            yield from (holder for party, holder in self.promised.items() if party not in supplied)

    def next_number(self) -> int:
        """For a shipment or an arrival. Numbers keep their order when the books are saved and restored."""
        self.last_number += 1
        return self.last_number

    def site_known_as(self, written: str) -> Site | None:
        name = place_identity(written)
        return self.sites.get(self.site_names.get(name, name))
