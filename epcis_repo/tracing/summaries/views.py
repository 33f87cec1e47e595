"""The events with a window and without it. The two views nearly always ask the same, so one read serves both."""

from collections.abc import Collection, Sequence

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.tracing.model import Lookup, TraceEvent
from epcis_repo.tracing.store import EventRecords, not_withdrawn

_ABOUT_A_RECORD = 20  # bytes' worth of work


class SharedView:
    """A source for a trace that remembers what it has read, and leaves some events out."""

    def __init__(
        self, source: EventRecords, left_out: Collection[bytes], answers: dict[object, list[TraceEvent]]
    ) -> None:
        self._source = source
        self._left_out = left_out
        self._answers = answers

    @property
    def cut_short(self) -> bool:
        return self._source.cut_short

    async def records(self, lookups: Sequence[Lookup]) -> list[TraceEvent]:
        asked = tuple((frozenset(names), tuple(roles), start, end) for names, roles, start, end in lookups)
        if asked not in self._answers:
            self._answers[asked] = await self._source.look_up(lookups, keeps_withdrawn=True)
        kept = [record for record in self._answers[asked] if record.stored_id not in self._left_out]
        return await in_thread_if_large(len(kept) * _ABOUT_A_RECORD, lambda: not_withdrawn(kept))


def views_around(window: Sequence[TraceEvent], source: EventRecords) -> tuple[SharedView, SharedView]:
    """Without the window, and with it. `source` ends where the window does."""
    answers: dict[object, list[TraceEvent]] = {}
    return SharedView(source, {record.stored_id for record in window}, answers), SharedView(source, (), answers)
