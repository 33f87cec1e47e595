"""A container's steps, as its contents share them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from msgspec.structs import replace

from epcis_repo.history.records import Record
from epcis_repo.history.replay.redating import prepared_after_leaving
from epcis_repo.history.replay.steps import Step, in_order, time_of
from epcis_repo.history.rules import READING, Effect

_PLAIN = (Effect.SEE, Effect.TRAVEL, Effect.NONE)
_SILENT = ("", READING)
_NOT_FOR_CONTENTS = (Effect.MAKE, Effect.RETIRE)


class Track:
    """Most steps of a container only repeat where it is, as its other packings and its readings do. Its contents are
    given just the rest, which are its moves. So filling it one item at a time does not cost the square of the items.
    """

    def __init__(self, name: str, steps: list[Step]) -> None:
        self.name = name
        self.steps = steps
        self._indexes = {step.record: index for index, step in enumerate(steps) if not step.doubt}
        self._is_news = dict(moves_among(steps))
        self._moves = list(self._is_news)
        self.packed_late = prepared_after_leaving(steps)
        self._carried: dict[int, Step] = {}

    def index_of(self, record: Record) -> int | None:
        return self._indexes.get(record)

    def moves(self, after: int, last: int) -> Iterator[int]:
        for position in range(bisect_right(self._moves, after), bisect_right(self._moves, last)):
            yield self._moves[position]

    def last_before(self, step: Step | None) -> int:
        """The index of the container's last step up to this one, which is about something in it."""
        if step is None:
            return len(self.steps) - 1
        if step.record in self._indexes:
            return self._indexes[step.record]
        earlier = bisect_left(self.steps, step.time, key=time_of) - 1
        at_once = self.moves(earlier, bisect_right(self.steps, step.time, key=time_of) - 1)
        indexes = {id(self.carried(index)): index for index in at_once}
        for each in in_order([*map(self.carried, indexes.values()), step]):
            if each is step:
                break
            earlier = max(earlier, indexes[id(each)])
        return earlier

    def carried(self, index: int) -> Step:
        """That step, as it concerns what is inside."""
        if index not in self._carried:
            step = carried_by(self.name, self.steps[index])
            self._carried[index] = step if self._is_news.get(index) else replace(step, effect=Effect.NONE)
        return self._carried[index]


def carried_by(container: str, step: Step) -> Step:
    effect = Effect.SEE if step.effect in _NOT_FOR_CONTENTS else step.effect
    return Step(step.time, step.record, effect, step.part, (container, *step.via), step.doubt)


def _is_on_the_road(steps: list[Step], index: int) -> bool:
    """Whether it gives only a position, between two others that say the same but for theirs."""
    if not (0 < index < len(steps) - 1 and steps[index].record.place.read_point.startswith("geo:")):
        return False
    around = steps[index - 1 : index + 2]
    if any(each.doubt or each.packing or not each.record.place.read_point.startswith("geo:") for each in around):
        return False
    records = [each.record for each in around]
    return len({(x.effect, x.step, x.place.location, x.disposition, x.dealing, x.is_misdated) for x in records}) == 1


def moves_among(steps: list[Step]) -> Iterator[tuple[int, bool]]:
    """Their indexes. One that is no news of where the container is only tells that it is loaded or unloaded there.

    The papers of a packing are those of its own children, so they are no news to the rest.
    """
    state: object = None
    packings: set[object] = set()
    for index, step in enumerate(steps):
        record = step.record
        if step.effect is Effect.NONE and not step.packing:
            continue
        is_plain = step.effect in _PLAIN and not (step.doubt or record.empties or record.is_misdated)
        if not is_plain or record.event.persistent_disposition:
            state = None
            yield index, True
            continue
        is_silent = record.step in _SILENT and not (record.place or record.disposition or any(record.dealing))
        if (is_silent and not step.packing) or _is_on_the_road(steps, index):
            continue
        now = record.effect, record.step, record.place, record.disposition, None if step.packing else record.dealing
        packing = step.packing, step.part, step.via, record.event.type
        if now != state:
            state, packings = now, {packing}
            yield index, True
        elif step.packing and packing not in packings:
            packings.add(packing)
            yield index, False
