"""Named records from which any server may make events, and must make each just once.

A server decides on the events, and puts them into the record's outbox. That fails if the outbox has changed since it
began. Any server then captures what is there, which is safe to repeat, and empties the outbox.
"""

from datetime import datetime
from typing import TypeVar

import msgspec
from pymongo import ReturnDocument
from pymongo.errors import DuplicateKeyError

from epcis_repo.model.errors import CaptureLimitError, NoSuchNameError, ValidationError
from epcis_repo.model.messages import quoted
from epcis_repo.store.commit.encoding import MAX_STORED_BYTES
from epcis_repo.store.connection import Document
from epcis_repo.store.coordination.causality import NOTE_CAUSAL_TIME
from epcis_repo.store.records.named_records import NamedRecords
from epcis_repo.store.sharding.probes import LEDGER_SHARD

MOST_RECORDS = 1000  # of one kind in one tenant
_LONGEST_NAME = 100


class WithOutbox(msgspec.Struct, frozen=True, kw_only=True, rename="camel"):
    """What each such record has."""

    name: str
    created_at: datetime
    version: int = 0  # of the outbox
    outbox: bytes | None = None


R = TypeVar("R", bound=WithOutbox)


class OutboxRecords(NamedRecords[R]):
    """Reads after a record's see all that was written before its outbox was changed."""

    noun = "record"

    async def all(self) -> list[R]:
        return await self._find({})

    async def named(self, name: str) -> R:
        record = await self.get(name)
        if record is None:
            raise NoSuchNameError(f"There is no {self.noun} {quoted(name)}.")
        return record

    async def replace_outbox(self, record: R, outbox: bytes | None, **fields: object) -> R | None:
        """None if another has changed it since the record was read."""
        if outbox and len(outbox) > MAX_STORED_BYTES:
            raise CaptureLimitError(f"That is too much for one {self.noun} to store at once. Split it.")
        change = {"$set": {"outbox": outbox, **fields}, "$inc": {"version": 1}, **NOTE_CAUSAL_TIME}
        return await self._change(self._unchanged(record), change)

    async def delete(self, record: R) -> bool:
        """False if its outbox has changed."""
        return await self._delete(self._unchanged(record))

    async def _put(self, name: str, fields: Document, of_a_new_one: Document) -> R:
        if not (0 < len(name) <= _LONGEST_NAME and name.isprintable() and name == name.strip()):
            raise ValidationError(f"A {self.noun}'s name is one line of up to {_LONGEST_NAME} characters.")
        self._session.activity.announce()
        async with self._session.translating_errors(LEDGER_SHARD):
            if await self._collection.count_documents({"_id": {"$ne": name}}) >= MOST_RECORDS:
                raise ValidationError(f"A tenant can have {MOST_RECORDS:,} {self.noun}s. Delete one first.")
        first = {"name": name, "createdAt": self._session.clock.now(), "version": 0, **of_a_new_one}
        while True:
            record = await self._change({"_id": name}, {"$set": fields, "$setOnInsert": first}, upsert=True)
            if record:
                return record

    async def _change(self, wanted: Document, change: Document, upsert: bool = False) -> R | None:
        async with self._session.translating_errors(LEDGER_SHARD):
            try:
                found = await self._collection.find_one_and_update(
                    wanted, change, upsert=upsert, return_document=ReturnDocument.AFTER
                )
            except DuplicateKeyError:
                return None
        return self._record_in(found) if found else None

    def _record_in(self, document: Document) -> R:
        self._session.order.follow(document)
        return super()._record_in(document)

    def _unchanged(self, record: R) -> Document:
        return {"_id": record.name, "createdAt": record.created_at, "version": record.version}
