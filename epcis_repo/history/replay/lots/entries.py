"""The events that concern a lot, with the steps of the containers that hold some."""

from collections import Counter
from collections.abc import Iterable

from msgspec import Struct

from epcis_repo.history.records import Record
from epcis_repo.history.replay.links import Link
from epcis_repo.history.replay.piles import Amount, amounts_of
from epcis_repo.history.replay.steps import Part, Step, phase_of
from epcis_repo.model.times import Nanos


class LotEntry(Struct, gc=False, eq=False):
    """An event, with what it lists of the lot. Or it is something that is inferred of one container."""

    time: Nanos
    record: Record
    step: Step  # the lot's own, or else the first that is carried
    listed: list[Amount] = []
    used: list[Amount] = []
    made: list[Amount] = []
    carried: list[Step] = []  # one for each container that holds some directly, which is the first of its `via`
    turns: dict[str, int] = {}  # its place among each of those containers' entries of this instant


def entries_of(name: str, own: Iterable[Step], links: Iterable[Link]) -> list[LotEntry]:
    """By time. Those of one instant are in the order in which they are tried."""
    entries: dict[object, LotEntry] = {}
    for step in own:
        if step.part is not Part.LOT:
            record = step.record
            used, made = (amounts_of(side.get(name, ())) for side in (record.used, record.made))
            listed = record.quantities_of(name) if step.part is Part.LISTED else record.listed.get(name, ())
            entries[record] = LotEntry(step.time, record, step, amounts_of(listed), used, made)
    turns = Counter[tuple[str, Nanos]]()
    for link in links:
        container = link.parent
        for step in link.steps:
            key = object() if step.doubt else step.record
            entry = entries.get(key) or entries.setdefault(key, LotEntry(step.time, step.record, step))
            if container not in entry.turns:
                entry.carried.append(step)
                entry.turns[container] = turns[container, step.time]
                turns[container, step.time] += 1
    return sorted(entries.values(), key=_rank)


def _rank(entry: LotEntry) -> tuple[object, ...]:
    record = entry.record
    return entry.time, max(entry.turns.values(), default=0), phase_of(entry.step), record.order, record.stored_id
