"""What events state of the containers that something was in. What is inferred can only end these stays sooner."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import TypeVar

from msgspec import Struct

from epcis_repo.history.records import Record
from epcis_repo.history.replay.mentions import Mentions
from epcis_repo.history.replay.piles import Pile, amounts_of
from epcis_repo.history.replay.steps import Part, Step
from epcis_repo.history.rules import ENDING, FILLING, Effect
from epcis_repo.model.times import LATEST, Nanos

Span = tuple[Nanos, Nanos]  # with both its ends
_Time = TypeVar("_Time", bound=int)


def merged_spans(spans: Iterable[tuple[_Time, _Time]], gap: int = 0) -> list[tuple[_Time, _Time]]:
    """The same times, in order and with no overlap. Those that are at most `gap` apart become one."""
    merged: list[tuple[_Time, _Time]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1] + gap:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


class Stay(Struct, gc=False):
    """An event that put goods into a container, with the next event about those goods that ends or renews that."""

    packed: Record
    closing: Step | None = None
    lingers: bool = False  # some may be inside after the closing, which gave no quantity


class Load:
    """What events have put into one container of one lot, less what they have taken out."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._pile = Pile()
        self.lingers = False

    def is_left_after(self, record: Record) -> bool:
        for amount in amounts_of(record.quantities_of(self._name)):
            if record.packing is Effect.UNPACK and amount.value is None:
                self.lingers = True
                return False
            if record.packing is Effect.RESTATE:
                self._pile.amounts.pop(amount.kind, None)
            if record.packing is Effect.UNPACK:
                self._pile.take(amount)
            else:
                self._pile.add(amount)
        return self._pile.may_hold


def stays_of(mentions: Mentions, name: str) -> list[Stay]:
    if name in mentions.classes:
        return list(_stays_of_class(mentions.own_steps(name), name))
    return _stays_of_object(mentions.own_steps(name), mentions.classes)


def is_child_in(step: Step) -> bool:
    return step.part is Part.LISTED and step.record.packing is not None


def _stays_of_class(steps: list[Step], name: str) -> Iterator[Stay]:
    """A lot can be in many containers at once. An emptying does not name it, so each packing gives a stay."""
    loads: dict[str, tuple[Load, list[Stay]]] = {}
    for step in filter(is_child_in, steps):
        record = step.record
        load, stays = loads.setdefault(record.parent, (Load(name), []))
        if record.packing in FILLING:
            stays.append(Stay(record))
            yield stays[-1]
        if not load.is_left_after(record):
            del loads[record.parent]
            for stay in stays:
                stay.closing, stay.lingers = step, load.lingers


def _stays_of_object(steps: list[Step], classes: set[str]) -> list[Stay]:
    """It is in one container by aggregation, and apart from that in one by association."""
    stays: list[Stay] = []
    current: dict[str, Stay] = {}
    strays: dict[tuple[str, Nanos], Step] = {}  # unpackings from a container that it was not known to be in
    for step in steps:
        record = step.record
        is_packed = is_child_in(step) and record.packing in FILLING
        stray = strays.pop((record.parent, step.time), None) if is_packed else None
        passes_through = stray is not None and not stray.record.is_sent_before(record)
        closed = [stay for stay in current.values() if _closes(step, stay.packed, classes)]
        for stay in closed:
            if not (passes_through and stay.packed.time == step.time):
                stay.closing = step
                del current[stay.packed.event.type]
        if is_packed:
            stays.append(Stay(record, stray if passes_through else None))
            if not passes_through:
                current[record.event.type] = stays[-1]
        elif is_child_in(step) and not closed:
            strays[record.parent, step.time] = step
    return stays


def _closes(step: Step, packed: Record, classes: set[str]) -> bool:
    if step.effect in ENDING:  # a part stays in its machine when it is sold
        return packed.is_aggregation or step.part is Part.INPUT or step.record.event.action == "DELETE"
    if packed.parent in classes and step.locates:
        return True
    if not is_child_in(step) or step.record.event.type != packed.event.type:
        return False
    return step.record.packing in FILLING or step.record.parent == packed.parent


def lets_go(step: Step, packed: Record) -> bool:
    """Whether this step of a container ends the stay of all that is in it by such an event."""
    if step.doubt:
        return False
    if step.part is Part.INPUT and step.effect is Effect.USE:
        return True
    if step.via:
        return False
    if step.part is Part.PARENT and step.record.empties:
        return step.record.event.type == packed.event.type
    return step.effect in ENDING and step.record.event.action == "DELETE" and step.part is Part.LISTED


class Bounds:
    """The time in which a container's events can bear on a stay in it."""

    def __init__(self, mentions: Mentions) -> None:
        self._mentions = mentions
        self._emptied: dict[tuple[str, str], list[Nanos]] = {}

    def of(self, stay: Stay) -> Span:
        packed = stay.packed
        end = LATEST if stay.lingers or stay.closing is None else stay.closing.time
        emptied = self._times_emptied(packed)
        index = bisect_right(emptied, packed.time)
        return packed.time, min([end, *emptied[index : index + 1]])

    def _times_emptied(self, packed: Record) -> list[Nanos]:
        """A container that goes into a transformation is watched on, since it may be seen again."""
        key = packed.parent, packed.event.type
        if key not in self._emptied:
            steps = [] if packed.parent in self._mentions.classes else self._mentions.own_steps(packed.parent)
            self._emptied[key] = [each.time for each in steps if each.part is not Part.INPUT and lets_go(each, packed)]
        return self._emptied[key]
