"""The latest refused documents. Middleware sends unattended, so nobody may see a refusal when it happens."""

from datetime import datetime, timedelta
from hashlib import sha256

import msgspec
from msgspec.structs import replace
from pymongo import IndexModel

from epcis_repo.model.findings import Finding
from epcis_repo.model.refusals import Refusal
from epcis_repo.store.connection import Document, to_stored
from epcis_repo.store.schema import REFUSALS
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD

KEPT_FOR = timedelta(days=14)
MOST_KEPT = 1000
MOST_KEPT_OF_STRANGERS = 100  # who had no valid key. They are counted apart, so that they cannot push the others out.
_LONGEST_TEXT = 1000
_INDEXES = [IndexModel("at", expireAfterSeconds=int(KEPT_FOR.total_seconds())), IndexModel(["isOfStranger", "at"])]


class Refusals:
    """One tenant's refusals."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._refusals = session.database[REFUSALS]
        self._is_indexed = False

    async def add(self, refusal: Refusal, key_id: str | None) -> None:
        detail = refusal.detail.partition("\n")[0][:_LONGEST_TEXT]
        refusal = replace(refusal, detail=detail, faults=tuple(map(_shortened, refusal.faults)))
        same = refusal.sender, refusal.status, refusal.detail, refusal.faults, refusal.size, refusal.file_name, key_id
        kind = {"isOfStranger": refusal.status == 401}
        fields = {name: value for name, value in to_stored(refusal).items() if name not in ("firstAt", "times")}
        change = {"$set": fields | kind | {"keyID": key_id}, "$min": {"firstAt": refusal.at}, "$inc": {"times": 1}}
        async with self._session.translating_errors(LEDGER_SHARD):
            if not self._is_indexed:
                await self._refusals.create_indexes(_INDEXES)
                self._is_indexed = True
            name = sha256(msgspec.msgpack.encode(same)).digest()[:16]
            if (await self._refusals.update_one({"_id": name}, change, upsert=True)).upserted_id:
                await self._trim(kind, MOST_KEPT_OF_STRANGERS if kind["isOfStranger"] else MOST_KEPT)

    async def _trim(self, kind: Document, most: int) -> None:
        surplus = self._refusals.find(kind, {"_id": 1}, sort=[("at", -1)], skip=most)
        if names := [each["_id"] async for each in surplus]:
            await self._refusals.delete_many({"_id": {"$in": names}})

    async def of_sources(self) -> dict[str, tuple[int, Refusal]]:
        """For each source that has any, how many times it was refused, and the latest. Strangers do not count."""
        recent = {"at": {"$gt": self._session.clock.now() - KEPT_FOR}, "isOfStranger": False}
        totals = {"_id": "$sender.source", "times": {"$sum": "$times"}, "latest": {"$last": "$$ROOT"}}
        pipeline: list[Document] = [
            {"$match": recent | {"sender.source": {"$exists": True}}},
            {"$sort": {"at": 1}},
            {"$group": totals},
        ]
        async with self._session.translating_errors(LEDGER_SHARD):
            found = await (await self._refusals.aggregate(pipeline)).to_list()
        return {each["_id"]: (each["times"], msgspec.convert(each["latest"], Refusal)) for each in found}

    async def latest(
        self, limit: int, key_id: str | None = None, span: tuple[datetime, datetime] | None = None
    ) -> list[Refusal]:
        """With `key_id`, only that key's. With a span, those that began before its end and went on after its start."""
        where: Document = {"at": {"$gt": self._session.clock.now() - KEPT_FOR}, **({"keyID": key_id} if key_id else {})}
        if span:
            where["at"]["$gte"], where["firstAt"] = span[0], {"$lte": span[1]}
        async with self._session.translating_errors(LEDGER_SHARD):
            found = await self._refusals.find(where, sort=[("at", -1)], limit=limit).to_list()
        return msgspec.convert(found, list[Refusal])


def _shortened(fault: Finding) -> Finding:
    texts = {name: getattr(fault, name) for name in ("message", "event_type", "element")}
    return replace(fault, **{name: text and text[:_LONGEST_TEXT] for name, text in texts.items()})
