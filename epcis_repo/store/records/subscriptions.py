"""Named queries and subscriptions. Each subscription is run by the one server that holds its lease."""

from datetime import datetime
from typing import NamedTuple

from epcis_repo.model.query.subscriptions import NamedQuery, Progress, Subscription
from epcis_repo.store.connection import Document, to_stored
from epcis_repo.store.coordination.leases import Leases
from epcis_repo.store.records.named_records import NamedRecords
from epcis_repo.store.schema import QUERIES, SUBSCRIPTIONS
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD

Key = tuple[str, datetime]  # a subscription's ID and creation time, since an ID can be used again


class Share(NamedTuple):
    """One server's subscriptions."""

    held: set[Key]
    leaving: set[Key]  # those of them that another server has asked for


class NamedQueryStore(NamedRecords[NamedQuery]):
    """The stored named queries."""

    def __init__(self, session: Session) -> None:
        super().__init__(session, QUERIES, NamedQuery)

    async def add(self, query: NamedQuery) -> bool:
        return await self._add(query.name, query)

    async def after(self, name: str, limit: int, owner: str | None = None) -> list[NamedQuery]:
        return await self._find({"_id": {"$gt": name}, **_of(owner)}, limit)

    async def delete(self, name: str) -> bool:
        return await self._delete({"_id": name})


class SubscriptionStore(NamedRecords[Subscription]):
    """The stored subscriptions, with their leases."""

    def __init__(self, session: Session) -> None:
        super().__init__(session, SUBSCRIPTIONS, Subscription)
        self._leases = Leases(self._collection, session.clock)

    async def add(self, subscription: Subscription) -> bool:
        self._session.activity.announce()
        return await self._add(subscription.id, subscription)

    async def of_query(self, query_name: str, after: str, limit: int, owner: str | None = None) -> list[Subscription]:
        return await self._find({"queryName": query_name, "_id": {"$gt": after}, **_of(owner)}, limit)

    async def delete(self, name: str) -> bool:
        return await self._delete({"_id": name})

    async def failing_first(self, limit: int) -> list[Subscription]:
        failing = await self._find({"progress.lastError": {"$ne": None}}, limit)
        return (failing + await self._find({"progress.lastError": None}, limit))[:limit]

    async def delete_of_query(self, query_name: str) -> None:
        await self._delete({"queryName": query_name})

    async def delete_of_key(self, key_id: str) -> None:
        await self._delete({"owner": key_id})

    async def slowest(self) -> datetime | None:
        """The record time that all those which deliver on capture, or are in a run, have reached."""
        at_work = {"$or": [{"controls.schedule": None}, {"progress.until": {"$ne": None}}]}
        async with self._session.translating_errors(LEDGER_SHARD):
            found = await self._collection.find_one(at_work, sort=[("progress.since", 1)])
        return found["progress"]["since"] if found else None

    async def claim(self) -> Share:
        """Renews this server's leases, takes those that have run out, and asks a busier server for some of its own."""
        async with self._session.translating_errors(LEDGER_SHARD):
            is_leaving = {(each["_id"], each["createdAt"]): "heir" in each for each in await self._leases.share()}
        return Share(set(is_leaving), {key for key in is_leaving if is_leaving[key]})

    async def hand_over(self, name: str) -> None:
        async with self._session.translating_errors(LEDGER_SHARD):
            await self._leases.hand_over(name)

    async def release(self) -> None:
        async with self._session.translating_errors(LEDGER_SHARD):
            await self._leases.release()
        self._session.activity.announce()

    async def save(self, subscription: Subscription, progress: Progress) -> bool:
        """False if it has ended, or another server has taken it over. It renews the lease, which lapses in a rest."""
        self._session.activity.note()
        mine = {"_id": subscription.id, "createdAt": subscription.created_at, **self._leases.mine}
        async with self._session.translating_errors(LEDGER_SHARD):
            change = {"$set": {"progress": to_stored(progress), **self._leases.renewed}}
            saved = await self._collection.update_one(mine, change)
        return saved.matched_count > 0


def _of(owner: str | None) -> Document:
    return {"owner": owner} if owner else {}
