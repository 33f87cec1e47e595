"""An event as it concerns some goods, and the order in which the events of one instant happened."""

from collections.abc import Iterable
from enum import Enum, auto
from itertools import groupby
from operator import attrgetter

from msgspec import Struct

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.records import Record
from epcis_repo.history.rules import ENDING, FILLING, LEAVING, STILL, Effect
from epcis_repo.model.events.dealings import gln_of
from epcis_repo.model.times import Nanos


class Part(Enum):
    """The part that something plays in an event."""

    LISTED = auto()  # among its objects, its children or its quantities
    PARENT = auto()
    INPUT = auto()
    OUTPUT = auto()
    LOT = auto()  # it is the lot or the product of something that is listed

    __hash__ = object.__hash__  # Enum's own is slow


class Step(Struct, frozen=True, gc=False):
    """An event of a trace. One with a doubt is no event, but what is inferred from one."""

    time: Nanos
    record: Record
    effect: Effect
    part: Part  # of the goods, or of the last of `via`
    via: tuple[str, ...] = ()  # the containers through which it applies, innermost first
    doubt: Doubt | None = None

    @property
    def packing(self) -> Effect | None:
        if self.doubt or self.part is Part.LOT:
            return None
        return self.record.packing

    @property
    def locates(self) -> bool:
        """Whether it is firm news of where the goods are."""
        if self.doubt or self.effect in STILL or self.record.is_misdated:
            return False
        return bool(self.record.place) or self.effect in (*LEAVING, Effect.ARRIVE, Effect.WITHDRAW)


_EFFECT_OF_PART = {Part.INPUT: Effect.USE, Part.OUTPUT: Effect.MAKE, Part.LOT: Effect.NONE}
_AWAY = (Effect.DEPART, Effect.TRAVEL, Effect.WITHDRAW)
time_of = attrgetter("time")


def step_of(record: Record, part: Part) -> Step:
    effect = _EFFECT_OF_PART.get(part, record.effect)
    takes_some_out = part is Part.PARENT and record.packing is Effect.UNPACK and not record.empties
    if takes_some_out and effect in (*LEAVING, *ENDING):  # that happens to the children
        effect = Effect.SEE
    return Step(record.time, record, effect, part)


def is_filled(step: Step) -> bool:
    """Whether something goes into the object itself, or into the last of `via`."""
    return step.part is Part.PARENT and step.packing in FILLING


def in_order(steps: Iterable[Step]) -> list[Step]:
    """By time. The steps of one instant take an order that is physically possible, and else that of their capture."""
    steps = sorted(steps, key=time_of)
    if len(set(map(time_of, steps))) == len(steps):
        return steps
    return [step for _, some in groupby(steps, time_of) for step in _of_one_instant(list(some))]


def as_captured(step: Step) -> tuple[object, ...]:
    """The stored ID comes last only so that a reply is the same each time. The replay doubts what that decides."""
    return step.record.order, phase_of(step), step.record.stored_id


def phase_of(step: Step) -> tuple[int, int]:
    """At one site goods arrive, are made, unpacked, packed and seen, and then leave. Outer packing goes on last."""
    depth = len(step.via) + (step.part is not Part.PARENT)
    if step.effect in _AWAY:
        return 5, _AWAY.index(step.effect)
    if step.effect in ENDING:
        return 6, 0
    if step.packing is Effect.UNPACK:
        return 2, -depth
    if step.effect is Effect.ARRIVE:
        return 0, 0
    if step.effect is Effect.MAKE:
        return 1, 0
    if step.packing in FILLING:
        return 3, depth
    return 4, 0


def _of_one_instant(steps: list[Step]) -> list[Step]:
    if len(steps) == 1:
        return steps
    inferred = [step for step in steps if step.doubt]
    steps = sorted((step for step in steps if not step.doubt), key=as_captured)
    used = {step.via for step in steps if step.part is Part.INPUT}

    def phase(step: Step) -> tuple[int, int]:
        is_emptied_by_use = step.part is Part.PARENT and step.packing is Effect.UNPACK and step.via in used
        if is_emptied_by_use:
            return 7, 0
        if step.effect is Effect.WITHDRAW and _voids_an_earlier_one(step, steps):
            return 5, -1
        return phase_of(step)

    return [step for stop in _route(_stops(steps)) for step in sorted(stop.steps, key=phase)] + inferred


