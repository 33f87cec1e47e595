"""The list of every combination of type, action, step, disposition and location that some event has."""

from collections.abc import Collection as Many
from collections.abc import Mapping

from epcis_repo.store.connection import Database, Document, insert_new
from epcis_repo.store.events.business_keys import COMBINED, Combination, combination_key, shortened
from epcis_repo.store.schema import COMBINATIONS

_REMEMBERED = 100_000


class Catalogue:
    """One is listed before any event with its key is visible. None is taken off, since a spare one does no harm."""

    def __init__(self, database: Database) -> None:
        self._collection = database[COMBINATIONS]
        self._listed: set[str] = set()

    async def add(self, combinations: Many[Combination]) -> None:
        new = {key: each for each in combinations if (key := combination_key(each)) not in self._listed}
        if new:
            await insert_new(self._collection, list(map(record_of_combination, new.values())))
            if len(self._listed) > _REMEMBERED:
                self._listed.clear()
            self._listed.update(new)

    async def has(self, combination: Combination) -> bool:
        key = combination_key(combination)
        if key not in self._listed and await self._collection.find_one({"_id": key}):
            self._listed.add(key)
        return key in self._listed

    async def keys_of(self, wanted: Mapping[str, Many[str]], limit: int) -> list[str]:
        """The keys of those in which each of these fields has one of its values."""
        where = {name: {"$in": list(map(shortened, values))} for name, values in wanted.items()}
        return [each["_id"] async for each in self._collection.find(where, {"_id": 1}, limit=limit, batch_size=limit)]


def record_of_combination(combination: Combination) -> Document:
    values = zip(COMBINED, combination, strict=True)
    return {
        "_id": combination_key(combination),
        **{name: shortened(value) for name, value in values if value is not None},
    }
