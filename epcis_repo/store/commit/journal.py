"""The journal: each unfinished commit, whole, so that any server can finish it."""

from collections.abc import AsyncIterator, Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from bson import ObjectId
from pymongo import DeleteOne

from epcis_repo.store.commit.lanes import new_journal_name
from epcis_repo.store.commit.ledger import REGISTER_WITHIN, PendingCommit, State
from epcis_repo.store.connection import Collection, Document


class JournalPart(NamedTuple):
    """As much of a commit as fits in one record."""

    batches: list[bytes]
    receipts: list[Document]
    versions: Sequence[Document] = ()  # of master data


class JournalGoneError(Exception):
    """Another server has finished the commit and deleted its journal."""


class Journal:
    """The collection of unfinished commits."""

    def __init__(self, collection: Collection) -> None:
        self._collection = collection

    async def write(self, parts: Iterable[JournalPart], begun: datetime, lane: int = 0) -> tuple[ObjectId, int]:
        """Returns the new journal's name and its number of parts."""
        journal, count = new_journal_name(lane), 0
        for part in parts:
            await self._collection.insert_one({"_id": _part_id(journal, count), "begun": begun, **part._asdict()})
            count += 1
        return journal, count

    async def read(self, entry: PendingCommit) -> AsyncIterator[JournalPart]:
        for number in range(entry.parts):
            record = await self._collection.find_one({"_id": _part_id(entry.journal, number)})
            if record is None:
                raise JournalGoneError
            yield JournalPart(record["batches"], record["receipts"], record["versions"])

    async def delete(self, entries: Iterable[PendingCommit]) -> None:
        """One by one, since a router sends a delete of many to every shard."""
        await self._collection.bulk_write([DeleteOne({"_id": each}) for each in _part_ids(entries)], ordered=False)

    async def delete_orphans(self, state: State) -> None:
        """Deletes what a crash left: journals that are not listed, and are too old ever to be."""
        too_old = {"$lt": state.last - 2 * REGISTER_WITHIN}
        await self._collection.delete_many({"begun": too_old, "_id": {"$nin": _part_ids(state.pending.values())}})


def _part_id(journal: ObjectId, number: int) -> bytes:
    return journal.binary + number.to_bytes(4)


def _part_ids(entries: Iterable[PendingCommit]) -> list[bytes]:
    return [_part_id(entry.journal, number) for entry in entries for number in range(entry.parts)]
