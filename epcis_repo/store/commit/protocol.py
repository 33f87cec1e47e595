"""Commits captures, all or nothing, without transactions: journal, register, insert, publish.

A commit that is registered is only ever rolled forward. Rolling back would delete events that an overlapping
capture has counted as duplicates and acknowledged.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from bson.raw_bson import RawBSONDocument

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.encoding import stamped
from epcis_repo.store.commit.journal import Journal, Part
from epcis_repo.store.commit.ledger import Entry, Ledger, State
from epcis_repo.store.connection import Database, insert_new
from epcis_repo.store.master_data import insert_versions
from epcis_repo.store.schema import BY_TIME, CAPTURES, EVENTS, JOURNAL, MASTER_DATA

OVERLAP_WAIT = 60  # seconds


class OvertakenError(Exception):
    """Master data has changed since a commit's own changes were worked out, so it was not registered."""


@dataclass
class InsertResult:
    """What inserting a commit has found so far."""

    duplicates: list[int] = field(default_factory=list)  # for each batch
    holders: set[datetime] = field(default_factory=set)  # the other commits that stored them
    receipt: object = None  # the _id of one of its captures


class Committer:
    def __init__(self, database: Database, ledger: Ledger) -> None:
        self._events = database[EVENTS]
        self._captures = database[CAPTURES]
        self._versions = database[MASTER_DATA]
        self.ledger = ledger
        self.journal = Journal(database[JOURNAL])
        self.held: list[datetime] = []  # the commits that this process is working on, whose leases it renews
        self.finished: list[Entry] = []  # published, with journals still to delete

    async def commit(
        self, parts: Callable[[], Iterable[Part]], links: bool = False, unchanged: Mapping[str, object] | None = None
    ) -> InsertResult:
        """Returns once the commit is durable and visible. `unchanged` is as for `Ledger.register`."""

        async def from_memory() -> AsyncIterator[Part]:
            for part in parts():
                yield part

        entry = None
        while entry is None:
            begun = self.ledger.known.last
            entry = await self.ledger.register(*await self.journal.write(parts(), begun), begun, links, unchanged)
            if entry is None and unchanged:
                raise OvertakenError
        with self.holding(entry):
            result, state = await self.finish(entry, from_memory)
            await self._until_published(entry, state)
        if result.holders and min(result.holders) < self.ledger.known.first:
            raise UnavailableError("Some of its events were stored already, and have just been pruned.")
        return result

    @contextmanager
    def holding(self, entry: Entry) -> Iterator[None]:
        self.held.append(entry.record_time)
        try:
            yield
        finally:
            self.held.remove(entry.record_time)

    async def insert(self, entry: Entry, part: Part, tally: InsertResult) -> None:
        duplicates = [0] * len(part.batches)
        batch_of: dict[bytes, int] = {}
        documents = []
        for number, batch in enumerate(part.batches):
            for event_id, encoded in stamped(batch, entry.record_time):
                if event_id in batch_of:  # a document and its resend, in one group
                    duplicates[number] += 1
                else:
                    batch_of[event_id] = number
                    documents.append(RawBSONDocument(encoded))
        if part.versions:
            await insert_versions(self._versions, part.versions, entry.record_time)
        receipts = [{**receipt, "recordTime": entry.record_time} for receipt in part.receipts]
        present, _ = await asyncio.gather(insert_new(self._events, documents), insert_new(self._captures, receipts))
        if present:
            ids = list(batch_of)
            # Those with this commit's own time were inserted by a server that is helping it.
            others = {"_id": {"$in": [ids[index] for index in present]}, "recordTime": {"$ne": entry.record_time}}
            async for stored in self._events.find(others, {"recordTime": 1}, hint=BY_TIME, batch_size=len(ids) + 1):
                duplicates[batch_of[stored["_id"]]] += 1
                tally.holders.add(stored["recordTime"])
        tally.duplicates += duplicates
        tally.receipt = receipts[0]["_id"] if receipts else tally.receipt

    async def conclude(self, entry: Entry, tally: InsertResult) -> State:
        """Publishes a commit whose events are all in, unless some are hidden in a commit that is still at work."""
        if repeats := sum(tally.duplicates):  # so that a check can tell a duplicate from a loss
            await self._captures.update_one({"_id": tally.receipt}, {"$set": {"repeatsInCommit": repeats}})
        holders = tally.holders
        needs = holders.intersection((await self.ledger.read()).pending) if holders else None
        if needs:
            return await self.publish_ready(await self.ledger.mark_inserted(entry.record_time, needs))
        return await self._publish([entry])

    async def publish_ready(self, state: State) -> State:
        ready = [state.pending[record_time] for record_time in state.ready()]
        return await self._publish(ready) if ready else state

    async def _publish(self, entries: list[Entry]) -> State:
        state = await self.ledger.publish([entry.record_time for entry in entries])
        self.finished += entries
        return state

    async def _until_published(self, entry: Entry, state: State) -> None:
        clock = asyncio.get_running_loop().time
        start = clock()
        while entry.record_time in state.pending:
            waited = clock() - start
            if waited > OVERLAP_WAIT:
                raise UnavailableError("The document shares events with another capture, which is still unfinished.")
            await asyncio.sleep(min(0.005 + waited / 4, 0.25))
            state = await self.publish_ready(await self.ledger.read())
