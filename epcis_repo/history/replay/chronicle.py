"""Writes down what a replay finds: who held how much from when until when, the visits, and the shipments."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.identity import Place, place_identity
from epcis_repo.history.records import Record
from epcis_repo.history.replay.piles import ZERO, Amount, Pile
from epcis_repo.history.replay.steps import Step
from epcis_repo.history.replay.whereabouts import Handover, Passage, Whereabouts
from epcis_repo.history.rules import LEAVING, SHIPPING, Effect
from epcis_repo.model.times import LATEST, Nanos


class Holding(Struct, frozen=True, gc=False, array_like=True):
    """What one holder had, and where, for as long as none of that changed."""

    place: Place
    read_at: str
    is_under_way: bool
    container: str  # that a quantity is directly in
    amounts: tuple[Amount, ...]  # none if the goods only may be there
    stated: tuple[Amount, ...]  # what a container's own events leave in it, if that is more
    doubts: frozenset[Doubt]
    is_recalled: bool
    other_read_points: tuple[str, ...] = ()  # at which some of a site's quantity was left


class Interval(NamedTuple):
    """A holding with its time."""

    start: Nanos
    end: Nanos  # LATEST while it lasts
    holding: Holding


class Holder(Struct, gc=False, eq=False, omit_defaults=True):
    """Some goods in one place, with the latest news of them."""

    pile: Pile = field(default_factory=Pile)
    where: Whereabouts = field(default_factory=Whereabouts)
    container: str = ""
    picked: Pile | None = None  # what has left a container, though no event unpacked it
    holding: Holding | None = None
    since: Nanos = LATEST

    def holding_now(self) -> Holding | None:
        pile, where = self.pile, self.where
        stated = self.stated() if self.picked else []
        if where.end or not (pile.may_hold or stated):
            return None
        return Holding(
            where.place,
            where.read_at,
            where.is_under_way,
            self.container,
            tuple(pile.contents()),
            tuple(stated),
            frozenset(pile.doubts) if pile.may_hold else frozenset(),
            where.is_recalled,
            self.other_read_points(),
        )

    def other_read_points(self) -> tuple[str, ...]:
        return ()

    def stated(self) -> list[Amount]:
        total = Pile()
        for amount in self.pile.contents() + (self.picked.contents() if self.picked else []):
            total.add(amount)
        return total.contents()


def possibility(step: Step, doubt: Doubt) -> Holder:
    """A place where the goods may be."""
    holder = Holder(Pile(doubts={doubt}))
    holder.where.see(Step(step.time, step.record, step.effect if step.effect in LEAVING else Effect.SEE, step.part))
    holder.where.place = step.record.place
    holder.where.departures, holder.where.is_departing = [], False
    return holder


class Visit(Struct, gc=False, array_like=True):
    """A time in which a location, or a read point, had some of the goods."""

    location: str
    by_read_point: bool
    start: Nanos
    arrived: str
    end: Nanos = LATEST
    left: str | None = None
    holders: int = 0


def is_shipping(record: Record) -> bool:
    return record.step == SHIPPING


class Chronicle:
    """The past of one replay. `visiting` has the visits that are under way, and belongs to the replay's state."""

    def __init__(self, visiting: dict[str, Visit], counts: Callable[[Record], bool], keeps_past: bool) -> None:
        self._visiting = visiting
        self._counts = counts
        self._keeps_past = keeps_past
        self.intervals: list[Interval] = []
        self.visits: list[Visit] = []
        self.passages: list[Passage] = []
        self.recalls: list[tuple[Nanos, bool]] = []  # when a class was recalled as a whole, and when that ended

    def note(self, holders: Iterable[Holder], time: Nanos, record: Record) -> None:
        """Call it once a step is done, with those that it may have changed."""
        if not self._keeps_past:
            return
        left: list[str] = []
        for holder in holders:
            old, new = holder.holding, holder.holding_now()
            if new == old:
                continue
            if old:
                self.intervals.append(Interval(holder.since, time, old))
            holder.holding, holder.since = new, time
            for key, location, by_read_point in _visited_by(new):
                if key not in self._visiting:
                    self._visiting[key] = Visit(location, by_read_point, time, record.event.event_time.text)
                self._visiting[key].holders += 1
            left += [key for key, _, _ in _visited_by(old)]
        for key in left:
            visit = self._visiting[key]
            visit.holders -= 1
            if not visit.holders:
                visit.end, visit.left = time, record.event.event_time.text
                self.visits.append(self._visiting.pop(key))

    def count(self, record: Record, amounts: Iterable[Amount], departure: Handover | None = None) -> None:
        """The goods that took part in an event. Those of one departure count once."""
        if not self._counts(record) or (departure and departure.counted is not None):
            return
        told = departure.told if departure else []
        earlier = tuple(each for _, step, each in told if step == record.step and each != record.stored_id)
        passages = [Passage(record.time, amount, earlier=earlier) for amount in amounts if amount.value]
        self.passages += passages
        if departure:
            departure.counted = passages

    def count_as_restated(self, record: Record, amount: Amount) -> None:
        if self._counts(record):
            self.passages.append(Passage(record.time, amount, is_restated=True))

    def take_back(self, departure: Handover, amount: Amount | None = None) -> None:
        """With no amount, all of it."""
        rest = []
        for passage in departure.counted or ():
            value = passage.amount.value or ZERO
            if amount is None:
                taken = value
            else:
                taken = min(value, amount.value or ZERO) if amount.kind == passage.amount.kind else ZERO
            self.passages.append(replace(passage, amount=passage.amount.of(-taken)))
            rest.append(replace(passage, amount=passage.amount.of(value - taken)))
        departure.counted = rest

    def follow(self, holder: Holder, step: Step, amounts: list[Amount]) -> None:
        """Takes an object, or a container with these amounts in it, through a step."""
        doubt = holder.where.doubt_about(step)
        if doubt:
            holder.pile.doubts.add(doubt)
        departure = holder.where.see(step)
        if step.effect is Effect.WITHDRAW and departure:
            self.take_back(departure)
        elif departure or step.effect is step.record.effect not in (Effect.DEPART, Effect.WITHDRAW):
            self.count(step.record, amounts, departure)

    def finish(self, holders: Iterable[Holder]) -> None:
        self.intervals += [Interval(each.since, LATEST, each.holding) for each in holders if each.holding]
        self.visits += self._visiting.values()


def _visited_by(holding: Holding | None) -> list[tuple[str, str, bool]]:
    if holding is None or not holding.amounts:
        return []
    visited = []
    if holding.place.location and not holding.is_under_way:
        visited.append((place_identity(holding.place.location), holding.place.location, False))
    if holding.read_at:
        visited.append((f"@{place_identity(holding.read_at)}", holding.read_at, True))
    return visited
