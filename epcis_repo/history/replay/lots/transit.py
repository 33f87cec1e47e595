"""Finds the shipment that an event means, without looking through all that are under way.

Each is filed under its papers, its recipients and its amount. A search asks for the most telling of these first.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from enum import Enum, auto
from itertools import islice
from typing import Generic, TypeVar

from epcis_repo.history.records import DAY, Record
from epcis_repo.history.replay.piles import Amount
from epcis_repo.history.replay.whereabouts import Handover
from epcis_repo.model.events.dealings import Dealing, gln_of, party_of

T = TypeVar("T")
RETOLD_WITHIN = 30 * DAY
_RECENT = 20
_ANY = None


class Files(Generic[T]):
    """Things in the order in which they were filed, each under several keys."""

    def __init__(self) -> None:
        self._drawers = defaultdict[Hashable, dict[T, None]](dict)
        self._keys: dict[T, list[Hashable]] = {}

    def add(self, item: T, keys: Iterable[Hashable]) -> None:
        self.remove(item)
        self._keys[item] = list(dict.fromkeys(keys))
        for key in self._keys[item]:
            self._drawers[key][item] = None

    def remove(self, item: T) -> None:
        for key in self._keys.pop(item, ()):
            del self._drawers[key][item]
            if not self._drawers[key]:
                del self._drawers[key]

    def under(self, key: Hashable) -> dict[T, None]:
        return self._drawers.get(key) or {}

    def rarest_first(self, keys: Iterable[Hashable]) -> list[dict[T, None]]:
        return sorted(filter(None, map(self.under, keys)), key=len)


def size_of(amounts: list[Amount]) -> Hashable:
    return frozenset(amount[:2] for amount in amounts)


def _marks(dealing: Dealing) -> list[str]:
    return [*(value for _, value in dealing.papers), *(party_of(value) for _, value in dealing.destinations)]


class _Kinds:
    """The kinds of paper that some dealings have had. It spares a search among those that must differ."""

    def __init__(self) -> None:
        self._seen: set[tuple[str, ...]] = set()

    def note(self, dealing: Dealing) -> tuple[str, ...]:
        kinds = tuple(sorted({kind for kind, _ in dealing.papers}))
        self._seen.add(kinds)
        return kinds

    def agreeing_with(self, dealing: Dealing) -> list[tuple[str, ...]]:
        return sorted(filter({kind for kind, _ in dealing.papers}.isdisjoint, self._seen))

    def marks_for(self, dealing: Dealing) -> list[str]:
        return _marks(dealing) if self.agreeing_with(dealing) else [value for _, value in dealing.papers]


class Tellings:
    """The recent departures, or arrivals, by the kinds of event that have told of them."""

    def __init__(self, handovers: dict[int, Handover]) -> None:
        self._handovers = handovers  # in the order in which they were last told of
        self._unfiled = list(handovers.values())
        self._files = Files[Handover]()
        self._papers = _Kinds()
        self._tellers: set[tuple[tuple[str, str], ...]] = set()
        self._kinds = {each[:2] for handover in handovers.values() for each in handover.told}

    def join(self, handover: Handover, record: Record) -> None:
        """The handover may be a new one."""
        handover.join(record)
        self._handovers.pop(handover.number, None)
        self._handovers[handover.number] = handover
        self._kinds.add((record.event.type, record.step))
        self._unfiled.append(handover)

    def earlier(self, record: Record, site: str, amounts: list[Amount] | None) -> Iterator[Handover]:
        """Those at this site, of just these amounts if some are given, that the event could tell of again."""
        kind = record.event.type, record.step
        if not self._kinds - {kind}:  # most senders tell of each once, and then nothing is filed
            return
        for handover in self._unfiled:
            self._file(handover)
        self._unfiled = []
        size = _ANY if amounts is None else size_of(amounts)
        marks, may_be_any = self._papers.marks_for(record.dealing), self._papers.agreeing_with(record.dealing)
        for tellers in sorted(each for each in self._tellers if kind not in each):
            drawers = self._files.rarest_first((tellers, site, size, mark) for mark in marks)
            for drawer in [*drawers, self._files.under((tellers, site, size, _ANY))] if may_be_any else drawers:
                for handover in reversed(drawer):
                    if record.time - handover.heard > RETOLD_WITHIN:
                        break
                    if not record.dealing.differs_from(handover.dealing):
                        yield handover

    def _file(self, handover: Handover) -> None:
        tellers = tuple(sorted({each[:2] for each in handover.told}))
        self._tellers.add(tellers)
        self._papers.note(handover.dealing)
        marks, sizes = (*_marks(handover.dealing), _ANY), (size_of(handover.amounts), _ANY)
        self._files.add(handover, ((tellers, handover.site, size, mark) for size in sizes for mark in marks))


class Fit(Enum):
    """Why a shipment may be the one that has arrived, the best reason first."""

    PAPERS = auto()
    RECIPIENT = auto()
    SOME_PAPERS = auto()
    POSSIBLE = auto()


class Transit(Generic[T]):
    """Loose shipments, or containers, that are under way."""

    def __init__(self, under_way: Iterable[tuple[T, Handover]]) -> None:
        self._departures = dict(under_way)
        self._unfiled = dict(self._departures)  # a sender that records no receipts never needs them filed
        self._files = Files[T]()
        self._papers = _Kinds()

    def add(self, item: T, departure: Handover) -> None:
        self.remove(item)
        self._departures[item] = self._unfiled[item] = departure

    def remove(self, item: T) -> None:
        if self._departures.pop(item, None):
            self._unfiled.pop(item, None)
            self._files.remove(item)

    def _file_all(self) -> None:
        for item, departure in self._unfiled.items():
            self._files.add(item, self._keys_of(departure))
        self._unfiled.clear()

    def _keys_of(self, departure: Handover) -> Iterator[Hashable]:
        dealing = departure.dealing
        kinds = self._papers.note(dealing)
        sites = [gln_of(value) for _, value in dealing.destinations]
        is_open = "location" not in dict(dealing.destinations)  # so it may arrive anywhere
        for size in (size_of(departure.amounts), _ANY):
            yield "any", size
            yield from (("mark", mark, size) for mark in _marks(dealing))
            yield from (("to", site, kinds, size) for site in sites)
            for _, paper in dealing.papers:
                yield from (("paper", paper, site, size) for site in (*sites, *[_ANY] * is_open))
            if is_open:
                yield "open", kinds, size
                yield "from", departure.site, kinds, size
        yield from (("back", paper, departure.site) for _, paper in dealing.papers)

    def arriving(self, site: str, amount: Amount, dealing: Dealing) -> tuple[T, Fit] | None:
        """Among those that fit equally well, one of the same amount comes first, and then the oldest."""
        if not self._departures:
            return None
        self._file_all()
        here = [gln_of(each) for each in (site, dealing.owner, *(value for _, value in dealing.destinations)) if each]
        sizes = size_of([amount]), _ANY
        agreeing = self._papers.agreeing_with(dealing)
        by_paper = [
            self._first_from_elsewhere(drawer, site)
            for size in sizes
            for drawer in self._with_papers(dealing, here if site else None, size)
        ]
        sharing = [each for each in by_paper if each is not None]
        for item in sharing:
            if not self._departures[item].dealing.differs_in_a_paper(dealing):
                return item, Fit.PAPERS
        for key in (("to", each, some, size) for size in sizes for some in agreeing for each in here):
            if (addressed := self._first_from_elsewhere(self._files.under(key), site)) is not None:
                return addressed, Fit.RECIPIENT
        if sharing:
            return sharing[0], Fit.SOME_PAPERS
        possible = next(self._possible(site, dealing, agreeing, sizes), None)
        return None if possible is None else (possible, Fit.POSSIBLE)

    def under_its_papers(self, site: str, amount: Amount, dealing: Dealing) -> T | None:
        """One of just that amount, wherever it is addressed."""
        self._file_all()
        for drawer in self._with_papers(dealing, None, size_of([amount])):
            item = self._first_from_elsewhere(drawer, site)
            if item is not None and not self._departures[item].dealing.differs_from(dealing):
                return item
        return None

    def of_just(self, site: str, amount: Amount, dealing: Dealing) -> T | None:
        """A recent one of that amount, wherever it is addressed, that nothing in the receipt contradicts."""
        self._file_all()
        for item in islice(reversed(self._files.under(("any", size_of([amount])))), _RECENT):
            departure = self._departures[item]
            is_from_there = not dealing.sender or gln_of(dealing.sender) == gln_of(departure.site)
            if is_from_there and gln_of(departure.site) != gln_of(site) and not dealing.differs_from(departure.dealing):
                return item
        return None

    def _with_papers(self, dealing: Dealing, here: list[str] | None, size: Hashable) -> list[dict[T, None]]:
        if here is None:
            return self._files.rarest_first(("mark", paper, size) for _, paper in dealing.papers)
        keys = (("paper", paper, site, size) for _, paper in dealing.papers for site in (*here, _ANY))
        return self._files.rarest_first(keys)

    def _first_from_elsewhere(self, drawer: dict[T, None], site: str) -> T | None:
        return next((item for item in drawer if not site or self._departures[item].site != site), None)

    def _possible(
        self, site: str, dealing: Dealing, agreeing: list[tuple[str, ...]], sizes: Iterable[Hashable]
    ) -> Iterator[T]:
        for _, paper in dealing.papers:
            yield from self._files.under(("back", paper, site))  # it has been sent back
        for size in sizes:
            if not site:
                under_way = self._files.under(("any", size))
                yield from (each for each in under_way if not dealing.differs_from(self._departures[each].dealing))
            for kinds in agreeing:
                unaddressed = self._files.under(("open", kinds, size))
                if len(unaddressed) > len(self._files.under(("from", site, kinds, size))):
                    yield from (each for each in unaddressed if self._departures[each].site != site)

    def latest(self, amounts: list[Amount], dealing: Dealing, origin: str | None) -> Iterator[T]:
        """Those that an event about a journey does not contradict: the most like it, and of those the latest first."""
        if not self._departures:
            return
        self._file_all()
        sizes, marks = (size_of(amounts), _ANY), self._papers.marks_for(dealing)
        drawers = [self._files.rarest_first(("mark", each, size) for each in marks) for size in sizes]
        if self._papers.agreeing_with(dealing):
            drawers += [[self._files.under(("any", size))] for size in sizes]
        for drawer in (each for some in drawers for each in some):
            for wanted in (origin, None) if origin else (None,):
                fitting = (each for each in reversed(drawer) if self._fits(each, dealing, wanted))
                first = next(fitting, None)
                if first is not None:
                    yield first
                    yield from fitting
                    return

    def _fits(self, item: T, dealing: Dealing, origin: str | None) -> bool:
        departure = self._departures[item]
        return origin in (None, departure.site) and not dealing.differs_from(departure.dealing)
