"""Holds a history against the guarantees. Each violation begins with the name of its rule.

A prune excuses a missing event only if it was asked to delete that event, and a read must fit one cut: it cannot both
show an old event and lack a newer one.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from epcis_repo.store.coordination.clock import TOLERANCE_SECONDS
from simulations.faults.history import SPAN, Acknowledgement, Cut, History, Read, Sent


def violations(history: History, final: Read, faults_ended: float) -> Iterator[str]:
    """`final` is a read of everything, after the faults."""
    judge = _Judge(history, final)
    yield from judge.documents()
    for read in [*history.reads, final]:
        yield from judge.read(read, f"the read at {read.start:.3f}")
    for export in history.exports:
        yield from (f"export: {each}" for each in judge.read(export, f"the export at {export.start:.3f}"))
    if final.watermark <= faults_ended:
        yield f"liveness: the watermark stands at {final.watermark:.3f}"
    if missed := judge.ever_read ^ set(history.delivered):
        yield f"subscription: {len(missed)} events were not delivered as they are stored"
    yield from history.surprises


class _Judge:
    def __init__(self, history: History, final: Read) -> None:
        self._history = history
        self._final = final
        self.ever_read = set(chain.from_iterable(read.events for read in [*history.reads, *history.exports, final]))
        self._record_times = defaultdict[int, set[float]](set)  # all that each event was ever seen with
        for event in chain(self.ever_read, history.delivered):
            self._record_times[event.number].add(event.record_time)

    def documents(self) -> Iterator[str]:
        there, cut = {event.number for event in self._final.events}, self._cut_of(self._final)
        for index, document in enumerate(self._history.documents):
            missing, acknowledgements = set(document.numbers) - there, document.acknowledgements
            if acknowledgements and not self._are_pruned(missing, cut, acknowledgements):
                yield f"durable: the acknowledged document {index} lacks events at the end"
            stored = sum(each.stored for each in acknowledgements)
            if stored > sum(max(len(self._record_times[number]), 1) for number in document.numbers):
                yield f"safe to resend: the receipts of document {index} count {stored} events as stored"

    def read(self, read: Read, which: str) -> Iterator[str]:
        if len({event.number for event in read.events}) < len(read.events):
            yield f"safe to resend: {which} has an event twice"
        if not all(event.is_whole for event in read.events):
            yield f"returned whole: {which} has an event that is not as it was sent"
        if read.watermark > read.end + TOLERANCE_SECONDS:
            yield f"clocks: the watermark of {which} is {read.watermark - read.end:,.0f} s in the future"
        if read.events and _oldest_in(read) < _furthest(self._history.prunes_noticed, read.start):
            yield f"pruning: {which} has an event that was pruned before it began"
        yield from self._documents_in(read, which)

    def _documents_in(self, read: Read, which: str) -> Iterator[str]:
        documents, cut = self._history.documents, self._cut_of(read)
        seen = {event.number: event.record_time for event in read.events}
        explained = set[int]()
        for index in range(read.numbers.start // SPAN, min(read.numbers.stop // SPAN + 1, len(documents))):
            due = {number for number in documents[index].numbers if number in read.numbers}
            missing = due - seen.keys()
            earlier = [each for each in documents[index].acknowledgements if each.answered < read.start]
            if self._are_pruned(missing, cut):
                explained |= due
            if earlier and not self._are_pruned(missing, cut, earlier):
                yield f"read your writes: {which} lacks events of the acknowledged document {index}"
            unshared = due - _numbers_of(documents[max(index - 1, 0) : index] + documents[index + 1 : index + 2])
            if unshared & missing and unshared - missing:
                yield f"all or nothing: {which} has a part of document {index}"
            settled = ((n, time) for n in due for time in self._record_times[n] if cut <= time < read.watermark)
            if any(seen.get(number) != time for number, time in settled):
                yield f"stable history: {which} lacks events of document {index} that lie below its watermark"
        if seen.keys() - explained:
            yield f"all or nothing: {which} has {len(seen.keys() - explained)} events of no whole document"

    def _cut_of(self, read: Read) -> float:
        """The read may lack what was recorded before this."""
        asked_for = _furthest(self._history.prunes_begun, read.end)
        return min(asked_for, _oldest_in(read)) if read.events else asked_for

    def _are_pruned(self, numbers: set[int], cut: float, acknowledgements: Iterable[Acknowledgement] = ()) -> bool:
        """What was pruned before a document was sent is no excuse for lacking it afterwards."""
        sent = max((each.sent for each in acknowledgements), default=0)
        earliest = _furthest(self._history.prunes_noticed, sent)
        return all(any(earliest <= time < cut for time in self._record_times[number]) for number in numbers)


def _furthest(cuts: list[Cut], moment: float) -> float:
    return max((cut.before for cut in cuts if cut.at < moment), default=0)


def _oldest_in(read: Read) -> float:
    return min(event.record_time for event in read.events)


def _numbers_of(documents: list[Sent]) -> set[int]:
    return {number for document in documents for number in document.numbers}
