"""Works out how a window of events changes the summaries.

It replays the goods that the window affects, with the window and without it, and takes the difference. So an event that
comes late, or withdraws another, needs no rule of its own.
"""

from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from datetime import datetime
from functools import partial
from typing import NamedTuple

from epcis_repo.history.evidence import Evidence
from epcis_repo.history.records import Record
from epcis_repo.history.replay.history import History
from epcis_repo.history.replay.stories import Asked, Story
from epcis_repo.history.store import EventRecords
from epcis_repo.model.events.lots import is_product
from epcis_repo.model.times import EARLIEST, LATEST, Nanos, format_utc
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.tracing.shipments import add_shipments
from epcis_repo.tracing.stock import add_changes, goods_of, label_after
from epcis_repo.tracing.summaries import checkpoints
from epcis_repo.tracing.summaries.affected import AffectedGoods
from epcis_repo.tracing.summaries.checkpoints import Checkpoints
from epcis_repo.tracing.summaries.lines import LineChanges, changes_by_line
from epcis_repo.tracing.summaries.model import Checkpoint, LongLived, Tallies
from epcis_repo.tracing.summaries.newcomers import Newcomers
from epcis_repo.tracing.summaries.segments import Segments, segments_of
from epcis_repo.tracing.summaries.views import SharedReads, View
from epcis_repo.tracing.visits import stays_in


class Change(NamedTuple):
    """What a window does to the summaries."""

    segments: Segments
    stock: LineChanges
    checkpoints: dict[str, LongLived]
    fault: str = ""  # why it is not whole
    is_usable: bool = True
    since: datetime = BEGINNING  # where the window begins
    event_bytes: int = 0  # the mean size of its events
    still_holds: Callable[[], Awaitable[bool]] | None = None  # after the windows before it have been stored

    @property
    def set_aside(self) -> dict[str, str]:
        return {f"some captures from {format_utc(self.since)}": self.fault} if self.fault else {}

    @classmethod
    def unusable(cls, fault: str) -> "Change":
        return cls({}, {}, {}, fault, is_usable=False)


async def change_of(
    window: list[Record], source: EventRecords, known: Checkpoints, newcomers: Newcomers, forgets: bool
) -> Change:
    """`source` has the window, whose declarations are in it. With `forgets`, the change takes the window out."""
    known.leave_out(newcomers.counts)
    reads = SharedReads(source, known, newcomers)
    sides = [Evidence(View(reads, set(window))), Evidence(View(reads, ()))]
    before, after = sides[::-1] if forgets else sides
    affected = AffectedGoods(sides, known)
    await affected.find([*window, *await source.with_their_ids(window)])

    def difference() -> Change:
        old = _Count(before.history, known, newcomers.counts, saves=False)
        new = _Count(after.history, known, newcomers.counts, saves=True)
        for count in (old, new):
            count.run(affected.changed_at)
        new.tallies.subtract(old.tallies)
        saved = {name: each for name, each in new.saved.items() if each != known.of.get(name)}
        fault = "its containers go too deep" if after.history.too_deep else ""
        still_holds = partial(known.still_holds, saved, affected.first_change_of)
        stock = changes_by_line(new.tallies.stock)
        return Change(segments_of(new.tallies), stock, saved, fault, still_holds=still_holds)

    return await sides[1].think(difference)


class _Count:
    """Counts the shipments, the visits and the stock of some goods, as one view of the events shows them."""

    def __init__(self, history: History, known: Checkpoints, counts: Mapping[str, int], saves: bool) -> None:
        """`counts` has how many objects each stand-in is."""
        self._counts = counts
        self._history = history
        self._known = known
        self._saves = saves
        self.tallies = Tallies()
        self.saved: dict[str, LongLived] = {}

    def run(self, changed_at: Mapping[str, Nanos]) -> None:
        long_lived = changed_at.keys() & self._known.of.keys()
        for name in long_lived:
            self._count([name], self._known.valid(name, changed_at[name]))
        for alike in self._history.alike(changed_at.keys() - long_lived):
            self._count(alike, [])

    def _count(self, alike: list[str], valid: list[Checkpoint]) -> None:
        history, first, start = self._history, alike[0], valid[-1] if valid else checkpoints.BEGINNING
        moves = checkpoints.moves_of(history, first, start)
        if valid:
            moves = [each for each in moves if each.time >= start.horizon]  # type: ignore[assignment]
        counts = [self._counts.get(name, 1) for name in alike]
        horizon = checkpoints.next_horizon(moves, sum(counts)) if self._saves else LATEST
        story = history.story(first, Asked(saves_at=horizon), moves, checkpoints.state_at(start))
        self._tally(alike, counts, story, start)
        if self._saves and (story.saved or first in self._known.of):
            passed = sum(each.time < horizon for each in moves)
            for name in alike:
                kept = valid
                if story.saved:
                    new = checkpoints.checkpoint_at(history, name, start, horizon, story.saved, passed)
                    kept = checkpoints.thinned([*valid, new])
                self._save(name, valid, kept)

    def _tally(self, alike: list[str], counts: list[int], story: Story, start: Checkpoint) -> None:
        history, first, total = self._history, alike[0], sum(counts)
        if not (first in history.classes and is_product(first)):  # nothing tells when goods with no lot have left
            for by_read_point, tally in enumerate(self.tallies.stays):
                for stay in stays_in(story, bool(by_read_point)):
                    tally[stay] += total
        stating = [each for each in history.own_steps(first) if each.record.labels and each.time >= start.horizon]
        goods = goods_of(history, alike, [label_after(name, stating, start.label) for name in alike], counts)
        products = Counter[str]()
        for some, count in goods.items():
            products[some.product] += count
        add_shipments(self.tallies.shipments, products, story.passages)
        add_changes(self.tallies.stock, goods, story)

    def _save(self, name: str, valid: list[Checkpoint], kept: list[Checkpoint]) -> None:
        known = self._known.of.get(name)
        times = [known.last if known else EARLIEST, *(each.time for each in self._history.own_steps(name)[-1:])]
        rewinds = known.rewinds + (len(valid) < len(known.checkpoints)) if known else 0
        self.saved[name] = LongLived(name in self._history.classes, max(times), kept, rewinds)
