"""What was inside what, and when, as far as the records read so far can tell. docs/tracing.md has the rules.

More records can only shorten an interval that is known, or show a container's own containers. So a search reads a
level, works out what it needs next, and repeats.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from epcis_repo.model.events import Quantity
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.lots import written_like
from epcis_repo.model.object_roles import CONTAINING
from epcis_repo.model.times import LATEST, Nanos
from epcis_repo.tracing.model import TraceEvent

MAX_DEPTH = 50
_time_of = attrgetter("time")


class ContainmentInterval(NamedTuple):
    """A time in which a container held an object, or an amount of a class."""

    parent: str
    start: Nanos
    end: Nanos  # LATEST while it lasts
    amount: Decimal | None = None  # for a class
    uom: str | None = None


class ContainmentSpan(NamedTuple):
    """A time, with both its ends, in which the last of `via` held an object."""

    via: tuple[str, ...]
    start: Nanos
    end: Nanos


class TraceStep(NamedTuple):
    """An event of a trace, with the containers through which it concerns the object."""

    record: TraceEvent
    via: tuple[str, ...]


class _Move(NamedTuple):
    time: Nanos
    relation: str  # the event's type, or empty for the end of the object itself
    action: str
    parent: str
    amount: Quantity | None = None


class ContainmentHistory:
    """What the events read so far say of containers. An object is known by its link, however it was written."""

    def __init__(self, names_of: "ContainmentHistory | None" = None) -> None:
        """It can share what another has learnt of how names are written."""
        self.as_written: dict[str, str] = names_of.as_written if names_of else {}
        self.cycles: set[str] = set()
        self.too_deep = False
        self._identities: dict[str, str] = names_of._identities if names_of else {}
        self._named: defaultdict[str, dict[bytes, TraceEvent]] = defaultdict(dict)
        self._moves: defaultdict[str, dict[tuple[bytes, int], _Move]] = defaultdict(dict)
        self._emptied: defaultdict[tuple[str, str], set[Nanos]] = defaultdict(set)
        self._children: defaultdict[str, set[str]] = defaultdict(set)
        self._classes: set[str] = set()  # those that a container has had an amount of
        self._intervals: dict[str, list[ContainmentInterval]] = {}
        self._intervals_after: dict[tuple[_Move, ...], list[ContainmentInterval]] = {}  # a case's items share theirs
        self._in_order: dict[str, list[TraceEvent]] = {}
        self._held: dict[str, list[tuple[ContainmentInterval, str]]] = {}
        self._names_in: dict[bytes, tuple[set[str], set[str]]] = {}

    def identity(self, text: str) -> str:
        if (link := self._identities.get(text)) is None:
            link = self._identities[text] = as_link(text)
            self.as_written.setdefault(link, text)
        return link

    def add(self, records: Sequence[TraceEvent]) -> None:
        if records:
            self._intervals, self._intervals_after, self._in_order, self._held = {}, {}, {}, {}
        for record in records:
            self._add(record)

    def _add(self, record: TraceEvent) -> None:
        stored_id, time, identity = record.stored_id, record.time, self.identity
        objects = list(map(identity, record.objects))
        classes = [identity(each.epc_class) for each in record.amounts]
        parent = identity(record.parent) if record.parent else ""
        inputs = list(map(identity, record.inputs))
        for name in (*objects, *classes, *inputs, *map(identity, record.outputs), *filter(None, [parent])):
            self._named[name].setdefault(stored_id, record)
        for lot, member in {each.lot: each.member for each in record.memberships if each.lot}.items():
            self._named[lot].setdefault(stored_id, record)
            if lot not in self.as_written:
                self.as_written[lot] = written_like(member, lot)
        if parent and record.type in CONTAINING:
            move = _Move(time, record.type, record.action or "", parent)
            moves = [*[move] * len(objects), *(move._replace(amount=each) for each in record.amounts)]
            for number, (child, move) in enumerate(zip(objects + classes, moves, strict=True)):
                if child != parent:
                    self._moves[child][stored_id, number if move.amount else 0] = move
                    self._children[parent].add(child)
            self._classes.update(name for name in classes if name != parent)
            if record.empties:
                self._emptied[parent, record.type].add(time)
        for name in inputs:
            self._moves[name][stored_id, 0] = _Move(time, "", "", "")
        if record.decommissions:
            for name in objects:
                self._moves[name][stored_id, 0] = _Move(time, "", "", "")
                for relation in CONTAINING:
                    self._emptied[name, relation].add(time)

    def knows(self, name: str) -> bool:
        return name in self._named

    def records(self, name: str, start: Nanos, end: Nanos) -> list[TraceEvent]:
        if name not in self._in_order:
            self._in_order[name] = [record for _, record in sorted(self._named.get(name, {}).items())]
        records = self._in_order[name]
        return records[bisect_left(records, start, key=_time_of) : bisect_right(records, end, key=_time_of)]

    def intervals(self, name: str) -> list[ContainmentInterval]:
        if name not in self._moves:
            return []
        if name not in self._intervals:
            moves = tuple(self._moves[name].values())
            if moves not in self._intervals_after:
                self._intervals_after[moves] = self._intervals_of(sorted(moves, key=_time_of))
            self._intervals[name] = self._intervals_after[moves]
        return self._intervals[name]

    def _intervals_of(self, moves: list[_Move]) -> list[ContainmentInterval]:
        intervals: list[ContainmentInterval] = []
        for relation in sorted({move.relation for move in moves if move.relation}):
            of_object = [move for move in moves if move.relation in (relation, "") and not move.amount]
            intervals += self._intervals_of_object(of_object, relation)
            if of_class := [move for move in moves if move.relation == relation and move.amount]:
                intervals += self._intervals_of_class(of_class, relation)
        return intervals

    def _emptied_after(self, parent: str, relation: str, start: Nanos) -> Nanos:
        """A container that is emptied and filled at one instant is emptied first."""
        return min((time for time in self._emptied.get((parent, relation), ()) if time > start), default=LATEST)

    def _intervals_of_object(self, moves: list[_Move], relation: str) -> list[ContainmentInterval]:
        intervals: list[ContainmentInterval] = []
        for time, group in groupby(moves, _time_of):
            now = list(group)
            was = intervals[-1].parent if intervals and intervals[-1].end >= time else None
            left = {move.parent for move in now if move.action == "DELETE"}
            entries = [
                (move.action == "ADD", move.parent != was, move.parent)
                for move in now
                if move.action in ("ADD", "OBSERVE")
            ]
            entered = max(entries)[2] if entries else None
            is_gone = any(not move.relation for move in now)
            if was and (was in left or entered not in (None, was) or is_gone):
                intervals[-1] = intervals[-1]._replace(end=time)
            if entered and not (intervals and intervals[-1].end > time):
                passes_through = is_gone or (entered != was and entered in left)
                intervals.append(
                    ContainmentInterval(
                        entered, time, time if passes_through else self._emptied_after(entered, relation, time)
                    )
                )
        return intervals

    def _intervals_of_class(self, moves: list[_Move], relation: str) -> list[ContainmentInterval]:
        """A lot can be in many containers at once. Each change in the amount that one holds begins a new interval."""
        intervals: list[ContainmentInterval] = []
        latest: dict[tuple[str, str | None], int] = {}
        for time, _, action, parent, quantity in sorted(moves, key=lambda move: (move.time, move.action != "DELETE")):
            assert quantity is not None
            amount, held = amount_of(quantity), Decimal(0)
            if action == "DELETE" and amount is None:  # of whichever unit
                for number in (number for key, number in latest.items() if key[0] == parent):
                    intervals[number] = intervals[number]._replace(end=min(intervals[number].end, time))
            if (index := latest.get((parent, quantity.uom))) is not None and intervals[index].end > time:
                held, intervals[index] = intervals[index].amount or held, intervals[index]._replace(end=time)
            if action == "DELETE" and (amount is None or amount >= held):
                continue
            if amount is not None and action != "OBSERVE":
                amount = held + amount if action == "ADD" else held - amount
            latest[parent, quantity.uom] = len(intervals)
            intervals.append(
                ContainmentInterval(
                    parent, time, self._emptied_after(parent, relation, time), amount or held or None, quantity.uom
                )
            )
        return intervals

    def containment_spans(self, name: str, start: Nanos, end: Nanos) -> list[ContainmentSpan]:
        """Those through fewer containers come first."""
        containment_spans = [ContainmentSpan((), start, end)]
        for via, since, until in containment_spans:
            holder = via[-1] if via else name
            for interval in self.intervals(holder):
                if interval.start > until or interval.end < since:
                    continue
                if interval.parent == name or interval.parent in via:
                    self.cycles.add(interval.parent)
                elif len(via) == MAX_DEPTH or len(containment_spans) > 100_000:
                    self.too_deep = True
                else:
                    containment_spans.append(
                        ContainmentSpan((*via, interval.parent), max(since, interval.start), min(until, interval.end))
                    )
        return containment_spans

    def steps(self, name: str, start: Nanos, end: Nanos) -> list[TraceStep]:
        steps: dict[bytes, TraceStep] = {}
        for via, since, until in self.containment_spans(name, start, end):
            holder = via[-1] if via else name
            for record in self.records(holder, since, until):
                steps.setdefault(record.stored_id, TraceStep(record, via))
        return [step for _, step in sorted(steps.items())]

    def ever_inside(self, name: str) -> list[tuple[ContainmentInterval, str]]:
        """Each time in which the container held something directly, and what that was."""
        if name not in self._children:
            return []
        if name not in self._held:
            pairs = ((interval, child) for child in sorted(self._children[name]) for interval in self.intervals(child))
            self._held[name] = [pair for pair in pairs if pair[0].parent == name]
        return self._held[name]

    def inside(self, name: str, time: Nanos) -> dict[tuple[str, str | None], ContainmentInterval]:
        """What the container holds once all that happens at `time` has happened, by identity and unit."""
        return {
            (child, interval.uom): interval
            for interval, child in self.ever_inside(name)
            if interval.start <= time < interval.end
        }

    def descendants(self, name: str, time: Nanos) -> Iterator[tuple[str, ContainmentInterval]]:
        """Breadth first. An object is given once, even in a cycle."""
        seen, level = {name}, [name]
        for _ in range(MAX_DEPTH):
            holders, level = level, []
            for (child, _), interval in (entry for holder in holders for entry in self.inside(holder, time).items()):
                if self.is_class(child):
                    yield child, interval
                elif child not in seen:
                    seen.add(child)
                    level.append(child)
                    yield child, interval
                elif child == name:
                    self.cycles.add(child)
            if not level:
                return
        self.too_deep = True

    def held_during(self, name: str, start: Nanos, end: Nanos) -> Iterator[str]:
        """All that was inside at some time from `start` to `end`, at any depth."""
        level, seen = [(name, start, end)], set()
        for _ in range(MAX_DEPTH):
            inside = (
                (child, max(since, each.start), min(until, Nanos(each.end - 1)))
                for holder, since, until in level
                for each, child in self.ever_inside(holder)
                if each.start <= until and since < each.end
            )
            if not (level := [entry for entry in dict.fromkeys(inside) if entry not in seen and entry[1] <= entry[2]]):
                return
            seen.update(level)
            yield from (child for child, _, _ in level)
        self.too_deep = True

    def holders(self, name: str, time: Nanos) -> set[str]:
        """The containers that hold an object, at any depth, once all that happens at `time` has happened."""
        found: set[str] = set()
        level = {name}
        while level:
            level = {each.parent for x in level for each in self.intervals(x) if each.start <= time < each.end} - found
            found |= level
        return found

    def named_by(self, record: TraceEvent) -> set[str]:
        """The objects that an event is about: those that it lists, and their parent."""
        return self._names_of(record)[0]

    def used_by(self, record: TraceEvent) -> set[str]:
        return self._names_of(record)[1]

    def _names_of(self, record: TraceEvent) -> tuple[set[str], set[str]]:
        if record.stored_id not in self._names_in:
            named = (*record.objects, *filter(None, [record.parent]))
            used = (record.event and record.event.input_epc_list) or ()
            self._names_in[record.stored_id] = set(map(self.identity, named)), set(map(self.identity, used))
        return self._names_in[record.stored_id]

    def alike(self, names: Iterable[str]) -> list[list[str]]:
        """In groups that have one story, as the items of a case have, so that it is worked out once."""
        groups = defaultdict[object, list[str]](list)
        for name in names:
            own = self._named.get(name, {})
            used = [stored_id for stored_id, record in own.items() if record.inputs and name in self.used_by(record)]
            groups[frozenset(own), *used, *self.intervals(name)].append(name)
        return list(groups.values())

    def packing_of(self, name: str, since: Nanos) -> "ContainmentHistory | None":
        """The amounts that a container holds, by its own events from `since` on. None if there are none."""
        if not any(record.amounts and record.parent for record in self._named.get(name, {}).values()):
            return None
        packing = ContainmentHistory()
        packing.add(self.records(name, since, LATEST))
        return packing

    def is_class(self, name: str) -> bool:
        return name in self._classes


def amount_of(quantity: Quantity) -> Decimal | None:
    return Decimal(quantity.quantity) if quantity.quantity and abs(float(quantity.quantity)) < 1e100 else None
