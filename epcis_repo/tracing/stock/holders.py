"""What can hold some of a lot: a site, a container, or a shipment under way."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

from epcis_repo.model.dealings import Dealing
from epcis_repo.model.events import Event
from epcis_repo.model.times import Nanos
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.stock.piles import Amount, Pile
from epcis_repo.tracing.whereabouts import Whereabouts, is_under_way


@dataclass(eq=False)
class Holder:
    """Some of a lot, with the latest news of it."""

    pile: Pile = field(default_factory=Pile)
    where: Whereabouts = field(default_factory=Whereabouts)


@dataclass(eq=False)
class Site(Holder):
    """What lies loose in one place."""

    name: str = ""  # its identity; empty for events that give no place
    label: str | None = None  # as it is written, where it counts as a location for a visit
    containers: dict["Container", None] = field(default_factory=dict)  # those that stand here with some in them
    arrivals: list["Handover"] = field(default_factory=list)

    @property
    def is_evident(self) -> bool:
        return self.pile.is_evident or any(each.pile.is_evident for each in self.containers)

    def held_in_all(self, uom: str) -> Fraction:
        return sum((each.pile.held(uom) for each in self.containers), self.pile.held(uom))

    def see(self, record: TraceEvent, dealing: Dealing | None = None) -> None:
        """A departure says where the rest is, and no more. `dealing` is that of goods that have come."""
        event, where = record.event, self.where
        assert event is not None
        where.last_seen = event.event_time.text
        if not is_under_way(record):
            where.disposition = event.disposition or where.disposition
            where.biz_location = event.biz_location.id if event.biz_location else where.biz_location
        if event.read_point and not (is_under_way(record) and where.read_point):
            where.read_point = event.read_point.id
        where.biz_location = where.biz_location or (None if where.read_point else self.label)
        if dealing:
            where.dealing = where.dealing.joined(dealing._replace(destinations=()))


@dataclass(eq=False)
class Container(Holder):
    """What one container holds directly."""

    name: str = ""
    relation: str = ""  # the type of the event that filled it
    site: Site | None = None  # where it was last seen
    packed_at: Site | None = None
    used_at: Nanos | None = None  # when it went into a transformation, with some in it


@dataclass
class Handover:
    """A departure or an arrival. Several events may tell of one, such as `arriving` and then `receiving`."""

    amounts: list[Amount]
    dealing: Dealing
    told_by: set[tuple[str, str]]  # types and steps of events
    time: Nanos

    @classmethod
    def of(cls, record: TraceEvent, amounts: list[Amount], dealing: Dealing) -> "Handover":
        return cls(amounts, dealing, {(record.type, record.step)}, record.time)

    def may_be(self, later: "Handover") -> bool:
        return self.told_by.isdisjoint(later.told_by) and not later.dealing.differs_from(self.dealing)

    def join(self, later: "Handover") -> None:
        self.told_by |= later.told_by
        self.dealing = self.dealing.joined(later.dealing)


@dataclass(eq=False, kw_only=True)
class Shipment(Holder):
    """What was shipped loose, and has not been received."""

    origin: Site
    departure: Handover


class Sites:
    """Tells which site an event is at. That is its business location, or the one that its read point belongs to."""

    def __init__(self, identity: Callable[[str], str], by_read_point: bool) -> None:
        self._identity = identity
        self._by_read_point = by_read_point
        self._of_read_point: dict[str, Site] = {}
        self.all: dict[str, Site] = {}

    def at(self, event: Event) -> Site | None:
        if event.biz_location and not self._by_read_point:
            if event.read_point:
                self._adopt(self._identity(event.read_point.id), self._identity(event.biz_location.id))
            site = self._named(event.biz_location.id)
            site.label = site.label or event.biz_location.id
            if event.read_point:
                self._of_read_point[self._identity(event.read_point.id)] = site
            return site
        if not event.read_point:
            return None
        site = self._known(event.read_point.id) or self._named(event.read_point.id)
        if self._by_read_point:
            site.label = site.label or event.read_point.id
        return site

    def left_by(self, event: Event) -> Site | None:
        """A shipping event's business location may be where the goods are going."""
        places = [each.id for each in (event.read_point, event.biz_location) if each]
        places += [each.value for each in event.source_list or () if (each.type or "").endswith("location")]
        known = [site for site in map(self._known, places) if site]
        if holding := next((site for site in known if site.is_evident), None):
            return holding
        if site := self.at(event):
            return site
        return self.named_as_a_party(places[0]) if places else None

    def named_as_a_party(self, written: str) -> Site:
        site = self._known(written) or self._named(written)
        site.where.biz_location = site.where.biz_location or written
        return site

    @property
    def nowhere(self) -> Site:
        return self.all.setdefault("", Site())

    def _adopt(self, read_point: str, location: str) -> None:
        """A site that was known only by a read point turns out to be this location."""
        if location not in self.all and read_point in self.all and not self.all[read_point].label:
            self.all[location] = self.all.pop(read_point)
            self.all[location].name = location

    def _named(self, written: str) -> Site:
        name = self._identity(written)
        if name not in self.all:
            self.all[name] = Site(name=name)
        return self.all[name]

    def _known(self, written: str) -> Site | None:
        name = self._identity(written)
        if self._by_read_point:
            return self.all.get(name)
        return self._of_read_point.get(name) or self.all.get(name) or self.all.get(name.partition("/254/")[0])
