"""The history that some records make. It works out each part when that is first asked for."""

import weakref
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from operator import attrgetter
from typing import NamedTuple

from epcis_repo.concurrency import stop_if_abandoned
from epcis_repo.history.identity import identity, is_class
from epcis_repo.history.records import Record
from epcis_repo.history.replay.links import Link, link_of_object, links_of_class
from epcis_repo.history.replay.lots.books import Books
from epcis_repo.history.replay.lots.entries import entries_of
from epcis_repo.history.replay.mentions import Cohort, Mentions
from epcis_repo.history.replay.objects import Journey
from epcis_repo.history.replay.redating import can_be_put_off, is_put_off, redated
from epcis_repo.history.replay.stated import Bounds, Span, Stay, is_child_in, merged_spans, stays_of
from epcis_repo.history.replay.steps import Step, in_order, is_filled, time_of
from epcis_repo.history.replay.stories import Asked, Moves, State, Story, replayed
from epcis_repo.history.replay.tracks import Track, carried_by
from epcis_repo.history.rules import Effect
from epcis_repo.model.events.lots import is_product
from epcis_repo.model.times import EARLIEST, LATEST, Nanos

MAX_DEPTH = 50
_MOST_IN_CYCLES = 10_000  # containers that are worked out anew, because what they give depends on the way to them
_FEW_LINKS = 10
_START = attrgetter("start")
ALWAYS = EARLIEST, LATEST
Held = tuple[Link, list[str], Span]


class Nesting(NamedTuple):
    """A time, with both its ends, in which the last of `via` held some goods."""

    via: tuple[str, ...]
    start: Nanos
    end: Nanos


