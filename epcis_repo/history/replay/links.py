"""How long goods were really in a container, and which of the container's steps they shared."""

from bisect import bisect_right
from collections.abc import Iterator
from heapq import merge
from itertools import groupby

from msgspec import Struct
from msgspec.structs import replace

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.records import Record
from epcis_repo.history.replay.partings import Parting, can_part, is_elsewhere, last_together, parting_among, seen_alone
from epcis_repo.history.replay.stated import Load, Stay, lets_go
from epcis_repo.history.replay.steps import Part, Step, is_filled, time_of
from epcis_repo.history.replay.tracks import Track, carried_by
from epcis_repo.history.replay.trips import Trip
from epcis_repo.history.rules import FILLING, LEAVING, Effect
from epcis_repo.model.times import LATEST, Nanos


class Link(Struct, gc=False, eq=False):
    """A time in which a container held an object, or some of a lot."""

    packed: Record
    steps: list[Step] = []  # the container's moves meanwhile, and what is inferred from them
    end: Nanos = LATEST  # LATEST while it lasts
    shared_until: Nanos = LATEST  # the container's events up to then are in the goods' trace
    settled: Nanos = LATEST  # no later event of the container changes it
    doubted_from: Nanos = LATEST  # from then on, the goods may not have been inside
    is_parted: bool = False  # no event took the object out, and it was seen elsewhere

    @property
    def parent(self) -> str:
        return self.packed.parent

    @property
    def start(self) -> Nanos:
        return self.packed.time

    def holds_at(self, time: Nanos) -> bool:
        """Once all that happens at that time has happened."""
        return self.packed.time <= time < self.end

    def close(self, time: Nanos) -> None:
        self.end = self.shared_until = self.settled = time


def link_of_object(stay: Stay, track: Track, own: list[Step]) -> Link:
    """`own` are the object's steps after the packing, up to its closing."""
    first, closing = track.index_of(stay.packed) or 0, stay.closing
    last = max(track.last_before(closing), first)
    is_vouched_for = closing is not None and closing.record.parent == track.name and closing.packing is not Effect.PACK
    scan = _Scan(stay.packed, track, first, infers=not is_vouched_for)
    if closing:
        scan.link.close(closing.time)
    scan.run(track.moves(first, last), last)
    own = [step for step in own if can_part(step) and track.index_of(step.record) is None]
    if stay.packed.is_at_midnight:
        own = [step for step in own if not _comes_before(step, stay.packed)]
    if own and stay.packed.is_aggregation:
        _part(scan.link, own, scan.is_let_go)
        if not is_vouched_for:
            _doubt_sightings(scan.link, own)
    if closing and not is_vouched_for and stay.packed.is_aggregation:
        _judge_closing(scan.link, closing)
    return scan.link


def links_of_class(name: str, packings: list[Record], track: Track) -> Iterator[Link]:
    """`packings` are all the events that put some into this container, or take some out."""
    indexes = sorted(track.index_of(each) or 0 for each in packings)
    last, done = len(track.steps) - 1, -1
    for position, first in enumerate(indexes):
        packed = track.steps[first].record
        if first > done and packed.packing in FILLING:
            scan = _Scan(packed, track, first, infers=True, lot=name)
            later = (indexes[each] for each in range(position + 1, len(indexes)))
            scan.run((index for index, _ in groupby(merge(track.moves(first, last), later))), last)
            done = scan.done
            yield scan.link


