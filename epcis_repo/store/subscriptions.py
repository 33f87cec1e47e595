"""Named queries and subscriptions. Each subscription is run by the one server that holds its lease."""

from datetime import datetime
from typing import Any, TypeVar

import msgspec
from pymongo.errors import DuplicateKeyError

from epcis_repo.model.subscriptions import NamedQuery, Progress, Subscription
from epcis_repo.store.access import Access
from epcis_repo.store.connection import Document, to_stored
from epcis_repo.store.layout import QUERIES, SUBSCRIPTIONS
from epcis_repo.store.leases import Leases

T = TypeVar("T")


class Records:
    """A small collection of one kind of record, by name."""

    def __init__(self, access: Access, name: str) -> None:
        self._access = access
        self._collection = access.database[name]

    async def _add(self, name: str, record: Any) -> bool:
        async with self._access.guarded():
            try:
                await self._collection.insert_one({"_id": name, **to_stored(record)})
            except DuplicateKeyError:
                return False
        return True

    async def _find(self, kind: type[T], wanted: Document, limit: int = 0) -> list[T]:
        async with self._access.guarded():
            cursor = self._collection.find(wanted, sort=[("_id", 1)], limit=limit)
            return [msgspec.convert(each, kind) async for each in cursor]

    async def _delete(self, wanted: Document) -> bool:
        async with self._access.guarded():
            return (await self._collection.delete_many(wanted)).deleted_count > 0


class NamedQueries(Records):
    def __init__(self, access: Access) -> None:
        super().__init__(access, QUERIES)

    async def add(self, query: NamedQuery) -> bool:
        return await self._add(query.name, query)

    async def get(self, name: str) -> NamedQuery | None:
        return next(iter(await self._find(NamedQuery, {"_id": name})), None)

    async def after(self, name: str, limit: int) -> list[NamedQuery]:
        return await self._find(NamedQuery, {"_id": {"$gt": name}}, limit)

    async def delete(self, name: str) -> bool:
        return await self._delete({"_id": name})


class Subscriptions(Records):
    def __init__(self, access: Access) -> None:
        super().__init__(access, SUBSCRIPTIONS)
        self._leases = Leases(self._collection)

    async def add(self, subscription: Subscription) -> bool:
        return await self._add(subscription.id, subscription)

    async def get(self, name: str) -> Subscription | None:
        return next(iter(await self._find(Subscription, {"_id": name})), None)

    async def of_query(self, query_name: str, after: str = "", limit: int = 0) -> list[Subscription]:
        return await self._find(Subscription, {"queryName": query_name, "_id": {"$gt": after}}, limit)

    async def delete(self, name: str) -> bool:
        return await self._delete({"_id": name})

    async def delete_of_query(self, query_name: str) -> None:
        await self._delete({"queryName": query_name})

    async def claim(self) -> set[tuple[str, datetime]]:
        """Renews this server's leases and takes those that have run out. Returns each one's ID and creation time."""
        async with self._access.guarded():
            if not await self._leases.take_all():
                return set()
            cursor = self._collection.find(self._leases.mine, {"createdAt": 1})
            return {(each["_id"], each["createdAt"]) async for each in cursor}

    async def release(self) -> None:
        async with self._access.guarded():
            await self._leases.release()

    async def save(self, subscription: Subscription, progress: Progress) -> bool:
        """False if it has ended, or another server has taken it over."""
        mine = {"_id": subscription.id, "createdAt": subscription.created_at, **self._leases.mine}
        async with self._access.guarded():
            saved = await self._collection.update_one(mine, {"$set": {"progress": to_stored(progress)}})
        return saved.matched_count > 0
