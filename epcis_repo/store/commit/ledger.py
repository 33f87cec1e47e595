"""The ledger: one document that hands out record times and lists the commits that readers must not see yet.

Every change is one atomic update that takes its time from the database, so any number of servers can share it.
"""

from collections.abc import Collection as Many
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from bson import ObjectId
from pymongo import ReturnDocument
from pymongo.errors import DuplicateKeyError

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.connection import Collection, Document

BEGINNING = datetime(1970, 1, 1, tzinfo=UTC)
LEASE = timedelta(seconds=4)
MAX_PENDING = 1000
# A journal may be registered only this long after it was begun, so one that is older and unlisted can be deleted.
REGISTER_WITHIN = timedelta(hours=1)

MILLISECOND = timedelta(milliseconds=1)
_LEDGER = {"_id": "ledger"}
_LEASE_END = {"$add": ["$$NOW", LEASE // MILLISECOND]}


class Snapshot(NamedTuple):
    """A fixed set of whole captures: those stamped up to `last`, but for the `hidden` ones."""

    last: datetime
    hidden: tuple[datetime, ...]
    links: bool = False  # whether any capture had a Digital Link where an index holds it
    first: datetime = BEGINNING  # what was stamped before this is pruned, or is being

    @property
    def watermark(self) -> datetime:
        return min(self.hidden, default=self.last + MILLISECOND)


@dataclass(frozen=True)
class Entry:
    """An unfinished commit. Its record time is its name: no two commits share one."""

    record_time: datetime
    journal: ObjectId
    parts: int
    abandoned: bool
    needs: frozenset[datetime] | None  # set once all its events are in: the commits that hold some of them


@dataclass(frozen=True)
class State:
    last: datetime
    pending: dict[datetime, Entry]
    latest: datetime  # the record time of the latest commit
    master_data_at: datetime  # and of the latest that changed master data
    links: bool
    first: datetime

    @property
    def snapshot(self) -> Snapshot:
        return Snapshot(self.last, tuple(self.pending), self.links, self.first)

    def ready(self) -> set[datetime]:
        """The largest set of commits that can be shown together with no event of any of them missing."""
        ready = {time: entry.needs for time, entry in self.pending.items() if entry.needs is not None}
        while True:
            unready = self.pending.keys() - ready.keys()
            waiting = [time for time, needs in ready.items() if needs & unready]
            if not waiting:
                return set(ready)
            for time in waiting:
                del ready[time]


class Ledger:
    def __init__(self, meta: Collection) -> None:
        self._meta = meta
        self._durable = Snapshot(BEGINNING, ())

    @property
    def recent_time(self) -> datetime:
        """A value that `last` has had."""
        return self._durable.last

    async def create(self) -> None:
        with suppress(DuplicateKeyError):
            times = dict.fromkeys(("first", "last", "now", "latest", "masterDataAt"), BEGINNING)
            await self._meta.insert_one({**_LEDGER, **times, "links": False, "pending": []})
        await self.tick(())

    async def read(self) -> State:
        """The present state, once it is known that no crash or failover can take it back."""
        state = _state(await self._meta.find_one(_LEDGER))
        if state.snapshot == self._durable:
            return state
        # A plain read can see a write that is not durable yet. An update that changes nothing waits until it is.
        return await self.raise_to(last=self.recent_time)

    async def register(
        self,
        journal: ObjectId,
        parts: int,
        begun: datetime,
        links: bool = False,
        master_data_at: datetime | None = None,
    ) -> Entry | None:
        """Lists a commit and stamps it, in one step.

        None if its journal was begun too long ago, or if master data has changed since `master_data_at`.
        """
        entry = {"recordTime": "$last", "journal": journal, "parts": parts, "lease": _LEASE_END}
        allowed: Document = {
            "last": {"$lt": begun + REGISTER_WITHIN},
            f"pending.{MAX_PENDING - 1}": {"$exists": False},
            "pending.journal": {"$ne": journal},  # in case something on the way repeats the command
        }
        marks: Document = {"latest": "$last", **({"links": True} if links else {})}
        if master_data_at:
            allowed["masterDataAt"], marks["masterDataAt"] = master_data_at, "$last"
        document = await self._meta.find_one_and_update(
            _LEDGER | allowed,
            [
                {"$set": {"now": "$$NOW", "last": {"$max": ["$$NOW", {"$add": ["$last", 1]}]}}},
                {"$set": {"pending": {"$concatArrays": ["$pending", [entry]]}, **marks}},
            ],
            return_document=ReturnDocument.AFTER,
        )
        state = await self.read() if document is None else self._remember(document)
        listed = next((entry for entry in state.pending.values() if entry.journal == journal), None)
        if listed is None and len(state.pending) >= MAX_PENDING:
            raise UnavailableError(f"{MAX_PENDING:,} captures are unfinished, and no more are taken until some end.")
        return listed

    async def tick(self, held: Many[datetime]) -> State:
        """Moves `last` up to the present, so that an idle watermark moves too, and renews the leases of `held`."""
        renewed = {"$mergeObjects": ["$$this", {"lease": _LEASE_END}]}
        each = {"$cond": [{"$in": ["$$this.recordTime", list(held)]}, renewed, "$$this"]}
        pending = {"$map": {"input": "$pending", "in": each}}
        return await self._update(
            [{"$set": {"now": "$$NOW", "last": {"$max": ["$last", "$$NOW"]}, "pending": pending}}]
        )

    async def mark_inserted(self, record_time: datetime, needs: Many[datetime]) -> State:
        update = {"$set": {"pending.$[it].needs": list(needs)}}
        return await self._update(update, array_filters=[{"it.recordTime": record_time}])

    async def publish(self, record_times: Many[datetime]) -> State:
        return await self._update({"$pull": {"pending": {"recordTime": {"$in": list(record_times)}}}})

    async def raise_to(self, **least: object) -> State:
        return await self._update({"$max": least})

    async def _update(self, update: Any, **options: Any) -> State:
        after = ReturnDocument.AFTER
        return self._remember(await self._meta.find_one_and_update(_LEDGER, update, return_document=after, **options))

    def _remember(self, document: Document | None) -> State:
        state = _state(document)
        self._durable = state.snapshot
        return state


def _state(document: Document | None) -> State:
    if document is None:
        raise UnavailableError("The database was dropped while the server ran. Restart the server to begin a new one.")
    now = document["now"]
    entries = [
        Entry(
            entry["recordTime"],
            entry["journal"],
            entry["parts"],
            not now <= entry["lease"] <= now + 2 * LEASE,  # one far ahead was given before the clock was set back
            frozenset(entry["needs"]) if "needs" in entry else None,
        )
        for entry in document["pending"]
    ]
    pending = {entry.record_time: entry for entry in entries}
    return State(
        document["last"], pending, document["latest"], document["masterDataAt"], document["links"], document["first"]
    )