class _Scan:
    """Goes along a container's track from a packing, until something ends the link."""

    def __init__(self, packed: Record, track: Track, first: int, infers: bool, lot: str = "") -> None:
        self._track = track
        self._trip = Trip(is_of_an_object=not lot) if infers and packed.is_aggregation else None
        self._lot = lot
        self._load = Load(lot)
        self._first = first
        self.link = Link(packed)
        self._earlier_departure = track.packed_late.get(packed) if infers else None
        self.done = len(track.steps)  # the index of the last step that belongs to this link
        self.is_let_go = False

    def run(self, moves: Iterator[int], last: int) -> None:
        if self._take(self._first, last):
            return
        if self._earlier_departure:
            departure = carried_by(self._track.name, self._earlier_departure)
            self.link.steps.append(_inferred(departure, self.link.start, Doubt.SHIPPED_THAT_DAY))
            self.link.doubted_from = self.link.start
        latest = self._first
        for latest in moves:
            if self._take(latest, last):
                return
        if latest < last:  # it tells when the goods were last heard of
            self.link.steps.append(self._track.carried(last))

    def _take(self, index: int, last: int) -> bool:
        """True if it ends the link."""
        link, trip, step = self.link, self._trip, self._track.carried(index)
        if step.effect is Effect.NONE and index == self._first:  # it is news to what has just gone in
            step = carried_by(self._track.name, self._track.steps[index])
        if trip:
            trip.take(step)
            if trip.is_reloaded:
                self._leave_behind(trip, index)
                return True
            link.doubted_from = min(link.doubted_from, trip.doubted_from)
            link.steps += [_inferred(each, step.time, Doubt.STOPPED_HERE) for each in trip.take_doubted_stops()]
        link.steps.append(step)
        self.is_let_go = index > self._first and lets_go(self._track.steps[index], link.packed)
        if not (self.is_let_go or self._is_all_unpacked(step)):
            return False
        link.close(step.time)
        self.done = index
        if not (self.is_let_go or self._load.lingers):  # all has come out here, so none was left on the way
            link.steps = [each for each in link.steps if each.doubt is not Doubt.STOPPED_HERE or len(each.via) > 1]
        if step.part is Part.INPUT:
            self._watch(index, last, Doubt.USED_CONTAINER)
        elif self._load.lingers:
            link.steps.append(_inferred(step, step.time, Doubt.NO_QUANTITY_OUT))
            self._watch(index, last, Doubt.NO_QUANTITY_OUT)
        return True

    def _is_all_unpacked(self, step: Step) -> bool:
        record = step.record
        if not (record.parent == self._track.name and step.packing and self._lot and record.quantities_of(self._lot)):
            return False
        return not self._load.is_left_after(record)

    def _leave_behind(self, trip: Trip, index: int) -> None:
        link, stop = self.link, trip.likeliest_stop
        position = next(number for number, step in enumerate(link.steps) if step is stop) + 1
        following = [step for step in link.steps[position:] if not step.doubt] or [self._track.steps[index]]
        link.end, link.shared_until, link.settled = following[0].time, stop.time, self._track.steps[index].time
        others = [each for each in trip.stops if each is not stop]
        link.steps[position:] = [
            replace(_inferred(stop, link.end, Doubt.RELOADED), effect=Effect.UNPACK),
            *(_inferred(each, max(each.time, link.end), Doubt.STOPPED_HERE) for each in others),
        ]
        self.done = max(self._first, self._track.index_of(stop.record) or 0)

    def _watch(self, end: int, last: int, doubt: Doubt) -> None:
        """Some may still be inside, until the container is emptied or filled."""
        link = self.link
        link.settled = LATEST
        for index in self._track.moves(end, last):
            own, step = self._track.steps[index], self._track.carried(index)
            is_refilled = is_filled(own) and not own.via
            if not is_refilled and step.time > link.end and (step.doubt or step.locates):
                link.steps.append(_inferred(step, step.time, doubt))
            if is_refilled or (lets_go(own, link.packed) and own.part is not Part.INPUT):
                link.settled = step.time
                return


def _inferred(step: Step, time: Nanos, doubt: Doubt) -> Step:
    """It says that the goods may be where that step was."""
    effect = step.effect if step.effect in LEAVING else Effect.SEE
    return Step(time, step.record, effect, step.part, step.via, doubt)


def _part(link: Link, own: list[Step], is_let_go: bool) -> None:
    inside = [step for step in own if step.time < link.end]
    afterwards = own[len(inside) : len(inside) + 1]
    is_presumed = link.shared_until < link.settled
    parting = parting_among(inside + afterwards if is_presumed else inside, link.steps)
    if parting is None:
        if is_let_go and afterwards and _has_moved_since(last_together(afterwards[0], link.steps), link.steps):
            link.doubted_from = link.start  # it may have stayed behind, or have come back
        return
    settled = link.settled
    _end_at(link, parting)
    if is_presumed:
        link.settled = max(parting.settled, settled)


def _comes_before(step: Step, packed: Record) -> bool:
    """An object is made, and a case is filled, before a packing that has only its day."""
    is_there = not step.record.place.is_apart_from(packed.place)
    return (step.effect is Effect.MAKE or is_filled(step)) and is_there and packed.time in step.record.midnights


def _judge_closing(link: Link, closing: Step) -> None:
    """The event that ends the stay may be at a place that the container has left, or has never been at."""
    if link.is_parted or link.shared_until != closing.time or not can_part(closing):
        return
    moves = [step for step in link.steps if step.locates]
    if not moves or moves[-1].time == closing.time or not is_elsewhere(closing, moves[-1]):
        return
    if _has_moved_since(last_together(closing, link.steps), link.steps):
        _end_at(link, Parting(closing, closing.time))
    else:
        link.doubted_from = link.start


def _end_at(link: Link, parting: Parting) -> None:
    position = last_together(parting.step, link.steps)
    moves = [step for step in link.steps if step.time <= parting.step.time]
    if position is None:
        link.doubted_from = link.start
    if position is None or not _has_moved_since(position, moves):
        position = len([step for step in link.steps if step.time < parting.step.time]) - 1
    kept, rest = link.steps[: max(position, 0) + 1], link.steps[max(position, 0) + 1 :]
    link.end = min([link.end, parting.step.time, *(step.time for step in rest if step.locates)])
    link.shared_until = min(link.shared_until, max(link.start, Nanos(link.end - 1)))
    missed = [step for step in rest if step.effect is Effect.DEPART and step.locates and step.time < parting.step.time]
    link.steps = kept + [_inferred(step, step.time, Doubt.WENT_ALONG) for step in missed[:1]]
    link.is_parted, link.settled = True, parting.settled


def _doubt_sightings(link: Link, own: list[Step]) -> None:
    for sighting, departure in list(seen_alone(own, link.steps)):
        doubt = replace(_inferred(sighting, departure.time, Doubt.SEEN_ALONE), via=(link.parent,))
        link.steps.insert(bisect_right(link.steps, departure.time, key=time_of), doubt)
        link.doubted_from = min(link.doubted_from, departure.time)


def _has_moved_since(position: int | None, steps: list[Step]) -> bool:
    return position is not None and any(step.locates for step in steps[position + 1 :])
