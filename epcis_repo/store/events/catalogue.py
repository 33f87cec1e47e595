"""What occurs in the events, so that a query seeks only keys that can match.

It lists each combination of type, action, step, disposition and location; each read point and party that a combination
occurs with, called its companions; and each product key.
"""

import asyncio
from collections.abc import Collection as Many
from collections.abc import Iterator, Mapping

from epcis_repo.store.connection import Database, Document, insert_new
from epcis_repo.store.events.business_keys import COMBINED, Context, combination_key, shortened
from epcis_repo.store.events.lookup_keys import LookupKey
from epcis_repo.store.schema import CATALOGUE, COMBINATIONS, COMPANIONS, PRODUCTS

_REMEMBERED = 100_000

Entry = Context | str  # or a product key


class Catalogue:
    """An entry is listed before any event with it is visible. None is taken off, since a spare one does no harm."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._listed: set[Entry] = set()

    async def add(self, entries: Many[Entry]) -> None:
        new = [each for each in entries if each not in self._listed]
        if new:
            await asyncio.gather(*(insert_new(self._database[name], some) for name, some in records_of(new).items()))
            if len(self._listed) > _REMEMBERED:
                self._listed.clear()
            self._listed.update(new)

    async def has(self, entry: Entry) -> bool:
        if entry not in self._listed:
            for name, record in _records_of(entry):
                if not await self._database[name].find_one({"_id": record["_id"]}):
                    return False
            self._listed.add(entry)
        return True

    async def keys_of(self, wanted: Mapping[str, Many[str]], limit: int) -> list[str]:
        """The keys of the combinations in which each of these fields has one of its values."""
        return await self._values(COMBINATIONS, "_id", _having(wanted), limit)

    async def keys_beside(self, companions: Many[str], wanted: Mapping[str, Many[str]], limit: int) -> list[str]:
        """The same, of those that occur with one of these. A key is given for each that it occurs with."""
        return await self._values(COMPANIONS, "key", {"companion": {"$in": list(companions)}, **_having(wanted)}, limit)

    async def product_keys(self, patterns: Many[LookupKey], limit: int) -> list[str]:
        return await self._values(PRODUCTS, "_id", {"_id": {"$in": list(patterns)}}, limit)

    async def _values(self, collection: str, field: str, where: Document, limit: int) -> list[str]:
        cursor = self._database[collection].find(where, {field: 1}, limit=limit, batch_size=limit + 1)
        return [each[field] async for each in cursor]


def records_of(entries: Many[Entry]) -> dict[str, list[Document]]:
    """By their collections."""
    records: dict[str, dict[str, Document]] = {name: {} for name in CATALOGUE}
    for entry in entries:
        for name, record in _records_of(entry):
            records[name][record["_id"]] = record
    return {name: list(some.values()) for name, some in records.items() if some}


def _records_of(entry: Entry) -> Iterator[tuple[str, Document]]:
    if isinstance(entry, str):
        yield PRODUCTS, {"_id": entry}
        return
    combination, companions = entry
    key, values = combination_key(combination), zip(COMBINED, combination, strict=True)
    fields = {name: shortened(value) for name, value in values if value is not None}
    yield COMBINATIONS, {"_id": key, **fields}
    for companion in companions:
        yield COMPANIONS, {"_id": f"{key} {companion}", "key": key, "companion": companion, **fields}


def _having(wanted: Mapping[str, Many[str]]) -> Document:
    return {name: {"$in": list(map(shortened, values))} for name, values in wanted.items()}