def _voids_an_earlier_one(void: Step, steps: list[Step]) -> bool:
    """Goods can be shipped anew at the instant at which their last shipment is taken back."""
    departures = [step.record for step in steps if step.effect is Effect.DEPART]
    return all(void.record.is_sent_before(x) and not x.dealing.shares_a_paper(void.record.dealing) for x in departures)


class _Stop:
    """The steps of one instant that are at one site."""

    def __init__(self, site: str, follows_a_departure: bool) -> None:
        self.site = site
        self.follows_a_departure = follows_a_departure  # in the order of capture
        self.steps: list[Step] = []

    def has(self, *effects: Effect) -> bool:
        return any(step.effect in effects for step in self.steps)

    def rank(self, any_departs: bool, addresses: list[str]) -> int:
        if self.has(Effect.MAKE):
            return 0
        if self.has(*LEAVING):
            return 3 if self.has(Effect.ARRIVE) else 2
        if self.has(*ENDING):
            return 5
        if self.has(Effect.ARRIVE) or self.site in addresses or (self.site and self.follows_a_departure):
            return 4
        only_packs = all(step.packing is Effect.PACK for step in self.steps)
        if only_packs or (any_departs and not self.follows_a_departure):
            return 1
        return 4


def _stops(steps: list[Step]) -> list[_Stop]:
    """A step that gives no place is where the one before it was, unless the goods have left there."""
    stops: list[_Stop] = []
    by_site: dict[str, _Stop] = {}
    current, has_departed = None, False
    for step in steps:
        sites = step.record.place.sites
        known = [by_site[site] for site in sites if site in by_site]
        if known:
            current = known[0]
        elif current is None or (sites and (current.site or current.has(Effect.ARRIVE))):
            current = _Stop("", has_departed)
            stops.append(current)
        if sites and not current.site:
            current.site = sites[0]
        by_site.update(dict.fromkeys(sites, current))
        current.steps.append(step)
        if step.effect in LEAVING:
            current, has_departed = None, True
    return stops


def _route(stops: list[_Stop]) -> list[_Stop]:
    if len(stops) < 2:
        return stops
    any_departs = any(stop.has(*LEAVING) for stop in stops)
    addresses = [site for stop in stops if stop.has(*LEAVING) for site in _addresses(stop)]
    ranks = {stop: stop.rank(any_departs, addresses) for stop in stops}
    passed_through = {stop.site or stop: stop for stop in stops if ranks[stop] == 3}
    route = sorted((stop for stop in stops if ranks[stop] < 3), key=ranks.__getitem__)
    while passed_through:
        addressed = _addresses(route[-1]) if route else []
        following = next((site for site in addressed if site in passed_through), next(iter(passed_through)))
        route.append(passed_through.pop(following))
    route += sorted((stop for stop in stops if ranks[stop] > 3), key=ranks.__getitem__)
    if route[-1].has(*LEAVING):
        route += _homecoming(route[0], route[-1])
    return route


def _addresses(stop: _Stop) -> list[str]:
    return [gln_of(value) for step in stop.steps for _, value in step.record.dealing.destinations]


def _homecoming(first: _Stop, last: _Stop) -> list[_Stop]:
    """On a round trip, what happened at the first site after the goods had come back is a stop of its own."""
    departure = next(step for step in last.steps if step.effect in LEAVING)
    later = [step for step in first.steps if departure.record.is_sent_before(step.record)]
    earlier = [step for step in first.steps if not departure.record.is_sent_before(step.record)]
    is_back = any(step.effect is Effect.ARRIVE for step in later)
    if not (is_back and any(step.effect in LEAVING for step in earlier)):
        return []
    home = _Stop(first.site, follows_a_departure=True)
    first.steps, home.steps = earlier, later
    return [home]
