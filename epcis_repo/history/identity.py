"""When two names are one object, one lot or one place."""

from functools import lru_cache

from msgspec import Struct

from epcis_repo.model.events.dealings import gln_of
from epcis_repo.model.events.lots import is_product, number_of, product_of
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.identifiers.epc_patterns import ID
from epcis_repo.model.identifiers.tags import untagged


def identity(written: str) -> str:
    """The same for every way of writing one identifier."""
    return as_link(untagged(written))


def is_class(name: str) -> bool:
    """Whether it is a lot or a product, and so can be in many places at once."""
    if name.startswith(ID) or "/21/" in name or "/00/" in name:  # most names
        return False
    return bool(number_of(name)) or is_product(name)


def is_goods(name: str, device: str) -> bool:
    """Of something that an event with a reading names. A trade item or a pallet can be its own sensor."""
    return name != device or product_of(name) is not None or "/00/" in name or "/8003/" in name


place_identity = lru_cache(maxsize=16_384)(identity)  # events name the same few places again and again


def is_asset(read_point: str) -> bool:
    """Such as a truck or a freight container, which can move."""
    return any(mark in place_identity(read_point) for mark in ("/8003/", "/8004/", ":bic:", ":imovn:"))


def is_gln(site: str) -> bool:
    return len(site) == 13 and site.isdigit()


class Place(Struct, frozen=True, gc=False, array_like=True):
    """Where an event happened. It is false if the event does not say."""

    read_point: str = ""  # as it is written
    location: str = ""
    room: str = ""  # the identity of the location, if that is where the goods are
    sites: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.sites)

    def is_apart_from(self, other: "Place") -> bool:
        """Whether nothing can be at both. A read point that has no GLN may belong to any location."""
        if self is other or not (self.sites and other.sites):
            return False
        if self.room and other.room:
            return not (_is_within(self.room, other.room) or _is_within(other.room, self.room))
        are_comparable = any(map(is_gln, self.sites)) and any(map(is_gln, other.sites))
        return are_comparable and not self._shares_a_site(other)

    def is_same_as(self, other: "Place") -> bool:
        """Two places can be neither the same nor apart, where their names do not tell."""
        return self._shares_a_site(other) and not self.is_apart_from(other)

    def _shares_a_site(self, other: "Place") -> bool:
        return not set(self.sites).isdisjoint(other.sites)


NOWHERE = Place()


def _is_within(room: str, outer: str) -> bool:
    return room == outer or room.startswith(f"{outer}/254/")


@lru_cache(maxsize=16_384)
def place_at(read_point: str = "", location: str = "") -> Place:
    sites = dict.fromkeys(gln_of(each) for each in (location, read_point) if each)
    return Place(read_point, location, place_identity(location), tuple(sites))


@lru_cache(maxsize=16_384)
def place_left(read_point: str, location: str, source: str) -> Place:
    """Where goods set off. The business location of such an event may be where they are going."""
    if read_point:
        sites = dict.fromkeys(gln_of(each) for each in (read_point, location) if each)
        return Place(read_point, location, "", tuple(sites))
    if location or not source:
        return place_at("", location)
    return Place(sites=(gln_of(source),))
