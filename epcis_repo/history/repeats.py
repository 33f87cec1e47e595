"""When two events are one event: it was sent twice, sent again with a correction, or withdrawn."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from epcis_repo.history.records import Record
from epcis_repo.model.events.withdrawals import MOST_WITH_ONE_ID, Marks, own_event_id, withdrawals
from epcis_repo.model.messages import quoted

_REPLACED = "Two events share the eventID {}, and differ. The one that was captured later is used."
_SHARED = "Several events share the eventID {}. They tell of different things, so all are used."
_UNMATCHED = "An error declaration for the event at {} matches no event, so it withdraws nothing."


class Standing(NamedTuple):
    """The records that count, with a warning for each that was in question."""

    records: list[Record]
    warnings: list[str]


def own_id(record: Record) -> str | None:
    """Its eventID as it is stored, unless that is a hash ID."""
    if own_event_id(record.event.event_id):
        return record.event.event_id
    return None


def standing(asked: Sequence[Record], others: Sequence[Record] = ()) -> Standing:
    """With each record come all that name its goods at its instant. `others` are any that bear on those."""
    records = [*asked, *others]
    with_one_id = _grouped((own_event_id(each.event.event_id), each) for each in records)
    with_one_id.pop(None, None)
    similar = _by_outline(records)
    gone, unmatched = _withdrawn(records, similar, with_one_id)
    unasked = set(others)
    warnings = [_UNMATCHED.format(each.event.event_time.text) for each in unmatched if each not in unasked]
    gone |= _all_copies(similar, gone)
    for event_id, some in with_one_id.items():
        if 1 < len(some) <= MOST_WITH_ONE_ID:
            gone.update(_replaced([each for each in some if each not in gone], str(event_id), warnings))
    return Standing([each for each in asked if each not in gone], warnings)


def copies_among(records: Sequence[Record]) -> set[Record]:
    """Those that only tell again what another of them tells."""
    return _all_copies(_by_outline(records), gone=set())


def _grouped(pairs: Iterable[tuple[object, Record]]) -> dict[object, list[Record]]:
    groups = defaultdict[object, list[Record]](list)
    for key, record in pairs:
        groups[key].append(record)
    return groups


def _by_outline(records: Sequence[Record]) -> dict[object, list[Record]]:
    instants = Counter(each.time for each in records)
    return _grouped((_outline(each), each) for each in records if instants[each.time] > 1)


def _outline(record: Record) -> object:
    """Equal events have equal outlines, which are quicker to compare than their contents."""
    return record.time, record.event.type, record.step, record.place.sites, frozenset(record.written)


def _source_of(record: Record) -> object:
    """Small captures can share a record time. Equal events in one syntax would have been stored only once."""
    return record.order[0], record.event.syntax


def _withdrawn(
    records: list[Record], similar: dict[object, list[Record]], with_one_id: dict[object, list[Record]]
) -> tuple[set[Record], list[Record]]:
    """The declarations with all that they withdraw, and the declarations that withdraw nothing."""
    declarations = [each for each in records if each.event.error_declaration]
    concerned = set(declarations)
    for outline in set(map(_outline, declarations)):
        concerned.update(similar.get(outline, []))
    for event_id in {own_event_id(each.event.event_id) for each in declarations}:
        concerned.update(with_one_id.get(event_id, []))
    marks = {each: Marks.of(each.event) for each in concerned}
    found = withdrawals(list(marks.values()))
    gone = set(found).union(*found.values())
    unmatched = [each for each in declarations if not found[marks[each]]]
    return {each for each in concerned if marks[each] in gone}, unmatched


def _all_copies(similar: dict[object, list[Record]], gone: set[Record]) -> set[Record]:
    copies = set()
    for some in similar.values():
        if len({_source_of(each) for each in some}) > 1:
            copies.update(_copies([each for each in some if each not in gone]))
    return copies


def _copies(similar: list[Record]) -> list[Record]:
    """One document can hold equal events, such as two sales. Another document's are then copies of those."""
    copies = []
    for equal in _grouped((Marks.of(each.event).content, each) for each in similar).values():
        equal.sort(key=lambda each: (each.order, each.stored_id))
        count = max(Counter(map(_source_of, equal)).values())
        identified = {own_event_id(each.event.event_id): each for each in reversed(equal) if own_id(each)}
        anonymous = [each for each in equal if not own_id(each)]
        kept = {*identified.values(), *anonymous[: max(count - len(identified), 0)]}
        copies += [each for each in equal if each not in kept]
    return copies


def _replaced(records: list[Record], event_id: str, warnings: list[str]) -> list[Record]:
    replaced = [each for each in records if any(_corrects(other, each) for other in records)]
    if replaced:
        warnings.append(_REPLACED.format(quoted(event_id)))
    elif len(records) > 1:
        warnings.append(_SHARED.format(quoted(event_id)))
    return replaced


def _corrects(later: Record, earlier: Record) -> bool:
    """Some senders give one ID to all the events of an order, and those must not replace each other."""
    is_later = later.order[0] > earlier.order[0] or earlier.is_sent_before(later)
    is_of_a_kind = (later.event.type, later.step) == (earlier.event.type, earlier.step)
    is_near = later.time == earlier.time or later.place == earlier.place
    return is_later and is_of_a_kind and is_near and not later.written.keys().isdisjoint(earlier.written)
