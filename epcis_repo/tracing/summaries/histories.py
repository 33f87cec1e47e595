"""Reads the histories of the objects that a window concerns. Of a long-lived object it reads only the part needed."""

from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence

from epcis_repo.model.object_roles import NAMING, Role
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.tracing.containment import MAX_DEPTH, ContainmentHistory, ContainmentInterval
from epcis_repo.tracing.model import TraceSource
from epcis_repo.tracing.summaries.model import Checkpoint
from epcis_repo.tracing.tracer import Span, Tracer

_Lookup = tuple[Iterable[str], Sequence[Role], Nanos, Nanos]
_LOOKUPS_A_READ = 50
_NO_CHECKPOINT = Checkpoint()


class Checkpoints:
    """The checkpoints of the objects that one window has met so far."""

    def __init__(self, read: Callable[[Collection[str]], Awaitable[dict[str, Checkpoint]]], latest: Nanos) -> None:
        """`latest` is the latest event time in the window."""
        self._read = read
        self._latest = latest
        self._asked: set[str] = set()
        self.of: dict[str, Checkpoint] = {}

    async def load(self, names: Iterable[str]) -> None:
        if new := set(names) - self._asked:
            self._asked |= new
            self.of |= await self._read(new)

    def start_of(self, name: str, changed_at: Nanos) -> Checkpoint:
        """The checkpoint to start from. A change before its horizon makes one useless."""
        checkpoint = self.of.get(name)
        return checkpoint if checkpoint and checkpoint.horizon <= changed_at else _NO_CHECKPOINT

    def end_of(self, name: str) -> Nanos:
        """Without this bound, summaries that are catching up would read past all of the object's later events."""
        return max(self.of[name].last, self._latest)


class Histories:
    """What one view of the events says of those objects, and of their containers."""

    def __init__(self, source: TraceSource, checkpoints: Checkpoints, history: ContainmentHistory) -> None:
        self._tracer = Tracer(source, history)
        self._checkpoints = checkpoints
        self._read_from: dict[str, Nanos] = {}  # all of the object's own events from then on have been read
        self._emptied_from: dict[str, Nanos] = {}
        self._located: set[str] = set()  # the long-lived objects whose moves between containers have been read
        self.history = self._tracer.history

    def met_among(self, starts: Mapping[str, Checkpoint]) -> dict[str, Checkpoint]:
        """The others have no story in this view."""
        return {name: each for name, each in starts.items() if self.history.knows(name) or name in self._checkpoints.of}

    async def read_own(self, starts: Mapping[str, Nanos]) -> None:
        """Each one's own events from its start on, and all its moves between containers."""
        new = {name: start for name, start in starts.items() if start < self._read_from.get(name, LATEST)}
        self._read_from |= new
        long_lived = [name for name in new if name in self._checkpoints.of]
        await self._read([(new.keys() - long_lived, NAMING, EARLIEST, LATEST)])
        await self._read([([name], NAMING, new[name], self._checkpoints.end_of(name)) for name in long_lived])
        await self._read_moves(name for name in long_lived if new[name] > EARLIEST)

    async def read_containers(self, starts: Mapping[str, Nanos]) -> None:
        """The events of each container that held one of them after its start, for as long as it did."""
        level = {name: [(start, LATEST)] for name, start in starts.items()}
        done = dict(level)
        for _ in range(MAX_DEPTH):
            entered = self._entries(level)
            await self._checkpoints.load(entered)
            long_lived = entered.keys() & self._checkpoints.of.keys()
            await self.read_own(dict.fromkeys(entered.keys() - long_lived, EARLIEST))
            await self._read_moves(long_lived)
            await self._read_emptyings({name: entered[name] for name in long_lived})
            spans = {name: [(EARLIEST, LATEST)] for name in entered} | self._spans_inside(level, long_lived)
            level = {name: new for name, some in spans.items() if (new := _without(some, done.get(name, [])))}
            if not level:
                return
            done |= {name: done.get(name, []) + some for name, some in level.items()}
            await self._read(
                ([name], NAMING, start, min(end, self._read_from.get(name, LATEST), self._checkpoints.end_of(name)))
                for name in long_lived
                for start, end in level.get(name, ())
                if start < self._read_from.get(name, LATEST)
            )

    def _overlaps(self, level: Mapping[str, list[Span]]) -> Iterable[tuple[ContainmentInterval, Span]]:
        for name, spans in level.items():
            for interval in self.history.intervals(name):
                for start, end in spans:
                    if interval.start <= end and start <= interval.end:
                        yield interval, (max(start, interval.start), min(end, interval.end))

    def _entries(self, level: Mapping[str, list[Span]]) -> dict[str, Nanos]:
        """Their containers, each with the earliest time at which one of them went in."""
        entered: dict[str, Nanos] = {}
        for interval, _ in self._overlaps(level):
            entered[interval.parent] = min(entered.get(interval.parent, LATEST), interval.start)
        return entered

    def _spans_inside(self, level: Mapping[str, list[Span]], containers: Collection[str]) -> dict[str, list[Span]]:
        spans: dict[str, set[Span]] = {name: set() for name in containers}
        if containers:
            for interval, span in self._overlaps(level):
                if interval.parent in spans:
                    spans[interval.parent].add(span)
        return {name: _merged(some) for name, some in spans.items()}

    async def _read_moves(self, names: Iterable[str]) -> None:
        new = set(names) - self._located
        self._located |= new
        await self._read([(new, (Role.CHILD, Role.INPUT), EARLIEST, LATEST)])
        await self._read([([name for name in new if self.history.intervals(name)], [Role.ENDED], EARLIEST, LATEST)])

    async def _read_emptyings(self, starts: Mapping[str, Nanos]) -> None:
        new = {
            name: start
            for name, start in starts.items()
            if start < min(self._emptied_from.get(name, LATEST), self._read_from.get(name, LATEST))
        }
        self._emptied_from |= new
        await self._read(([name], [Role.ENDED], start, self._checkpoints.end_of(name)) for name, start in new.items())

    async def _read(self, lookups: Iterable[_Lookup]) -> None:
        listed = [lookup for lookup in lookups if lookup[0]]
        for start in range(0, len(listed), _LOOKUPS_A_READ):
            await self._tracer.read(*listed[start : start + _LOOKUPS_A_READ])


def _without(spans: list[Span], others: list[Span]) -> list[Span]:
    return sorted(set(spans).difference(others))


def _merged(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged
