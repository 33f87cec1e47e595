"""Leases, by which one server at a time does a piece of work. One that runs out is free for any server to take."""

from contextlib import suppress
from datetime import timedelta

from bson import ObjectId
from pymongo import ReturnDocument
from pymongo.errors import DuplicateKeyError

from epcis_repo.store.connection import Collection, Document
from epcis_repo.store.coordination.clock import Clock
from epcis_repo.store.coordination.sharing import to_ask_for

LEASE_SECONDS = 5


class Leases:
    """One process's leases on the documents of one collection."""

    def __init__(self, collection: Collection, clock: Clock, seconds: int | None = None) -> None:
        self._collection = collection
        self._clock = clock
        self._length = timedelta(seconds=seconds or LEASE_SECONDS)
        self.mine = {"holder": ObjectId()}

    @property
    def _free(self) -> Document:
        """One that ends much later than a new one would was given by a wrong clock."""
        now = self._clock.now()
        return {"$or": [self.mine, {"lease": {"$not": {"$gte": now, "$lte": now + 2 * self._length}}}]}

    @property
    def renewed(self) -> Document:
        return {**self.mine, "lease": self._clock.now() + self._length}

    async def take(self, name: str, initial: Document) -> Document | None:
        """Takes or renews one, and returns its document, which is made if need be."""
        for _ in range(2):
            found = await self._collection.find_one_and_update(
                {"_id": name, **self._free}, {"$set": self.renewed}, return_document=ReturnDocument.AFTER
            )
            if found or await self._collection.find_one({"_id": name}, {"_id": 1}):
                return found
            with suppress(DuplicateKeyError):
                await self._collection.insert_one({"_id": name, **initial})
        return None

    async def share(self) -> list[Document]:
        """For leases that should be spread over the servers. Renews this server's, and takes or asks for others.

        Returns this server's documents. One that another server has asked for has an `heir`: see `hand_over`.
        """
        me, fields = self.mine["holder"], {"holder": 1, "lease": 1, "heir": 1, "createdAt": 1}
        records = await self._collection.find({}, fields).to_list()
        if any(each.get("holder") != me and self._has_run_out(each) for each in records):
            others = {"holder": {"$ne": me}, **self._free}
            await self._collection.update_many(others, {"$set": self.renewed, "$unset": {"heir": 1}})
        elif asked := to_ask_for({each["_id"]: each.get("heir") or each["holder"] for each in records}, me):
            await self._collection.update_many({"_id": {"$in": asked}, "holder": {"$ne": me}}, {"$set": {"heir": me}})
        elif not any(each["holder"] == me for each in records):
            return []
        await self._collection.update_many(self.mine, {"$set": self.renewed})
        return await self._collection.find(self.mine, fields).to_list()

    def _has_run_out(self, record: Document) -> bool:
        now = self._clock.now()
        return "lease" not in record or not now <= record["lease"] <= now + 2 * self._length

    async def hand_over(self, name: str) -> None:
        """To its heir. If that server has gone, the lease runs out as any other does."""
        change = [{"$set": self.renewed | {"holder": "$heir", "heir": "$$REMOVE"}}]
        await self._collection.update_one({"_id": name, "heir": {"$exists": True}, **self.mine}, change)

    async def release(self) -> None:
        await self._collection.update_many(self.mine, {"$unset": {"holder": 1, "lease": 1, "heir": 1}})
