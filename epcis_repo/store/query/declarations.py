"""Looks up the other half of an error declaration and the event that it withdraws."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from epcis_repo.model.events.event import Event
from epcis_repo.model.events.withdrawals import MOST_WITH_ONE_ID, Marks, own_event_id, withdrawals
from epcis_repo.model.identifiers.uris import as_uri
from epcis_repo.model.times import Instant, Nanos, nanoseconds
from epcis_repo.store.connection import Document
from epcis_repo.store.events.documents import NOT_NEEDED_TO_READ
from epcis_repo.store.events.encoded import events_in
from epcis_repo.store.events.ids import id_range
from epcis_repo.store.events.lookup_keys import DECLARATION, ROLES, lookup_key
from epcis_repo.store.schema import BY_KEY, BY_TIME, EVENTS
from epcis_repo.store.session import Session, visible

T = TypeVar("T")

_AT_A_TIME = 500
_NO_DECLARATION = {"errorDeclaration": {"$exists": False}}


class Declarations:
    """Matches error declarations and events against all that is stored."""

    def __init__(self, session: Session) -> None:
        self._session = session

    async def unmatched(self, declarations: Sequence[Marks]) -> set[Marks]:
        """Those that withdraw no event."""
        unmatched = set()
        async with self._session.translating_errors():
            search = await self._search()
            for some in _in_groups(sorted(declarations, key=lambda each: each.time)):
                withdrawn = await search.withdrawals(some)
                unmatched |= {each for each in some if not withdrawn[each]}
        return unmatched

    async def withdrawn_among(self, events: Sequence[Event]) -> list[bool]:
        """For each, whether a declaration withdraws it."""
        async with self._session.translating_errors():
            search = await self._search()
            declarations = await search.bearing_on(events)
            if not declarations:
                return [False] * len(events)
            marks = await asyncio.to_thread(lambda: list(map(Marks.of, events)))
            withdrawn = await search.withdrawn_among(marks, declarations)
        return [each in withdrawn for each in marks]

    async def _search(self) -> "DeclarationSearch":
        return DeclarationSearch(self._session, visible(await self._session.snapshot()))


class Namesake(NamedTuple):
    """A stored event that was looked up by its own eventID."""

    stored_id: bytes
    event_id: str
    is_declaration: bool


class DeclarationSearch:
    """Reads what the rule of withdrawals needs to know, from the events that match one filter.

    Its eventIDs are as `own_event_id` gives them. The caller translates the driver's errors.
    """

    def __init__(self, session: Session, scope: Document) -> None:
        self._events = session.database[EVENTS]
        self._directory = session.directory
        self._scope = scope
        self._timeout_ms = session.timeout_ms

    async def bearing_on(self, events: Sequence[Event]) -> set[Marks]:
        """The declarations that have the instant or the eventID of one of these."""
        if not events or not await self._find({"keys": DECLARATION}, {"_id": 1}, limit=1):
            return set()
        at_their_instants = await self._marks(_declarations_at([each.event_time for each in events]), BY_KEY)
        event_ids = set(filter(None, (own_event_id(each.event_id) for each in events)))
        return await self.declarations_with(event_ids) | set(at_their_instants)

    async def declarations_with(self, event_ids: set[str]) -> set[Marks]:
        namesakes = await self.under_declared_ids(event_ids)
        return set(await self._marks_of([each for each in namesakes if each.is_declaration]))

    async def under_declared_ids(self, event_ids: set[str]) -> list[Namesake]:
        """The events and declarations of each of these eventIDs that a declaration has."""
        if len(event_ids) > _AT_A_TIME:  # then there are usually fewer declarations than IDs to look up
            declarations = await self._find({"keys": DECLARATION}, {"eventID": 1}, limit=len(event_ids))
            if len(declarations) < len(event_ids):
                event_ids = event_ids & {own_event_id(each.get("eventID")) for each in declarations}
        namesakes = await self._namesakes(event_ids)
        declared = {each.event_id for each in namesakes if each.is_declaration}
        return [each for each in namesakes if each.event_id in declared]

    async def withdrawn_among(self, events: Collection[Marks], declarations: Collection[Marks]) -> set[Marks]:
        found = await self.withdrawals(declarations, events)
        return set[Marks]().union(*found.values()).intersection(events)

    async def withdrawals(
        self, declarations: Collection[Marks], at_hand: Collection[Marks] = ()
    ) -> dict[Marks, set[Marks]]:
        """What each withdraws. Once it is known to repeat an event, only copies that are at hand are added."""
        event_ids = {each.event_id for each in declarations if each.event_id}
        namesakes = await self._marks_of(await self._namesakes(event_ids))
        others = {*declarations, *at_hand}.difference(namesakes)
        found = withdrawals([*namesakes, *others])
        # A busy instant has many events, so it is read only for a declaration that repeats none of those above.
        instants = {each.time for each in declarations if not any(map(each.repeats, found[each]))}
        if instants:
            others |= (await self._events_at(instants)).difference(namesakes)
            found = withdrawals([*namesakes, *others])
        return {each: found[each] for each in declarations}

    async def _events_at(self, instants: set[Nanos]) -> set[Marks]:
        found = set[Marks]()
        for some in _in_groups(sorted(instants)):
            ranges = [{"_id": id_range(time, time)} for time in some]
            found.update(await self._marks(_NO_DECLARATION | {"$or": ranges}, BY_TIME))
        return found

    async def _namesakes(self, event_ids: set[str]) -> list[Namesake]:
        found = []
        for some in _in_groups(sorted(event_ids)):
            found += await self._some_namesakes(set(some))
        return found

    async def _some_namesakes(self, event_ids: set[str]) -> list[Namesake]:
        """Of a sender's constant, it gives just enough events to show that it is one."""
        enough = MOST_WITH_ONE_ID + 1
        fields = {"eventID": 1, "errorDeclaration.declarationTime": 1}
        by_id: dict[str, list[Namesake]] = {}
        while event_ids:
            limit, keys = enough * len(event_ids), await self._directory.stored_keys(_keys_of(event_ids))
            documents = await self._find({"keys": {"$in": keys}}, fields, limit)
            read = defaultdict[str, list[Namesake]](list)
            for each in documents:
                event_id = own_event_id(each["eventID"]) or ""
                read[event_id].append(Namesake(each["_id"], event_id, "errorDeclaration" in each))
            by_id |= read
            constants = {each for each in event_ids if len(read[each]) >= enough}
            if len(documents) < limit or not constants:
                break
            event_ids = event_ids - constants  # they have crowded out the others
        return [each for some in by_id.values() for each in some[:enough]]

    async def _find(self, where: Document, fields: Document, limit: int) -> list[Document]:
        options: Document = {"hint": BY_KEY, "limit": limit, "batch_size": limit + 1, "max_time_ms": self._timeout_ms}
        return await self._events.find(where | {"$and": [self._scope]}, fields, **options).to_list()

    async def _marks_of(self, namesakes: Sequence[Namesake]) -> list[Marks]:
        found = []
        for some in _in_groups(namesakes):
            found += await self._marks({"_id": {"$in": [each.stored_id for each in some]}}, BY_TIME)
        return found

    async def _marks(self, where: Document, index: dict[str, int]) -> list[Marks]:
        options: Document = {"hint": index, "batch_size": _AT_A_TIME, "max_time_ms": self._timeout_ms}
        cursor: Any = self._events.find_raw_batches(where | {"$and": [self._scope]}, NOT_NEEDED_TO_READ, **options)
        found = []
        async with cursor:
            async for batch in cursor:
                found += await asyncio.to_thread(_marks_in, batch)
        return found


def _marks_in(batch: bytes) -> list[Marks]:
    return list(map(Marks.of, events_in(batch)))


def _declarations_at(instants: Sequence[Instant]) -> Document:
    times = list(map(nanoseconds, instants))
    dates = list({each.utc for each in instants})
    return {"keys": DECLARATION, "_id": id_range(min(times), max(times)), "eventTime": {"$in": dates}}


def _in_groups(items: Sequence[T]) -> Iterator[Sequence[T]]:
    for start in range(0, len(items), _AT_A_TIME):
        yield items[start : start + _AT_A_TIME]


def _keys_of(event_ids: Iterable[str]) -> list[str]:
    """An eventID that is no URI may be stored as its text, or in the form that JSON gives it."""
    forms = {form for each in event_ids for form in (each, as_uri(each))}
    return [lookup_key(ROLES["eventID"], each) for each in forms]
