"""Tells which site an event is at, and which holders are near it."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal

from epcis_repo.history.identity import place_at, place_identity
from epcis_repo.history.records import Record, source_locations
from epcis_repo.history.replay.lots.books import Books, Container, Site
from epcis_repo.history.replay.piles import ZERO, Amount
from epcis_repo.history.rules import LEAVING
from epcis_repo.model.events.dealings import gln_of


class Sites:
    """A site is a business location. An event with only a read point is at the one that the read point belongs to."""

    def __init__(self, books: Books) -> None:
        self._books = books
        self._by_gln = defaultdict[str, list[Site]](list)
        self._numbers: dict[Site, int] = {}
        self._filled = defaultdict[str, list[Site]](list)  # by GLN and in order, those that may have some
        for site in books.sites.values():
            self._file(site)
            if site.is_evident:
                self.note_filled(site)
        self.stocked = {site: None for site in books.sites.values() if site.pile.is_evident}  # and some that are not

    def known_for(self, record: Record) -> Site | None:
        """It makes no new one."""
        place = record.place
        if record.effect in LEAVING:
            return self._holding(record)
        if place.location:
            return self._books.site_known_as(place.location)
        return self._of_read_point(place.read_point) if place.read_point else None

    def at(self, record: Record) -> Site | None:
        place = record.place
        known = self.known_for(record)
        if known and (record.effect in LEAVING or not place.location):
            return known
        if place.location and not (record.effect in LEAVING and _is_addressed_to(record, place.location)):
            return self._at_location(place.read_point, place.location)
        if place.read_point:
            site = self._of_read_point(place.read_point) or self._add(place.read_point)
            site.where.place = site.where.place or place_at(place.read_point)
            return site
        sources = list(source_locations(record.event)) if record.effect in LEAVING else []
        return self.named(sources[0]) if sources else None

    def named(self, written: str) -> Site:
        """By an event that is elsewhere, as its source or its destination."""
        site = self._books.site_known_as(written) or self._add(written)
        site.where.place = site.where.place or place_at("", written)
        return site

    @property
    def nowhere(self) -> Site:
        return self._books.sites.get("") or self._add("")

    def with_gln_of(self, written: str) -> list[Site]:
        return self._by_gln.get(gln_of(written), []) if written else []

    def filled_rooms(self, written: str) -> list[Site]:
        """Of that GLN, at least those that have some."""
        return self._filled.get(gln_of(written), []) if written else []

    def annex(self, site: Site, origin: Site) -> None:
        main = origin.annex_of or gln_of(origin.name)
        if main not in ("", gln_of(site.name)) and not (site.annex_of or site.recipient):
            site.annex_of = main
            self._books.annexes.setdefault(main, []).append(site.name)

    def annexes_near(self, site: Site) -> Iterator[Site]:
        names = self._books.annexes.get(site.annex_of or gln_of(site.name), ())
        return (self._books.sites[name] for name in names if name != site.name)

    def held_in_rooms(self, site: Site, kind: str) -> Decimal:
        """By the extensions of its GLN, if it is a whole site."""
        rooms = [] if "/254/" in site.name else self.filled_rooms(site.name)
        return sum((room.held_in_all(kind) for room in rooms if room is not site), ZERO)

    def note_filled(self, site: Site) -> None:
        rooms, position = self._position_of(site)
        if rooms[position : position + 1] != [site]:
            rooms.insert(position, site)

    def note_empty(self, site: Site) -> None:
        rooms, position = self._position_of(site)
        if rooms[position : position + 1] == [site]:
            del rooms[position]

    def _position_of(self, site: Site) -> tuple[list[Site], int]:
        rooms = self._filled[gln_of(site.name)]
        return rooms, bisect_left(rooms, self._numbers[site], key=self._numbers.__getitem__)

    def containers_with(self, site: Site, kind: str) -> Iterator[Container]:
        """The one that has stood there longest comes first. Take all of that kind out of each, or stop."""
        while site.packed.held(kind):
            yield next(each for name in site.containers if (each := self._books.containers[name]).pile.held(kind))

    def latest_containers_at(self, site: Site) -> Iterator[Container]:
        return (self._books.containers[name] for name in reversed(site.containers))

    def able_to_give(self, sites: Iterable[Site], amount: Amount, but: Site) -> Iterator[Site]:
        for site in sites:
            if site is not but and site.pile.is_evident and site.pile.held(amount.kind) >= (amount.value or ZERO):
                yield site

    def _holding(self, record: Record) -> Site | None:
        """A departure's business location may be where the goods are going, so one that has some comes first."""
        place = record.place
        known = [self._of_read_point(place.read_point)] if place.read_point else []
        locations = place.location, *source_locations(record.event)
        known += [self._books.site_known_as(each) for each in locations if each]
        return next((site for site in known if site and site.is_evident), None)

    def _of_read_point(self, written: str) -> Site | None:
        """One that no event has given a location belongs to its GLN, or to a room there that has some."""
        site = self._books.site_known_as(written) or self._books.sites.get(
            place_identity(written).partition("/254/")[0]
        )
        return site or next((each for each in self.filled_rooms(written) if each.is_evident), None)

    def _at_location(self, read_point: str, location: str) -> Site:
        books = self._books
        site = books.site_known_as(location)
        if site is None and read_point:
            earlier = books.site_known_as(read_point)
            if earlier and not earlier.where.place.location:  # it was known only by this read point
                site = earlier
                books.site_names[place_identity(location)] = site.name
        site = site or self._add(location)
        if not site.where.place.location:
            site.where.place = place_at(site.where.place.read_point, location)
        if read_point and place_identity(read_point) not in books.sites:
            books.site_names[place_identity(read_point)] = site.name
        return site

    def _add(self, written: str) -> Site:
        site = Site(name=place_identity(written))
        self._books.sites[site.name] = site
        self._file(site)
        return site

    def _file(self, site: Site) -> None:
        self._by_gln[gln_of(site.name)].append(site)
        self._numbers[site] = len(self._numbers)


def _is_addressed_to(record: Record, location: str) -> bool:
    addresses = (place_identity(value) for _, value in record.dealing.destinations)
    return bool(record.place.read_point) and place_identity(location) in addresses
