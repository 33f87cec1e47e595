"""The distinct values that events hold, in order, a page at a time."""

from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Protocol

from epcis_repo.model.query.event_query import Condition, EventQuery
from epcis_repo.model.query.parameters import EPC_SUBJECTS
from epcis_repo.model.results import Listing
from epcis_repo.store.connection import Document
from epcis_repo.store.events import lookup_keys
from epcis_repo.store.events.serial_keys import IN_EPOCH, PRODUCT, without_epoch
from epcis_repo.store.query.filters import filter_of
from epcis_repo.store.query.rewrite import rewritten
from epcis_repo.store.records.master_data import MasterData
from epcis_repo.store.schema import BY_KEY, EVENTS
from epcis_repo.store.session import Session, visible

_EPC_ROLES = [lookup_keys.ROLES[subject] for subject in EPC_SUBJECTS]
_EACH_KEY: list[Document] = [{"$project": {"keys": 1}}, {"$unwind": "$keys"}]
_AFTER_PRODUCT_KEYS = chr(ord(PRODUCT) + 1)


class ValueCounts(Protocol):
    """Something that has already counted the values of the standard fields, up to some record time."""

    async def counted(self, field: str, after: str, limit: int) -> tuple[Collection[str], datetime]:
        """The next values in order, and the record time before which all events are counted."""


class Values:
    """Lists the values of a field, or the EPCs, that events hold."""

    def __init__(self, session: Session, master_data: MasterData) -> None:
        self._session = session
        self._master_data = master_data
        self._events = session.database[EVENTS]

    async def of_field(
        self, field: str, within: Sequence[Condition], after: str, count: int, counts: ValueCounts | None
    ) -> list[str]:
        """Only the events that `counts` lacks are read. It cannot serve a key whose bound is `within`."""
        counted: Collection[str] = ()
        wanted: Document = {field: {"$gt": after}}
        if counts and not within:
            counted, since = await counts.counted(field, after, count)
            wanted["recordTime"] = {"$gte": since}
        async with self._scope(within) as scope:
            pipeline = [{"$match": {"$and": [*scope, wanted]}}]
            return sorted({*counted, *await self._distinct(pipeline, field, count)})[:count]

    async def epcs(self, within: Sequence[Condition], after: str, size: int) -> Listing[str]:
        """They are taken in the order of their keys, in which each role is one range of the index."""
        found: list[str] = []
        start = _rest_of_key(after)
        async with self._scope(within) as scope:
            while len(found) <= size:
                rests = {key[1:] for role in _EPC_ROLES for key in await self._keys(scope, role, start, size + 1)}
                some = sorted(rests)[: size + 1]
                found += await self._without_repeats(scope, some)
                if len(some) <= size:
                    break
                start = some[-1]
        members = sorted(_plain(rest) for rest in found[:size])
        last = _place_of(found[size - 1]) if len(found) > size else None
        return Listing(list(map(lookup_keys.identifier_of, members)), last)

    async def _without_repeats(self, scope: list[Document], rests: list[str]) -> list[str]:
        """A serial is listed under the first of its keys."""
        plain = {rest: _plain(rest) for rest in rests}
        asked = [role + each for rest, each in plain.items() if rest != each for role in _EPC_ROLES]
        last = rests[-1] if rests else ""
        others = {key for key in await self._session.directory.stored_keys(asked) if str(key)[1:] < last}
        first: dict[str, str] = {}
        if others:
            wanted = {"keys": {"$in": list(others)}}
            pipeline = [{"$match": {"$and": [*scope, wanted]}}, *_EACH_KEY, {"$match": wanted}]
            for rest in sorted(key[1:] for key in await self._distinct(pipeline, "keys", len(others), hint=BY_KEY)):
                first.setdefault(_plain(rest), rest)
        return [rest for rest in rests if first.get(plain[rest], rest) == rest]

    async def _keys(self, scope: list[Document], role: str, start: str, count: int) -> list[str]:
        """An index gives events and not keys. So each read leaves out the known keys, and seeks past their events."""
        low, high = role + start, chr(ord(role) + 1)
        options = {"hint": BY_KEY, "max_time_ms": self._session.timeout_ms}
        found: list[str] = []
        limit = count
        while True:
            unknown = {"$gte": low, "$lt": high, "$nin": [low, *found]}  # with an empty list, MongoDB drops the bounds
            where = {"$and": [*scope, {"keys": {"$elemMatch": unknown}}]}
            events = await self._events.find(where, {"keys": 1}, limit=limit, batch_size=limit, **options).to_list()
            new = {key for each in events for key in each["keys"] if low < key < high}.difference(found)
            found = sorted(new.union(found))[:count]
            if len(events) < limit:
                return found
            if len(found) == count:
                high = found[-1]
            limit = min(2 * len(new) + 1, count)

    @asynccontextmanager
    async def _scope(self, within: Sequence[Condition]) -> AsyncIterator[list[Document]]:
        """The filters for the reads in the block, which fails if a prune overtakes them."""
        async with self._session.translating_errors():
            snapshot = await self._session.snapshot()
            query = await rewritten(EventQuery(tuple(within)), snapshot, self._master_data, self._session.directory)
            yield [visible(snapshot), *map(filter_of, query.conditions)]
            await self._session.raise_if_pruned_since(snapshot)

    async def _distinct(self, pipeline: Sequence[Document], field: str, count: int, **options: Document) -> list[str]:
        pipeline = [*pipeline, {"$group": {"_id": f"${field}"}}, {"$sort": {"_id": 1}}, {"$limit": count}]
        cursor = await self._events.aggregate(pipeline, None, None, None, maxTimeMS=self._session.timeout_ms, **options)
        return [row["_id"] async for row in cursor]


def _plain(rest: str) -> str:
    """A key without its role, and now without its epoch too."""
    return without_epoch(_EPC_ROLES[0] + rest)[1:]


def _place_of(rest: str) -> str:
    """Where a page ends: an identifier, or a key in an epoch without its role."""
    return rest if rest.startswith(IN_EPOCH) else lookup_keys.identifier_of(rest)


def _rest_of_key(place: str) -> str:
    if not place:
        return _AFTER_PRODUCT_KEYS
    return place if place.startswith(IN_EPOCH) else lookup_keys.lookup_key("", place)