class History(Mentions):
    """What was inside what, and where all of it was, as far as the records that have been added can tell."""

    def __init__(self) -> None:
        super().__init__()
        self.cycles: set[str] = set()
        self.parted_from: set[str] = set()  # containers that something has left with no event to say so
        self.put_off: set[str] = set()  # those of which an event is taken to be later than it says
        self.too_deep = False
        self._path: list[tuple[str, Span]] = []  # the goods whose containers are being worked out
        self._cuts = 0  # ways that were not followed, so that what was worked out meanwhile is not kept
        self._forced_cuts = 0  # of those, by a cycle at one time or by a limit
        self._has_loop = False  # a container was in one that it held, if only at another time
        self._forget()

    def _forget(self) -> None:
        self._links: dict[Cohort, list[Link]] = {}
        self._tracks: dict[str, Track] = {}
        self._by_relation: dict[str, tuple[list[Link], list[Link]]] = {}
        self._bounds = Bounds(weakref.proxy(self))  # with no cycle, a large history is freed at once
        self._midnights: dict[str, set[Nanos]] = {}
        self._inside: dict[str, list[tuple[Link, list[str]]]] = {}

    def add(self, records: Iterable[Record]) -> bool:
        is_new = super().add(records)
        if is_new:
            self._forget()
            self.parted_from, self.put_off = set(), set()
        return is_new

    def name(self, written: str) -> str:
        """The identity of what a user asks about. Replies then write it as the user did."""
        name = identity(written)
        self.written.setdefault(name, written)
        if is_class(name):
            self.classes.add(name)
        return name

    def links(self, name: str) -> list[Link]:
        """The times in which it was directly in a container."""
        cohort, cuts, forced_cuts = self.cohort_of(name), self._cuts, self._forced_cuts
        if cohort in self._links:
            return self._links[cohort]
        stop_if_abandoned()
        links = list(self._links_of_class(name) if name in self.classes else self._links_of_object(name))
        self.parted_from.update(link.parent for link in links if link.is_parted)
        if self._cuts == cuts or (self._forced_cuts == forced_cuts and not self._path):
            self._links[cohort] = links
        return links

    def links_during(self, name: str, start: Nanos, end: Nanos) -> list[Link]:
        """At least those that overlap that time. An object's packings follow one another, so few are looked at."""
        links = self.links(name)
        if len(links) < _FEW_LINKS or name in self.classes:
            return links
        if name not in self._by_relation:
            packed = [each for each in links if each.packed.is_aggregation]
            self._by_relation[name] = packed, [each for each in links if not each.packed.is_aggregation]
        found: list[Link] = []
        for some in self._by_relation[name]:
            first, beyond = bisect_left(some, start, key=_START), bisect_right(some, end, key=_START)
            earlier = bisect_left(some, some[first - 1].start, key=_START) if first else 0
            found += some[earlier:beyond]
        return found

    def _links_of_object(self, name: str) -> Iterator[Link]:
        own = self.own_steps(name)
        stays = stays_of(self, name)
        positions = {step.record: index for index, step in enumerate(own)} if stays else {}
        for stay in stays:
            track = self._track(name, stay)
            end = positions[stay.closing.record] if stay.closing else len(own)
            if track:
                yield link_of_object(stay, track, own[positions[stay.packed] + 1 : end])
            elif stay.packed.parent in self.classes:
                yield _without_steps(stay)

    def links_since(self, name: str, since: Nanos, open_then: Mapping[str, Nanos]) -> list[Link]:
        """Of a class whose events before that time are known only in part. `open_then` has its links of that time."""
        return list(self._links_of_class(name, lambda each: each.time >= open_then.get(each.parent, since)))

    def _links_of_class(self, name: str, is_wanted: Callable[[Record], bool] = bool) -> Iterator[Link]:
        packings = defaultdict[str, list[Record]](list)
        for step in filter(is_child_in, self.own_steps(name)):
            if is_wanted(step.record):
                packings[step.record.parent].append(step.record)
        for parent, records in packings.items():
            track = self._track(name, Stay(records[0]))
            if track:
                yield from links_of_class(name, records, track)
            elif parent in self.classes:
                yield _without_steps(Stay(records[0]))

    def _track(self, child: str, stay: Stay) -> Track | None:
        """None for a lot of containers, which is not in one place, and where a cycle or a limit cuts the way."""
        name = stay.packed.parent
        if name in self._tracks or name in self.classes:
            return self._tracks.get(name)
        start, end = self._path[-1][1] if self._path else ALWAYS
        span = max(start, stay.packed.time), min(end, LATEST if child in self.classes else self._bounds.of(stay)[1])
        is_cycle = any(name == each for each, _ in self._path)
        self._has_loop |= is_cycle
        if self._has_loop and span[0] > span[1]:  # it has no bearing on the time in question
            self._cuts += 1
            return None
        if is_cycle or len(self._path) == MAX_DEPTH or (self._path and self._forced_cuts > _MOST_IN_CYCLES):
            self._cuts += 1
            self._forced_cuts += 1
            self.too_deep |= not is_cycle
            if is_cycle and span[0] < span[1]:
                self.cycles.add(name)
            return None
        cuts = self._cuts
        self._path.append((child, span))
        try:
            track = Track(name, self.steps(name))
        finally:
            self._path.pop()
        if self._cuts == cuts:
            self._tracks[name] = track
        return track

    def steps(self, name: str) -> list[Step]:
        """Its own, with the moves of the containers that held it, and what is inferred from those."""
        own, links = self.own_steps(name), self.links(name)
        if any(map(is_put_off, own)):
            self.put_off.add(name)
        if not links:
            return own
        return redated(in_order(_merged(own, (step for link in links for step in link.steps))))

    def midnights_left_at(self, name: str) -> set[Nanos]:
        """The times of those of its events that can be put off."""
        if name not in self._midnights:
            self._midnights[name] = {step.record.time for step in self.own_steps(name) if can_be_put_off(step)}
        return self._midnights[name]

    def moves(self, name: str) -> Moves:
        if name in self.classes:
            return entries_of(name, self.own_steps(name), self.links(name))
        return self.steps(name)

    def story(self, name: str, asked: Asked, moves: Moves | None = None, state: State | None = None) -> Story:
        """With a saved state, `moves` are those since."""
        is_lot = name in self.classes
        state = state or (Books() if is_lot else Journey())
        return replayed(state, self.moves(name) if moves is None else moves, is_lot and not is_product(name), asked)

    def trace(self, name: str, start: Nanos = EARLIEST, end: Nanos = LATEST) -> list[Step]:
        """Its own events, and all of its containers' while it was inside."""
        return self._trace(name, start, end, ())

    def _trace(self, name: str, start: Nanos, end: Nanos, inner: tuple[str, ...]) -> list[Step]:
        stop_if_abandoned()
        carried: list[Step] = []
        for link in self.links_during(name, start, end):
            since, until = max(start, link.start), min(end, link.shared_until)
            if since > until or link.parent in inner or len(inner) == MAX_DEPTH:
                continue
            edges = link.start, link.shared_until
            shared = {step.record for step in link.steps if step.time in edges and step.effect is not Effect.NONE}
            for step in self._trace(link.parent, since, until, (*inner, name)):
                if step.time not in edges or step.record in shared or step.effect in (Effect.SEE, Effect.PROMISE):
                    carried.append(carried_by(link.parent, step))
        own = _between(self.own_steps(name), start, end)
        return in_order(_merged(own, carried)) if carried else own

    def nestings(self, name: str, start: Nanos, end: Nanos) -> list[Nesting]:
        """Its containers, at any depth. Those through fewer containers come first."""
        found = [Nesting((), start, end)]
        for via, since, until in found:
            for link in self.links_during(via[-1] if via else name, since, until):
                is_cut = link.parent == name or link.parent in via or len(via) == MAX_DEPTH
                if link.start <= until and since <= link.end and not is_cut:
                    found.append(Nesting((*via, link.parent), max(since, link.start), min(until, link.end)))
        return found[1:]

    def containers_of(self, name: str, time: Nanos) -> list[str]:
        """From the innermost out. Where it is both packed and associated, the packing counts."""
        found = [name]
        while links := [each for each in self.links(found[-1]) if each.holds_at(time) and each.parent not in found]:
            found.append(max(links, key=lambda each: each.packed.is_aggregation).parent)
            if found[-1] in self.classes:
                break
        return found[1:]

    def children(self, name: str) -> list[list[str]]:
        """All that an event has put into it, in cohorts."""
        packings = [each.record for each in self.own_steps(name) if is_filled(each)]
        children = dict.fromkeys(child for each in packings for child in (*each.objects, *each.listed))
        children.pop(name, None)
        return self.alike(children)

    def inside(self, name: str) -> list[tuple[Link, list[str]]]:
        """Each time in which it held something directly, with the cohort or the class that it held."""
        if name not in self._inside:
            pairs = ((link, alike) for alike in self.children(name) for link in self.links(alike[0]))
            self._inside[name] = sorted((pair for pair in pairs if pair[0].parent == name), key=_start_of)
        return self._inside[name]

    def held_by(self, roots: Iterable[tuple[str, Nanos, Nanos]], leaving: bool = False) -> Iterator[Held]:
        """All that was in these containers at some time between two, at any depth, with that time. Breadth first.

        With `leaving`, goods count as inside also at the instant at which they come out.
        """
        level, seen = list(dict.fromkeys(roots)), set[tuple[Link, Span]]()
        for _ in range(MAX_DEPTH):
            holders, level = _by_holder(level), []
            for holder, spans in holders.items():
                for link, alike, span in _overlaps(self.inside(holder), spans, leaving):
                    if (link, span) not in seen:
                        seen.add((link, span))
                        yield link, alike, span
                        if len(alike) == 1 and alike[0] not in self.classes:  # a container is alone in its cohort
                            level.append((alike[0], *span))
            if not level:
                return
        self.too_deep = True


