"""Finds the goods whose stories a window can have changed, and reads what it takes to replay them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import zip_longest

from epcis_repo.history.evidence import Evidence, widen
from epcis_repo.history.identity import is_class
from epcis_repo.history.records import Record
from epcis_repo.history.replay.history import ALWAYS, History
from epcis_repo.history.replay.lots.entries import LotEntry
from epcis_repo.history.replay.stated import Span
from epcis_repo.history.replay.steps import Part, Step, is_filled
from epcis_repo.history.replay.tracks import moves_among
from epcis_repo.history.rules import ENDING, Effect
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.tracing.stock import label_after
from epcis_repo.tracing.summaries.checkpoints import BEGINNING, Checkpoints, moves_of
from epcis_repo.tracing.summaries.model import Checkpoint


class AffectedGoods:
    """They are those that the window names, and what those held from the first move that it changes."""

    def __init__(self, sides: Sequence[Evidence], known: Checkpoints) -> None:
        """`sides` are the evidence without the window, and with it."""
        self._sides = sides
        self._histories = [each.history for each in sides]
        self._known = known
        self.changed_at: dict[str, Nanos] = {}  # nothing changes for each before then

    async def find(self, records: list[Record]) -> None:
        level = self._named_by(records)
        while level:
            self.changed_at |= level
            await self._known.load(level)
            starts = {name: self._known.start_of(name, level[name]) for name in level.keys() & self._known.of.keys()}
            spans = dict.fromkeys(level, ALWAYS) | self._spans_from(starts, level)
            for side in self._sides:
                await side.follow_each(spans)
            level = await self._sides[1].think(partial(self._next_level, level, starts))

    def first_change_of(self, name: str) -> Nanos:
        """It can be earlier than `changed_at`, which is exact only up to the checkpoint that the replay starts from."""
        if name not in self.changed_at:
            return LATEST
        time = self.changed_at[name]
        start = self._known.start_of(name, time) if name in self._known.of else BEGINNING
        return min(time, self._first_change(name, start))

    def _named_by(self, records: list[Record]) -> dict[str, Nanos]:
        named: dict[str, Nanos] = {}
        for record in sorted(records, key=lambda each: each.time):
            classes = [*record.listed, *record.used, *record.made, *filter(is_class, [record.parent])]
            names = (*record.named, *record.inputs, *record.outputs, *classes)
            new = {name: record.written[name] for name in names if name not in named}
            named |= dict.fromkeys(new, record.time)
            self._learn(new, classes)
        return named

    def _learn(self, written: Mapping[str, str], classes: Iterable[str] = ()) -> None:
        for history in self._histories:
            history.classes.update(classes)
            history.written.update({name: text for name, text in written.items() if name not in history.written})

    def _spans_from(self, starts: Mapping[str, Checkpoint], level: Mapping[str, Nanos]) -> dict[str, Span]:
        spans: dict[str, Span] = {}
        for name, start in starts.items():
            self._learn(start.attached | {each: text for each, (text, _) in start.containers.items()})
            self._learn({}, [name] * self._known.of[name].is_class)
            widen(spans, [name], (min(start.horizon, start.filled_from), LATEST))
            for container, (_, since) in start.containers.items():
                if container in starts or container not in level:
                    widen(spans, [container], (since, LATEST))
        return spans

    def _next_level(self, level: Mapping[str, Nanos], starts: Mapping[str, Checkpoint]) -> dict[str, Nanos]:
        found: list[tuple[str, Nanos]] = []
        for name, start in starts.items():
            differs_at = self._first_change(name, start) if start is not BEGINNING else LATEST
            if differs_at < start.horizon:  # a later event can show that something had happened earlier
                found.append((name, differs_at))
        again = {name for name, _ in found}
        for name in self._containers_among(level.keys() - again, starts):
            found += self._contents_changed(name, starts.get(name, BEGINNING))
        following: dict[str, Nanos] = {}
        for name, time in found:
            if time < min(self.changed_at.get(name, LATEST), following.get(name, LATEST)):
                following[name] = time
        return following

    def _containers_among(self, names: set[str], starts: Mapping[str, Checkpoint]) -> set[str]:
        """All that is in a container that only the window names is named there too."""
        found = {name for name in names & starts.keys() if starts[name].attached}
        names = {name for name in names if name in starts or self._histories[0].knows(name)}
        for history in self._histories:
            alone = (alike[0] for alike in history.alike(names - history.classes) if len(alike) == 1)
            found.update(name for name in alone if any(x.part is Part.PARENT for x in history.own_steps(name)))
        return found

    def _first_change(self, name: str, start: Checkpoint) -> Nanos:
        labels = {label_after(name, _since(each.own_steps(name), start), start.label) for each in self._histories}
        if len(labels) > 1:  # all its past stock is listed under its lot and expiry
            return EARLIEST
        return _first_difference(*(moves_of(each, name, start) for each in self._histories))

    def _contents_changed(self, name: str, start: Checkpoint) -> Iterator[tuple[str, Nanos]]:
        steps = [each.steps(name) for each in self._histories]
        time = _first_difference(*([some[index] for index, _ in moves_among(some)] for some in steps))
        if time == LATEST:
            return
        yield from ((child, time) for child in start.attached)
        for history in self._histories:
            for child in _held_from(history, name, time):
                self._learn({child: history.written[child]}, history.classes.intersection([child]))
                yield child, time


def _held_from(history: History, name: str, time: Nanos) -> Iterator[str]:
    """What is known of the contents' own events is incomplete, so a link that those have ended may last."""
    endings = {step.time for step in history.steps(name) if step.effect in ENDING}
    for link, alike in history.inside(name):
        if link.settled >= time or link.is_parted or link.end == link.start or link.end in endings:
            yield from alike
    for step in history.own_steps(name):
        if step.time >= time and step.part is Part.PARENT and step.packing is Effect.UNPACK:
            yield from (*step.record.objects, *step.record.listed)
        elif is_filled(step) and not step.record.is_aggregation:
            yield from step.record.listed  # an earlier packing, whose end has not been read, can hide this link


def _since(steps: list[Step], start: Checkpoint) -> Iterator[Step]:
    return (step for step in steps if step.time >= start.horizon)


def _first_difference(before: Iterable[Step | LotEntry], after: Iterable[Step | LotEntry]) -> Nanos:
    for old, new in zip_longest(filter(None, map(_gist, before)), filter(None, map(_gist, after))):
        if old != new:
            return min(each[0] for each in (old, new) if each)
    return LATEST


def _gist(move: Step | LotEntry) -> tuple[Nanos, object] | None:
    """None for one that changes nothing that is counted."""
    steps = [move] if isinstance(move, Step) else [move.step, *move.carried]
    gists = {(each.effect, each.via, each.doubt) for each in steps if each.effect is not Effect.NONE}
    return (move.time, (move.record, gists)) if gists else None
