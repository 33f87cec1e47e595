"""The objects that a window is the first to name, as it is for most serial numbers of a packaging line.

They need no look-up. And of those that have one story and are of one lot, one stands in for all.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from epcis_repo.history.records import Record
from epcis_repo.history.replay.mentions import Mentions


class Newcomers(NamedTuple):
    """What is left of them in a window's records."""

    written: Collection[str]
    records: Collection[Record]  # that name one
    counts: dict[str, int]  # how many objects each is. It is over 1 for a stand-in.


NO_NEWCOMERS = Newcomers((), (), {})


def spellings_in(window: list[Record]) -> set[str]:
    return {text for record in window for text in record.written.values()}


def with_stand_ins(window: list[Record], unknown: set[str]) -> Newcomers:
    """`unknown` are the spellings that no earlier event has. It takes the other objects out of the records."""
    mentions = Mentions()
    mentions.add(window)
    known = {name for record in window for name, text in record.written.items() if text not in unknown}
    names = mentions.written.keys() - known - mentions.classes
    counts = {alike[0]: len(alike) for alike in _interchangeable(mentions, names)}
    left_out = names - counts.keys()
    for record in window:
        if not left_out.isdisjoint(record.written):
            _take_out(record, left_out)
    records = [each for each in window if not counts.keys().isdisjoint(each.written)]
    written = {text for record in records for name, text in record.written.items() if name in counts}
    return Newcomers(written, records, counts)


def _interchangeable(mentions: Mentions, names: set[str]) -> Iterator[list[str]]:
    for alike in mentions.alike(name for name in mentions.written if name in names):
        records = [step.record for step in mentions.own_steps(alike[0])] if len(alike) > 1 else []
        if any(each.event.type == "AssociationEvent" for each in records):  # a checkpoint lists those by name
            yield from ([name] for name in alike)
            continue
        labelled = [each.labels for each in records if each.labels]
        of_a_kind = defaultdict[object, list[str]](list)
        for name in alike:
            product = name.rpartition("/")[0], mentions.written[name].rpartition(".")[0]
            of_a_kind[product, *[each.get(name) for each in labelled]].append(name)
        yield from of_a_kind.values()


def _take_out(record: Record, names: set[str]) -> None:
    record.written = {name: text for name, text in record.written.items() if name not in names}
    record.objects, record.inputs, record.outputs = (
        tuple(filter(record.written.__contains__, some)) for some in (record.objects, record.inputs, record.outputs)
    )
    if record.labels:
        record.labels = {name: label for name, label in record.labels.items() if name not in names}
