"""The ledger: one document that hands out record times and lists the commits that readers must not see yet.

Every change is one atomic update, so any number of servers can share it.
"""

import math
import time
from collections.abc import Collection as Many
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from bson import ObjectId
from pymongo import ReturnDocument
from pymongo.errors import DuplicateKeyError, ExecutionTimeout
from pymongo.read_concern import ReadConcern

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit import keying
from epcis_repo.store.commit.keying import Keying
from epcis_repo.store.commit.leaps import leaps_after_tick, trusted_time
from epcis_repo.store.connection import JOURNALLED, WRITE_WAIT, Collection, Document
from epcis_repo.store.coordination.causality import NOTE_CAUSAL_TIME, CausalOrder
from epcis_repo.store.coordination.clock import Clock
from epcis_repo.store.events.business_keys import FIRST_EPOCH

BEGINNING = datetime(1970, 1, 1, tzinfo=UTC)
LEASE = timedelta(seconds=4)
MAX_PENDING = 1000
# A journal may be registered only this long after it was begun, so one that is older and unlisted can be deleted.
REGISTER_WITHIN = timedelta(hours=1)
# A primary that has taken a majority's write is taken to be the primary for this long. An election takes about 10 s.
PRIMARY_TRUSTED_SECONDS = 2
_READ_WAIT = 3  # seconds, for a majority
# What a prune has hidden is left untouched for this long, so that readers learn of the prune first.
PRUNE_NOTICE_SECONDS = 1
# A commit may be registered on condition that one of these fields has not changed.
MASTER_DATA_AT, CLAIM_EPOCH = "masterDataAt", "claimEpoch"

MILLISECOND = timedelta(milliseconds=1)
_LEDGER = {"_id": "ledger"}
_NEXT_VERSION = {"version": {"$add": ["$version", 1]}}


class Snapshot(NamedTuple):
    """A fixed set of whole captures: those stamped up to `last`, but for the `hidden` ones."""

    last: datetime
    hidden: tuple[datetime, ...]
    links: bool = False  # whether any capture had a Digital Link where an index holds it
    first: datetime = BEGINNING  # what was stamped before this is pruned, or is being

    @property
    def watermark(self) -> datetime:
        return min(self.hidden, default=self.last + MILLISECOND)

    def includes(self, earlier: "Snapshot") -> bool:
        """Whether every commit that `earlier` shows had been published by the time of this one."""
        return self.last >= earlier.last and all(each > earlier.last or each in earlier.hidden for each in self.hidden)


@dataclass(frozen=True)
class PendingCommit:
    """An unfinished commit. Its record time is its name: no two commits share one."""

    record_time: datetime
    journal: ObjectId
    parts: int
    abandoned: bool
    needs: frozenset[datetime] | None  # set once all its events are in: the commits that hold some of them
    error: str | None = None  # why the latest try to recover it failed


@dataclass(frozen=True)
class State:
    """The ledger as it was at one moment."""

    last: datetime
    pending: dict[datetime, PendingCommit]
    latest: datetime  # the record time of the latest commit
    master_data_at: datetime  # and of the latest that changed master data
    links: bool
    first: datetime
    version: int  # it counts the changes
    claim_epoch: int
    trusted_time: datetime  # the latest that deleting may go by
    keying: Keying

    @property
    def snapshot(self) -> Snapshot:
        return Snapshot(self.last, tuple(self.pending), self.links, self.first)

    def ready(self) -> set[datetime]:
        """The largest set of commits that can be shown together with no event of any of them missing."""
        ready = {stamp: entry.needs for stamp, entry in self.pending.items() if entry.needs is not None}
        while True:
            unready = self.pending.keys() - ready.keys()
            waiting = [stamp for stamp, needs in ready.items() if needs & unready]
            if not waiting:
                return set(ready)
            for stamp in waiting:
                del ready[stamp]


