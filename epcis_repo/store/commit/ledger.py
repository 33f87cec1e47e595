"""The ledger: one document that hands out record times and lists the commits that readers must not see yet.

Every change is one atomic update, so any number of servers can share it. Other modules keep fields of their own in it,
where those must change in the same step as a commit is listed.
"""

from collections.abc import Collection as Many
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from bson import ObjectId
from pymongo.errors import DuplicateKeyError

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.leaps import leaps_after_tick
from epcis_repo.store.connection import WRITE_WAIT, Collection, Document
from epcis_repo.store.coordination.causality import NOTE_CAUSAL_TIME, CausalOrder
from epcis_repo.store.coordination.clock import Clock
from epcis_repo.store.coordination.shared_record import SharedRecord
from epcis_repo.store.schema import LEDGER

BEGINNING = datetime(1970, 1, 1, tzinfo=UTC)
LEASE = timedelta(seconds=4)
MAX_PENDING = 1000
# A journal may be registered only this long after it was begun, so one that is older and unlisted can be deleted.
REGISTER_WITHIN = timedelta(hours=1)
MILLISECOND = timedelta(milliseconds=1)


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
    links: bool
    first: datetime
    record: Document  # the whole document, for the modules that have fields in it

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


class Terms(NamedTuple):
    """What other modules tie to the listing of a commit."""

    unchanged: Document  # it is listed only if these fields of the ledger still have these values
    marks: Document  # fields to set with it, as expressions in which `$last` is its record time


NO_TERMS = Terms({}, {})


class Ledger(SharedRecord[State]):
    """One tenant's ledger."""

    def __init__(self, meta: Collection, clock: Clock, order: CausalOrder) -> None:
        super().__init__(meta, LEDGER, order, State(BEGINNING, {}, BEGINNING, False, BEGINNING, {}))
        self._clock = clock

    async def create(self, other_fields: Document) -> None:
        """Makes it, unless it is there, and reads it."""
        times = dict.fromkeys(("first", "last", "now", "latest"), BEGINNING)
        new = {**self._named, **times, "links": False, "pending": [], "version": 0, **other_fields}
        with suppress(DuplicateKeyError):
            await self._collection.insert_one(new)
        await self.change(NOTE_CAUSAL_TIME)
        await self.tick(())

    async def register(
        self, journal: ObjectId, parts: int, begun: datetime, terms: Terms = NO_TERMS
    ) -> PendingCommit | None:
        """Lists a commit and stamps it, in one step. None if its journal is too old, or its terms are not met."""
        now = self._clock.now()
        allowed = {
            "last": {"$lt": begun + REGISTER_WITHIN},
            f"pending.{MAX_PENDING - 1}": {"$exists": False},
            "pending.journal": {"$ne": journal},  # in case something on the way repeats the command
        }
        stamping = {"last": {"$max": [now, {"$add": ["$last", 1]}]}}
        entry = {"recordTime": "$last", "journal": journal, "parts": parts, "lease": now + LEASE}
        listing = {"latest": "$last", "pending": {"$concatArrays": ["$pending", [entry]]}}
        state = await self.change_if(allowed | terms.unchanged, stamping, listing | terms.marks, wait=WRITE_WAIT)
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
        return await self.change_if({}, {**times, "pending": pending})

    async def mark_inserted(self, record_time: datetime, needs: Many[datetime]) -> State:
        update = {"$set": {"pending.$[it].needs": list(needs)}}
        return await self.change(update, array_filters=[{"it.recordTime": record_time}])

    async def mark_failed(self, record_time: datetime, error: str) -> State:
        update = {"$set": {"pending.$[it].error": error[:300]}}
        return await self.change(update, array_filters=[{"it.recordTime": record_time}])

    async def publish(self, record_times: Many[datetime]) -> State:
        unlisting = {"$pull": {"pending": {"recordTime": {"$in": list(record_times)}}}}
        return await self.change(unlisting | NOTE_CAUSAL_TIME)

    async def raise_to(self, **least: object) -> State:
        return await self.change({"$max": least, **NOTE_CAUSAL_TIME})

    def _parsed(self, document: Document) -> State:
        now = self._clock.now()
        pending = {entry["recordTime"]: _pending_commit(entry, now) for entry in document["pending"]}
        return State(document["last"], pending, document["latest"], document["links"], document["first"], document)


def _pending_commit(entry: Document, now: datetime) -> PendingCommit:
    is_held = now <= entry["lease"] <= now + 2 * LEASE  # one far ahead was given by a wrong clock
    needs = frozenset(entry["needs"]) if "needs" in entry else None
    return PendingCommit(entry["recordTime"], entry["journal"], entry["parts"], not is_held, needs, entry.get("error"))
