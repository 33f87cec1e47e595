"""Reads the events that bear on a question, in a few batched rounds, and says what it could not read.

Where goods were depends on their own events, and on those of each container from the time that they went into it. It
never depends on the other goods in that container. A repository and a Discovery Service both use this.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.history.records import Record
from epcis_repo.history.replay.history import ALWAYS, MAX_DEPTH, History
from epcis_repo.history.replay.stated import Bounds, Span, Stay, stays_of
from epcis_repo.model.events.object_roles import NAMING, Role
from epcis_repo.model.times import EARLIEST, LATEST, Nanos

T = TypeVar("T")
Spans = Mapping[str, Span]

OWN = (*NAMING, Role.LOT)
_STAYS = (Role.CHILD, Role.INPUT)  # they tell which containers an object was in, and when
_REST = (Role.EPC, Role.OUTPUT, Role.PARENT)
_SPANS_A_READ = 20  # more than this share ranges of time, which is cheaper to plan
_ABOUT_A_NAME = 100  # bytes' worth of work
_MOST_NAMED = 5


class Lookup(NamedTuple):
    """Asks for the events that name these identifiers in these roles, within a time."""

    names: Collection[str]  # as they are written
    roles: Sequence[Role]
    start: Nanos = EARLIEST
    end: Nanos = LATEST  # inclusive


class Source(Protocol):
    """One unchanging view of the records that count."""

    @property
    def cut_short(self) -> bool: ...

    async def records(self, lookups: Sequence[Lookup]) -> list[Record]: ...


def widen(spans: dict[str, Span], names: Iterable[str], span: Span) -> None:
    for name in names:
        start, end = spans.get(name, span)
        spans[name] = min(start, span[0]), max(end, span[1])


def _covers(span: Span | None, other: Span) -> bool:
    return span is not None and span[0] <= other[0] and other[1] <= span[1]


def _not_covered(spans: Spans, done: dict[str, Span]) -> dict[str, Span]:
    """They then count as done."""
    new = {name: span for name, span in spans.items() if not _covers(done.get(name), span)}
    for name in new.keys() & done.keys():
        widen(new, [name], done[name])
    done.update(new)
    return new


def _by_span(spans: Spans) -> dict[Span, list[str]]:
    names = defaultdict[Span, list[str]](list)
    for name, span in spans.items():
        names[span].append(name)
    return names


class Evidence:
    """What one question has read, and the history that this makes."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.history = History()
        self._size = 0
        self._stays_read: set[str] = set()
        self._unpacked: dict[str, Span] = {}
        self._ends_read: dict[str, Span] = {}
        self._midnights_read: set[tuple[str, Nanos]] = set()
        self._followed: dict[str, Span] = {}

    @property
    def truncated(self) -> bool:
        return self.history.too_deep or self.source.cut_short

    @property
    def warnings(self) -> list[str]:
        history = self.history
        warnings = [f"{history.written[name]} is inside itself; the cycle was cut there." for name in history.cycles]
        if history.parted_from:
            warnings.append(
                f"No event unpacks some goods from {self._some_of(history.parted_from)}. "
                "They were seen apart from their container, so they are taken to have left it."
            )
        if history.put_off:
            warnings.append(
                f"A departure or a sale of {self._some_of(history.put_off)} is dated at midnight. "
                "It is taken to have come after that day's other events at its site."
            )
        if history.too_deep:
            warnings.append(f"Containers or transformations go more than {MAX_DEPTH} deep; the rest was not followed.")
        if self.source.cut_short:
            warnings.append("It takes more events than its limit, or than --max-read-events, allows. Narrow it.")
        return sorted(warnings)

    def _some_of(self, names: Collection[str]) -> str:
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        return ", ".join(sorted(self.history.written[name] for name in names)[:_MOST_NAMED]) + more

    async def think(self, work: Callable[[], T]) -> T:
        """Runs work on the history. Once that is large, it runs off the event loop, and ends if the caller does."""
        return await in_thread_if_large(self._size * _ABOUT_A_NAME, work)

    async def add(self, records: list[Record]) -> None:
        self._size += sum(len(each.written) + 5 for each in records)
        await self.think(lambda: self.history.add(records))

    async def read(self, *lookups: Lookup) -> list[Record]:
        """Their names are identities."""
        written = self.history.written

        def as_written() -> list[Lookup]:
            return [each._replace(names=[written.get(name, name) for name in each.names]) for each in lookups]

        wanted = [each for each in await self.think(as_written) if each.names]
        records = await self.source.records(wanted) if wanted else []
        await self.add(records)
        return records

    async def follow(self, names: Iterable[str], span: Span = ALWAYS) -> None:
        """Reads all that the history needs to say where these goods were in that time."""
        await self.follow_each(await self.think(lambda: dict.fromkeys(names, span)))

    async def follow_each(self, spans: Spans) -> None:
        level = await self.think(lambda: _not_covered(spans, self._followed))
        classes: dict[str, Span] = {}
        inner: Spans = {}
        midnights: list[Lookup] = []  # they seldom find anything, so they share the read of the next level
        for _ in range(2 * MAX_DEPTH):
            if not level and not midnights:
                return
            found = await self.read(*await self.think(partial(self._lookups, level)), *midnights)
            if midnights and any(each.is_at_midnight for each in found):  # the inner goods may then need more
                for name, span in inner.items():
                    widen(level, [name], span)
            classes |= {name: level[name] for name in self.history.classes.intersection(level)}
            level |= classes  # a container's events can list more of a class
            ends, midnights = await self.think(partial(self._edges, level))
            await self.read(*ends)
            inner, level = level, await self.think(partial(self._needs, level))
        self.history.too_deep = True

    def _lookups(self, spans: Spans) -> list[Lookup]:
        classes, stays_read = self.history.classes, self._stays_read
        whole, of_objects, of_classes = [], defaultdict[Span, list[str]](list), defaultdict[Span, list[str]](list)
        for name, span in spans.items():
            if name in classes:
                of_classes[span].append(name)
            elif span == ALWAYS and name not in stays_read:
                whole.append(name)
            else:
                of_objects[span].append(name)
        unread = [name for names in of_objects.values() for name in names if name not in stays_read]
        stays_read.update(whole, unread)
        lookups = [Lookup(whole, NAMING), Lookup(unread, _STAYS)]
        return lookups + batched(of_objects, _REST) + batched(of_classes, OWN)

    def _stays(self, spans: Spans) -> Iterable[tuple[list[str], Span, Stay]]:
        """Each cohort's stays that may reach into its time."""
        for alike in self.history.alike(spans):
            some = {spans[name] for name in alike}
            start, end = min(each[0] for each in some), max(each[1] for each in some)
            for stay in stays_of(self.history, alike[0]):
                is_over = stay.closing and stay.closing.time < start and not stay.lingers
                if stay.packed.time <= end and not is_over:
                    yield alike, (start, end), stay

    def _edges(self, spans: Spans) -> tuple[list[Lookup], list[Lookup]]:
        """The events that bound their stays, so that the rest of a truck's long life need not be read."""
        stays = list(self._stays(spans))
        return self._ends(stays), self._midnights(stay.packed for _, _, stay in stays)

    def _midnights(self, packings: Iterable[Record]) -> list[Lookup]:
        """A container's departure that is dated by its day may have come after such a packing."""
        parents = defaultdict[Span, list[str]](list)
        for packed in dict.fromkeys(packings):
            for time in packed.midnights:
                is_read = _covers(self._followed.get(packed.parent), (time, time)) or time == packed.time
                if not is_read and (packed.parent, time) not in self._midnights_read:
                    self._midnights_read.add((packed.parent, time))
                    parents[time, time].append(packed.parent)
        return batched(parents, [Role.EPC])

    def _ends(self, stays: list[tuple[list[str], Span, Stay]]) -> list[Lookup]:
        ends: dict[str, Span] = {}
        for alike, span, stay in stays:
            packed, classes = stay.packed, self.history.classes
            if stay.closing is None or stay.lingers or not packed.is_aggregation:
                widen(ends, {packed.parent} - classes, (packed.time, LATEST))
            if not packed.is_aggregation and alike[0] not in classes:
                widen(ends, alike, (packed.time, span[1]))
        unread = {name: span for name, span in ends.items() if not _covers(self._followed.get(name), span)}
        return batched(_by_span(_not_covered(unread, self._ends_read)), [Role.ENDED])

    def _needs(self, spans: Spans) -> dict[str, Span]:
        needs: dict[str, Span] = {}
        bounds = Bounds(self.history)
        for alike, span, stay in self._stays(spans):
            self._add_needs(needs, alike, span, stay, bounds.of(stay))
        return _not_covered(needs, self._followed)

    def _add_needs(self, needs: dict[str, Span], alike: list[str], span: Span, stay: Stay, bound: Span) -> None:
        """Whether goods stayed in by aggregation is judged on the whole stay, by their events and the container's."""
        if bound[1] < span[0] or bound[0] > span[1]:
            return
        parent, classes = stay.packed.parent, self.history.classes
        if parent in classes:
            needs[parent] = ALWAYS
        elif not stay.packed.is_aggregation:
            widen(needs, [parent], (max(bound[0], span[0]), min(bound[1], span[1])))
        else:
            widen(needs, [parent], (self._start_for(stay.packed), bound[1]))
            own = stay.packed.time, stay.closing.time if stay.closing else LATEST
            if alike[0] not in classes and not _covers(span, own):
                widen(needs, alike, own)

    def _start_for(self, packed: Record) -> Nanos:
        return min(self.history.midnights_left_at(packed.parent) & packed.midnights, default=packed.time)

    async def unpack(self, spans: Spans) -> None:
        """Reads all that the history needs to say what these containers held in those times, at any depth.

        It does not follow the classes that they held.
        """
        for _ in range(MAX_DEPTH + 2):
            level = await self.think(partial(_not_covered, spans, self._unpacked))
            if not level:
                return
            await self.read(*await self.think(partial(self._packings, level)))
            spans, needs = await self.think(partial(self._children, level))
            await self.follow_each(needs)
        self.history.too_deep = True

    def _packings(self, spans: Spans) -> list[Lookup]:
        wanted = {name: (EARLIEST, end) for name, (_, end) in spans.items()}
        unread = {name: span for name, span in wanted.items() if not _covers(self._followed.get(name), span)}
        return batched(_by_span(unread), [Role.PARENT])

    def _children(self, spans: Spans) -> tuple[dict[str, Span], dict[str, Span]]:
        """The objects that may have been inside, and what must be followed to tell."""
        history, bounds = self.history, Bounds(self.history)
        children: dict[str, Span] = {}
        needs: dict[str, Span] = {}
        cohorts = {alike[0]: alike for name in spans for alike in history.children(name)}
        for alike in cohorts.values():
            for stay in stays_of(history, alike[0]):
                span, bound = spans.get(stay.packed.parent), bounds.of(stay)
                if span is None or bound[1] < span[0] or bound[0] > span[1]:
                    continue
                self._add_needs(needs, alike, span, stay, bound)
                if alike[0] not in history.classes:
                    inside = max(span[0], bound[0]), min(span[1], bound[1])
                    widen(children, alike, inside)
                    widen(needs, alike, inside)
        return children, needs


def batched(names: Mapping[Span, list[str]], roles: Sequence[Role]) -> list[Lookup]:
    """A few lookups that cover them all."""
    spans = sorted(names)
    size = -(-len(spans) // _SPANS_A_READ)
    lookups = []
    for first in range(0, len(spans), size or 1):
        some = spans[first : first + size]
        together = [name for span in some for name in names[span]]
        lookups.append(Lookup(together, roles, some[0][0], max(end for _, end in some)))
    return lookups
