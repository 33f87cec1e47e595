"""What the clients sent and saw, and the rules that it must keep. Times are of one monotonic clock."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

SPAN = 10_000  # a document's own events are numbered from its number times this


class Seen(NamedTuple):
    number: int
    record_time: str
    is_whole: bool


class Read(NamedTuple):
    """All the pages of one query, for the events numbered within `numbers`."""

    start: float
    numbers: range
    watermark: str
    events: list[Seen]


@dataclass
class Sent:
    numbers: list[int]  # its own events, and perhaps some that the document before it has too
    acknowledged: float | None = None  # the first time
    stored: int = 0  # the sum over its acknowledgements


@dataclass
class History:
    documents: list[Sent] = field(default_factory=list)
    reads: list[Read] = field(default_factory=list)
    delivered: list[Seen] = field(default_factory=list)
    attempts: Counter[str] = field(default_factory=Counter)
    surprises: list[str] = field(default_factory=list)  # replies that no fault excuses


def violations(history: History, final: Read, faults_ended: str) -> Iterator[str]:
    """`final` is a read of everything, after the faults, which ended at the record time `faults_ended`."""
    there = {event.number: event for event in final.events}
    for index, document in enumerate(history.documents):
        if document.acknowledged is not None and not there.keys() >= set(document.numbers):
            yield f"durable: the acknowledged document {index} lacks events at the end"
        if document.stored > len(document.numbers):
            yield f"safe to resend: the receipts of document {index} count {document.stored} events as stored"
    for read in [*history.reads, final]:
        yield from _in_read(read, history, there)
    if final.watermark <= faults_ended:
        yield f"liveness: the watermark stands at {final.watermark}"
    if missed := set(final.events) ^ set(history.delivered):
        yield f"subscription: {len(missed)} events were not delivered as they are stored"
    yield from (f"replies: {surprise}" for surprise in history.surprises)


def _in_read(read: Read, history: History, there: dict[int, Seen]) -> Iterator[str]:
    seen = {event.number for event in read.events}
    which = f"the read at {read.start:.3f}"
    if len(seen) < len(read.events):
        yield f"safe to resend: {which} has an event twice"
    if not all(event.is_whole for event in read.events):
        yield f"returned whole: {which} has an event that is not as it was sent"
    if any(
        there.get(event.number, event._replace(record_time="")).record_time != event.record_time
        for event in read.events
    ):
        yield f"stable history: {which} has an event that is later gone, or stamped anew"
    explained = set[int]()
    for index in range(read.numbers.start // SPAN, min(read.numbers.stop // SPAN + 1, len(history.documents))):
        document = history.documents[index]
        due = {number for number in document.numbers if number in read.numbers}
        if due <= seen:
            explained |= due
        elif document.acknowledged is not None and document.acknowledged < read.start:
            yield f"read your writes: {which} lacks events of the acknowledged document {index}"
        if any(number in there and there[number].record_time < read.watermark for number in due - seen):
            yield f"stable history: events of document {index} appeared below the watermark of {which}"
    if seen - explained:
        yield f"all or nothing: {which} has {len(seen - explained)} events of no whole document"