def _start_of(pair: tuple[Link, list[str]]) -> Nanos:
    return pair[0].start


def _by_holder(roots: Iterable[tuple[str, Nanos, Nanos]]) -> dict[str, list[Span]]:
    spans = defaultdict[str, list[Span]](list)
    for name, start, end in roots:
        spans[name].append((start, end))
    return {name: merged_spans(some) for name, some in spans.items()}


def _overlaps(inside: list[tuple[Link, list[str]]], spans: list[Span], leaving: bool) -> Iterator[Held]:
    ends = [end for _, end in spans]
    for link, alike in inside:
        if link.start > ends[-1]:
            return
        for index in range(bisect_left(ends, link.start), len(spans)):
            start, end = max(spans[index][0], link.start), min(spans[index][1], Nanos(link.end - (not leaving)))
            if start > end:
                break
            yield link, alike, (start, end)


def _without_steps(stay: Stay) -> Link:
    link = Link(stay.packed)
    if stay.closing:
        link.close(stay.closing.time)
    return link


def _merged(own: list[Step], carried: Iterable[Step]) -> list[Step]:
    """Each event counts once, by the shortest way."""
    steps: dict[object, Step] = {step.record: step for step in own}
    for step in carried:
        known = steps.get(step.record)
        if step.doubt:
            steps[object()] = step
        elif known is None or len(step.via) < len(known.via):
            steps[step.record] = step
    return list(steps.values())


def _between(steps: list[Step], start: Nanos, end: Nanos) -> list[Step]:
    return steps[bisect_left(steps, start, key=time_of) : bisect_right(steps, end, key=time_of)]