class Ledger:
    """Reads and changes one tenant's ledger. Whatever is read after it sees all that it has shown."""

    def __init__(self, meta: Collection, clock: Clock, order: CausalOrder) -> None:
        self._meta = meta.with_options(read_concern=ReadConcern("majority"))
        self._linearizable = meta.with_options(read_concern=ReadConcern("linearizable"))
        self._is_lone = meta.write_concern == JOURNALLED
        self._written_version = 0  # the latest that a write of ours has returned, and so is durable
        self._clock = clock
        self._order = order
        # The latest that this process has seen.
        self.known = State(BEGINNING, {}, BEGINNING, BEGINNING, False, BEGINNING, 0, 0, BEGINNING, Keying())
        # By the monotonic clock: when `known` came, a moment at which it was not out of date yet, and one at which
        # its primary was the primary.
        self._came_at = self._fresh_at = self._confirmed_at = -math.inf

    async def create(self) -> None:
        with suppress(DuplicateKeyError):
            times = dict.fromkeys(("first", "last", "now", "latest", MASTER_DATA_AT), BEGINNING)
            await self._meta.insert_one({**_LEDGER, **times, "links": False, "pending": []})
        lacking = {**_LEDGER, "keying": {"$exists": False}}
        await self._meta.update_one(lacking, {"$set": {"keying": keying.first_record(BEGINNING)}})
        await self._update({"$max": {CLAIM_EPOCH: 0}, **NOTE_CAUSAL_TIME})
        await self.tick(())

    async def read(self, wait: int = _READ_WAIT) -> State:
        """The present state, which no failover can take back. A capture waits as long here as for its writes."""
        asked_at, version = time.monotonic(), self.known.version
        document = await self._meta.find_one(_LEDGER)
        if self._is_lone and document and document["version"] > self._written_version:
            # A lone mongod shows a write before it is journalled. An update that changes nothing waits until it is.
            return self._written(await self._meta.find_one_and_update(_LEDGER, {"$max": {"version": 0}}), asked_at)
        is_trusted = time.monotonic() - self._confirmed_at < PRIMARY_TRUSTED_SECONDS
        if self._order.replication.can_fail_over and not (is_trusted and document and document["version"] >= version):
            try:
                document = await self._linearizable.find_one(_LEDGER, max_time_ms=wait * 1000)
            except ExecutionTimeout:
                raise UnavailableError(f"A majority of the database's members has not answered in {wait} s.") from None
            self._confirmed_at = max(self._confirmed_at, asked_at)
        return self._remember(document, asked_at)

    async def recent(self, seconds: float, wait: int = _READ_WAIT) -> State:
        """A state that was the present one at most that long ago."""
        return self.known if time.monotonic() - self._fresh_at < seconds else await self.read(wait)

    async def register(
        self,
        journal: ObjectId,
        parts: int,
        begun: datetime,
        links: bool = False,
        unchanged: Mapping[str, object] | None = None,
        key_epoch: int = FIRST_EPOCH,
    ) -> PendingCommit | None:
        """Lists a commit and stamps it, in one step.

        None if its journal was begun too long ago, or if a field in `unchanged` no longer has that value.
        """
        now, unchanged, asked_at = self._clock.now(), unchanged or {}, time.monotonic()
        entry = {"recordTime": "$last", "journal": journal, "parts": parts, "lease": now + LEASE}
        allowed: Document = {
            "last": {"$lt": begun + REGISTER_WITHIN},
            f"pending.{MAX_PENDING - 1}": {"$exists": False},
            "pending.journal": {"$ne": journal},  # in case something on the way repeats the command
        }
        marks: Document = {"latest": "$last", "pending": {"$concatArrays": ["$pending", [entry]]}}
        marks |= keying.registering(key_epoch)
        if links:
            marks["links"] = True
        if MASTER_DATA_AT in unchanged:
            marks[MASTER_DATA_AT] = "$last"
        document = await self._meta.find_one_and_update(
            {**_LEDGER, **allowed, **unchanged},
            [{"$set": {"last": {"$max": [now, {"$add": ["$last", 1]}]}, **_NEXT_VERSION}}, {"$set": marks}],
            return_document=ReturnDocument.AFTER,
        )
        state = await self.read(WRITE_WAIT) if document is None else self._written(document, asked_at)
        listed = next((entry for entry in state.pending.values() if entry.journal == journal), None)
        if listed is None and len(state.pending) >= MAX_PENDING:
            raise UnavailableError(f"{MAX_PENDING:,} captures are unfinished, and no more are taken until some end.")
        return listed

    async def tick(self, held: Many[datetime]) -> State:
        """Moves `last` up to the present, so that an idle watermark moves too, and renews the leases of `held`."""
        now = self._clock.now()
        renewed = {"$mergeObjects": ["$$this", {"lease": now + LEASE}]}
        each = {"$cond": [{"$in": ["$$this.recordTime", list(held)]}, renewed, "$$this"]}
        pending = {"$map": {"input": "$pending", "in": each}}
        times = {"now": now, "last": {"$max": [now, "$last"]}, "leaps": leaps_after_tick(now)}
        return await self._update([{"$set": {**times, "pending": pending, **_NEXT_VERSION}}])

    async def mark_inserted(self, record_time: datetime, needs: Many[datetime]) -> State:
        update = {"$set": {"pending.$[it].needs": list(needs)}}
        return await self._update(update, array_filters=[{"it.recordTime": record_time}])

    async def mark_failed(self, record_time: datetime, error: str) -> State:
        update = {"$set": {"pending.$[it].error": error[:300]}}
        return await self._update(update, array_filters=[{"it.recordTime": record_time}])

    async def publish(self, record_times: Many[datetime]) -> State:
        return await self._update(
            {"$pull": {"pending": {"recordTime": {"$in": list(record_times)}}}, **NOTE_CAUSAL_TIME}
        )

    async def raise_to(self, **least: object) -> State:
        return await self._update({"$max": least, **NOTE_CAUSAL_TIME})

    async def end_claim_epoch(self) -> State:
        return await self._update({"$inc": {CLAIM_EPOCH: 1}})

    async def change_keying(self, expected: Document, fields: Document) -> State:
        """It changes nothing unless the ledger is as `expected`. Later reads see the keys that were written before."""
        asked_at, update = time.monotonic(), [{"$set": {**fields, **_NEXT_VERSION}}]
        await self._update(NOTE_CAUSAL_TIME)  # notes the cluster time, which an update by pipeline cannot do
        document = await self._meta.find_one_and_update(
            _LEDGER | expected, update, return_document=ReturnDocument.AFTER
        )
        return await self.read() if document is None else self._written(document, asked_at)

    async def _update(self, update: Any, **options: Any) -> State:
        if isinstance(update, dict):
            update = update | {"$inc": {**update.get("$inc", {}), "version": 1}}
        asked_at, after = time.monotonic(), ReturnDocument.AFTER
        document = await self._meta.find_one_and_update(_LEDGER, update, return_document=after, **options)
        return self._written(document, asked_at)

    def _written(self, document: Document | None, asked_at: float) -> State:
        self._confirmed_at = max(self._confirmed_at, asked_at)
        state = self._remember(document, asked_at)
        self._written_version = max(self._written_version, state.version)
        return state

    def _remember(self, document: Document | None, asked_at: float) -> State:
        if document is None:
            raise UnavailableError("The database was dropped while the server ran. Restart the server to begin anew.")
        state = _state(document, self._clock.now())
        self._order.follow(document)
        if state.version >= self.known.version or asked_at > self._came_at:  # replies can overtake each other
            self.known, self._came_at = state, time.monotonic()
        self._fresh_at = max(self._fresh_at, asked_at)
        return state


def _state(document: Document, now: datetime) -> State:
    entries = [
        PendingCommit(
            entry["recordTime"],
            entry["journal"],
            entry["parts"],
            not now <= entry["lease"] <= now + 2 * LEASE,  # one far ahead was given by a wrong clock
            frozenset(entry["needs"]) if "needs" in entry else None,
            entry.get("error"),
        )
        for entry in document["pending"]
    ]
    return State(
        document["last"],
        {entry.record_time: entry for entry in entries},
        document["latest"],
        document[MASTER_DATA_AT],
        document["links"],
        document["first"],
        document["version"],
        document[CLAIM_EPOCH],
        trusted_time(document),
        keying.keying_of(document),
    )
