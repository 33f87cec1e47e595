"""Looks up the other half of an error declaration and the event that it withdraws."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from typing import Any

from epcis_repo.model.events import Event
from epcis_repo.model.identifiers.uris import as_uri, text_of
from epcis_repo.model.times import Instant, nanoseconds
from epcis_repo.model.withdrawals import Marks, with_a_match
from epcis_repo.store.connection import Document
from epcis_repo.store.events.documents import NOT_NEEDED_TO_READ
from epcis_repo.store.events.encoded import events_in
from epcis_repo.store.events.ids import id_range
from epcis_repo.store.events.lookup_keys import DECLARATION, ROLES, lookup_key
from epcis_repo.store.schema import BY_KEY, BY_TIME, EVENTS
from epcis_repo.store.session import Session, visible

_AT_A_TIME = 500
_NO_DECLARATION = {"errorDeclaration": {"$exists": False}}


class Declarations:
    """Matches error declarations and events against all that is stored."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._events = session.database[EVENTS]

    async def unmatched(self, declarations: Sequence[Marks]) -> set[Marks]:
        """Those that withdraw no event."""
        unmatched = set()
        async with self._session.translating_errors():
            scope = visible(await self._session.snapshot()) | _NO_DECLARATION
            for some in _in_groups(sorted(declarations, key=lambda each: each.time)):
                left = set(some)
                async for events in self._read(scope | _with_event_ids(each.event_id for each in left), BY_KEY):
                    left -= with_a_match(list(left), events)
                if left:
                    instants = [{"_id": id_range(time, time)} for time in {each.time for each in left}]
                    async for events in self._read(scope | {"$or": instants}, BY_TIME):
                        left -= with_a_match(list(left), events)
                unmatched |= left
        return unmatched

    async def withdrawn_among(self, events: Sequence[Event]) -> list[bool]:
        """For each, whether a declaration matches it."""
        declarations: list[Marks] = []
        async with self._session.translating_errors():
            scope = visible(await self._session.snapshot())
            if events and await self._events.find_one(scope | {"keys": DECLARATION}, {"_id": 1}, hint=BY_KEY):
                by_id = _with_event_ids(each.event_id for each in events) | {"errorDeclaration": {"$exists": True}}
                for where in (by_id, _declarations_at([each.event_time for each in events])):
                    async for some in self._read(scope | where, BY_KEY):
                        declarations += some
        if not declarations:
            return [False] * len(events)
        return await asyncio.to_thread(_matched, events, declarations)

    async def _read(self, where: Document, index: dict[str, int]) -> AsyncIterator[list[Marks]]:
        options: Document = {"hint": index, "batch_size": _AT_A_TIME, "max_time_ms": self._session.timeout_ms}
        cursor: Any = self._events.find_raw_batches(where, NOT_NEEDED_TO_READ, **options)
        async with cursor:
            async for batch in cursor:
                yield await asyncio.to_thread(_marks_in, batch)


def _marks_in(batch: bytes) -> list[Marks]:
    return list(map(Marks.of, events_in(batch)))


def _matched(events: Sequence[Event], declarations: Sequence[Marks]) -> list[bool]:
    marks = list(map(Marks.of, events))
    matched = with_a_match(marks, declarations)
    return [each in matched for each in marks]


def _declarations_at(instants: Sequence[Instant]) -> Document:
    times = list(map(nanoseconds, instants))
    dates = list({each.utc for each in instants})
    return {"keys": DECLARATION, "_id": id_range(min(times), max(times)), "eventTime": {"$in": dates}}


def _in_groups(marks: Sequence[Marks]) -> Iterator[Sequence[Marks]]:
    for start in range(0, len(marks), _AT_A_TIME):
        yield marks[start : start + _AT_A_TIME]


def _with_event_ids(event_ids: Iterable[str | None]) -> Document:
    """An eventID that is no URI may be stored as its text, or in the form that JSON gives it."""
    forms = {form for each in event_ids if each for form in (each, text_of(each), as_uri(each))}
    return {"keys": {"$in": [lookup_key(ROLES["eventID"], each) for each in forms]}}
