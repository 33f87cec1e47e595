"""Saves the replay of goods whose story has grown long, and goes on from there."""

from collections.abc import Awaitable, Callable, Collection, Iterable

import zstandard

from epcis_repo.history.records import DAY
from epcis_repo.history.replay.history import History
from epcis_repo.history.replay.links import Link
from epcis_repo.history.replay.lots.entries import entries_of
from epcis_repo.history.replay.redating import can_be_put_off
from epcis_repo.history.replay.steps import Step
from epcis_repo.history.replay.stories import Moves, State, restored
from epcis_repo.model.times import LATEST, Nanos
from epcis_repo.tracing.stock import label_after
from epcis_repo.tracing.summaries.model import Checkpoint, LongLived

LONG = 200  # moves since the last checkpoint
_KEPT = 50  # the latest moves stay after the horizon, so that an event that comes a little late is cheap
_MOST_BYTES = 8 * 2**20  # of one's checkpoints, which share a document
BEGINNING = Checkpoint()


class Checkpoints:
    """The checkpoints of the goods that one window has met so far."""

    def __init__(self, read: Callable[[Collection[str]], Awaitable[dict[str, LongLived]]], latest: Nanos) -> None:
        """`latest` is the latest event time in the window."""
        self._read = read
        self._latest = latest
        self._asked: set[str] = set()
        self._without: set[str] = set()
        self.of: dict[str, LongLived] = {}

    def leave_out(self, names: Iterable[str]) -> None:
        """They are known to have none."""
        self._without.update(names)

    async def load(self, names: Iterable[str]) -> None:
        new = set(names) - self._asked - self._without
        if new:
            self._asked |= new
            self.of |= await self._read(new)

    async def still_holds(self, saved: Collection[str], first_change: Callable[[str], Nanos]) -> bool:
        """Whether the window's change is right, now that the windows before it have been stored too."""
        present = await self._read(self._asked)
        newer = {name: now for name, now in present.items() if now != self.of.get(name)}
        return all(self._fits(name, now, first_change(name), name in saved) for name, now in newer.items())

    def _fits(self, name: str, now: LongLived, changed_at: Nanos, is_saved: bool) -> bool:
        if any(changed_at < each.horizon for each in now.checkpoints):
            return False
        if name not in self.of:  # all its events were read
            return changed_at == LATEST or (is_saved and not now.rewinds)
        return now.rewinds == self.of[name].rewinds and now.last <= self.end_of(name)

    def valid(self, name: str, changed_at: Nanos) -> list[Checkpoint]:
        """A change before its horizon makes one useless."""
        return [each for each in self.of[name].checkpoints if each.horizon <= changed_at]

    def start_of(self, name: str, changed_at: Nanos) -> Checkpoint:
        return next(reversed(self.valid(name, changed_at)), BEGINNING)

    def end_of(self, name: str) -> Nanos:
        return max(self.of[name].last, self._latest)


def state_at(start: Checkpoint) -> State | None:
    return restored(zstandard.decompress(start.state)) if start.state else None


def links_from(history: History, name: str, start: Checkpoint) -> list[Link]:
    if start is BEGINNING or name not in history.classes:
        return history.links(name)
    return history.links_since(name, start.horizon, {each: since for each, (_, since) in start.containers.items()})


def moves_of(history: History, name: str, start: Checkpoint) -> Moves:
    """Some from before the horizon may be among them."""
    if start is BEGINNING or name not in history.classes:
        return history.moves(name)
    own = [step for step in history.own_steps(name) if step.time >= start.horizon]
    return entries_of(name, own, links_from(history, name, start))


def next_horizon(moves: Moves, sharers: int) -> Nanos:
    """LATEST if it is too soon for a checkpoint. Events that are dated years ahead would keep all others before it.

    Objects that share a story are replayed once without checkpoints, and each alone with them. So they wait longer.
    """
    believed = [each.time for each in moves if not each.record.is_misdated] if len(moves) > LONG * sharers else []
    if len(believed) <= LONG:
        return LATEST
    horizon = believed[-_KEPT]
    steps = (each if isinstance(each, Step) else each.step for each in moves if each.time > horizon - DAY)
    horizon = min([horizon, *(step.record.time for step in steps if can_be_put_off(step))])  # a later event can move it
    return horizon if horizon > believed[0] else LATEST


def checkpoint_at(
    history: History, name: str, start: Checkpoint, horizon: Nanos, state: bytes, moves: int
) -> Checkpoint:
    label = label_after(
        name, (each for each in history.own_steps(name) if start.horizon <= each.time < horizon), start.label
    )
    containers: dict[str, tuple[str, Nanos]] = {}
    for link in links_from(history, name, start) if name in history.classes else ():
        if link.start < horizon <= link.settled and link.parent not in history.classes:
            containers.setdefault(link.parent, (history.written[link.parent], link.start))
    filled_from, attached = _contents_at(history, name, start, horizon)
    return Checkpoint(horizon, zstandard.compress(state), label, start.moves + moves, filled_from, attached, containers)


def _contents_at(history: History, name: str, start: Checkpoint, horizon: Nanos) -> tuple[Nanos, dict[str, str]]:
    """By the container's own steps alone, since a correction to one of its contents would not come back here."""
    alone = History()
    if name not in history.classes and history.children(name):
        alone.add(step.record for step in history.steps(name) if step.time >= start.filled_from)
    filled_from, attached = horizon, dict(start.attached)
    for link, alike in alone.inside(name):
        is_open = link.start < horizon <= link.settled
        if is_open and link.packed.is_aggregation:
            filled_from = min(filled_from, link.start)
        elif is_open:
            attached |= {each: alone.written[each] for each in alike}
    return filled_from, attached


def thinned(checkpoints: list[Checkpoint]) -> list[Checkpoint]:
    """One is dropped if the one before it is at most four times as far back as the one after it."""
    *older, newest = checkpoints
    kept: list[Checkpoint] = []
    for each, later in zip(older, checkpoints[1:], strict=True):
        if not kept or newest.moves - kept[-1].moves > 4 * (newest.moves - later.moves + LONG):
            kept.append(each)
    kept.append(newest)
    while kept and sum(map(_size_of, kept)) > _MOST_BYTES:
        del kept[0]
    return kept


def _size_of(checkpoint: Checkpoint) -> int:
    return 2 * len(checkpoint.state) + 150 * (len(checkpoint.containers) + len(checkpoint.attached))
