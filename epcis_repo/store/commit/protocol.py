"""Commits captures, all or nothing, without transactions: journal, register, insert, publish.

A commit that is registered is only ever rolled forward. Rolling back would delete events that an overlapping
capture has counted as duplicates and acknowledged.
"""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from bson.raw_bson import RawBSONDocument

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit import duplicates
from epcis_repo.store.commit.encoding import stamped
from epcis_repo.store.commit.journal import Journal, JournalPart
from epcis_repo.store.commit.ledger import NO_TERMS, Ledger, PendingCommit, State, Terms
from epcis_repo.store.connection import WRITE_WAIT, Database, Document, insert_new
from epcis_repo.store.events.many_keys import insert_events
from epcis_repo.store.records.master_data import insert_versions
from epcis_repo.store.schema import CAPTURES, EVENTS, JOURNAL, MASTER_DATA

OVERLAP_WAIT = 60  # seconds
_STALE_SECONDS = 2  # after this long with no word from the ledger, another server may have finished our commit
HOLDERS_NOTED = 100


class StaleCommitError(Exception):
    """What a commit was to rest on has changed, so it was not registered."""


@dataclass
class InsertResult:
    """What inserting a commit has found so far."""

    record_time: datetime
    duplicates: list[int] = field(default_factory=list)  # for each batch
    holders: Counter[datetime] = field(default_factory=Counter)  # the other commits that stored them, with how many
    receipt: Document = field(default_factory=dict)  # a filter for the record of one of its captures


class Committer:
    """Takes commits through their steps."""

    def __init__(self, database: Database, ledger: Ledger) -> None:
        self._events = database[EVENTS]
        self._captures = database[CAPTURES]
        self._versions = database[MASTER_DATA]
        self.ledger = ledger
        self.journal = Journal(database[JOURNAL])
        self.held: list[datetime] = []  # the commits that this process is working on, whose leases it renews
        self.finished: list[PendingCommit] = []  # published, with journals still to delete

    async def commit(
        self, parts: Callable[[], Iterable[JournalPart]], terms: Terms = NO_TERMS, lane: int = 0
    ) -> InsertResult:
        """Returns once the commit is durable and visible. Its journal goes in `lane`."""

        async def from_memory() -> AsyncIterator[JournalPart]:
            for part in parts():
                yield part

        entry = None
        while entry is None:
            begun = self.ledger.known.last
            journal, part_count = await self.journal.write(parts(), begun, lane)
            entry = await self.ledger.register(journal, part_count, begun, terms)
            if entry is None and terms.unchanged:
                raise StaleCommitError
        with self.holding(entry):
            result, state = await self.finish(entry, from_memory)
            await self._until_published(entry, state)
        if result.holders and min(result.holders) < self.ledger.known.first:
            raise UnavailableError("Some of its events were stored already, and have just been pruned.")
        return result

    @contextmanager
    def holding(self, entry: PendingCommit) -> Iterator[None]:
        self.held.append(entry.record_time)
        try:
            yield
        finally:
            self.held.remove(entry.record_time)

    async def finish(
        self, entry: PendingCommit, parts: Callable[[], AsyncIterator[JournalPart]]
    ) -> tuple[InsertResult, State]:
        """Inserts a registered commit, and publishes it if it can. It is safe to repeat."""
        while True:
            result = InsertResult(entry.record_time)
            async for part in parts():
                await self.insert(entry, part, result)
            if state := await self.conclude(entry, result):
                return result, state

    async def insert(self, entry: PendingCommit, part: JournalPart, result: InsertResult) -> None:
        counts = [0] * len(part.batches)
        batch_of: dict[bytes, int] = {}
        documents = []
        for number, batch in enumerate(part.batches):
            for stored_id, encoded in stamped(batch, entry.record_time):
                if stored_id in batch_of:  # a document and its resend, in one group
                    counts[number] += 1
                else:
                    batch_of[stored_id] = number
                    documents.append(RawBSONDocument(encoded))
        for stored_id, holder in (await self._store(entry, part, documents)).items():
            if holder != entry.record_time:  # or else a server that is helping this commit has inserted it
                counts[batch_of[stored_id]] += 1
                result.holders[holder] += 1
        result.duplicates += counts
        if part.receipts:
            first = part.receipts[0]
            result.receipt = {"_id": first["_id"], "lane": first.get("lane"), "recordTime": entry.record_time}

    async def _store(
        self, entry: PendingCommit, part: JournalPart, documents: list[RawBSONDocument]
    ) -> dict[bytes, datetime]:
        """Returns the record times of the events that were there already."""
        state = await self.ledger.recent(_STALE_SECONDS, WRITE_WAIT)
        if entry.record_time not in state.pending:  # a write now could bring back what has been pruned since
            return await duplicates.record_times_of(self._events, documents) if documents else {}
        if part.versions:
            await insert_versions(self._versions, part.versions, entry.record_time)
        receipts = [{**receipt, "recordTime": entry.record_time} for receipt in part.receipts]
        present, _ = await asyncio.gather(insert_events(self._events, documents), insert_new(self._captures, receipts))
        if not present:
            return {}
        return await duplicates.settle(self._events, [documents[n] for n in present], entry.record_time, state.first)

    async def conclude(self, entry: PendingCommit, result: InsertResult) -> State | None:
        """Publishes a commit whose events are all in, unless some are hidden in a commit that is still at work.

        None if some have been pruned in the meantime, so that it must be inserted again.
        """
        if not any(result.duplicates):
            return await self._publish([entry])
        state = await self.ledger.read(WRITE_WAIT)
        if entry.record_time not in state.pending:
            return state
        if result.holders and min(result.holders) < state.first:
            return None
        await self._captures.update_one(result.receipt, {"$set": _note_of_duplicates(result)})
        if needs := result.holders.keys() & state.pending.keys():
            return await self.publish_ready(await self.ledger.mark_inserted(entry.record_time, needs))
        return await self._publish([entry])

    async def publish_ready(self, state: State) -> State:
        ready = [state.pending[record_time] for record_time in state.ready()]
        return await self._publish(ready) if ready else state

    async def delete_finished_journals(self) -> None:
        finished, self.finished = self.finished, []
        if finished:
            await self.journal.delete(finished)

    async def _publish(self, entries: list[PendingCommit]) -> State:
        state = await self.ledger.publish([entry.record_time for entry in entries])
        self.finished += entries
        return state

    async def _until_published(self, entry: PendingCommit, state: State) -> None:
        clock = asyncio.get_running_loop().time
        start = clock()
        while entry.record_time in state.pending:
            waited = clock() - start
            if waited > OVERLAP_WAIT:
                raise UnavailableError("The document shares events with another capture, which is still unfinished.")
            await asyncio.sleep(min(0.005 + waited / 4, 0.25))
            state = await self.publish_ready(await self.ledger.read(WRITE_WAIT))


def _note_of_duplicates(result: InsertResult) -> Document:
    """It lets a check tell a duplicate from a loss."""
    return {
        "repeatsInCommit": sum(result.duplicates),
        "repeatsOf": [[holder, count] for holder, count in result.holders.most_common(HOLDERS_NOTED)],
        "completeAt": max([result.record_time, *result.holders]),
    }
