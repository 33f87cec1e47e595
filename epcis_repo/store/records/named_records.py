"""A small collection of one kind of record, by name."""

from typing import Generic, TypeVar

import msgspec
from pymongo.errors import DuplicateKeyError

from epcis_repo.store.connection import Document, to_stored
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD

T = TypeVar("T")


class NamedRecords(Generic[T]):
    """The base of the small collections."""

    def __init__(self, session: Session, name: str, kind: type[T]) -> None:
        self._session = session
        self._collection = session.database[name]
        self._kind = kind

    async def get(self, name: str) -> T | None:
        return next(iter(await self._find({"_id": name})), None)

    async def _add(self, name: str, record: T) -> bool:
        async with self._session.translating_errors(LEDGER_SHARD):
            try:
                await self._collection.insert_one({"_id": name, **to_stored(record)})
            except DuplicateKeyError:
                return False
        return True

    async def _find(self, wanted: Document, limit: int = 0) -> list[T]:
        async with self._session.translating_errors(LEDGER_SHARD):
            cursor = self._collection.find(wanted, sort=[("_id", 1)], limit=limit)
            return [self._record_in(each) async for each in cursor]

    def _record_in(self, document: Document) -> T:
        return msgspec.convert(document, self._kind)

    async def _delete(self, wanted: Document) -> bool:
        async with self._session.translating_errors(LEDGER_SHARD):
            return (await self._collection.delete_many(wanted)).deleted_count > 0
