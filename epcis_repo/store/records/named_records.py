"""A small collection of one kind of record, by name."""

from typing import Any, TypeVar

import msgspec
from pymongo.errors import DuplicateKeyError

from epcis_repo.store.connection import Document, to_stored
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD

T = TypeVar("T")


class NamedRecords:
    """The base of the small collections."""

    def __init__(self, session: Session, name: str) -> None:
        self._session = session
        self._collection = session.database[name]

    async def _add(self, name: str, record: Any) -> bool:
        async with self._session.translating_errors(LEDGER_SHARD):
            try:
                await self._collection.insert_one({"_id": name, **to_stored(record)})
            except DuplicateKeyError:
                return False
        return True

    async def _find(self, kind: type[T], wanted: Document, limit: int = 0) -> list[T]:
        async with self._session.translating_errors(LEDGER_SHARD):
            cursor = self._collection.find(wanted, sort=[("_id", 1)], limit=limit)
            return [msgspec.convert(each, kind) async for each in cursor]

    async def _delete(self, wanted: Document) -> bool:
        async with self._session.translating_errors(LEDGER_SHARD):
            return (await self._collection.delete_many(wanted)).deleted_count > 0
