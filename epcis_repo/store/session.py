"""What every part of the store works through: the database, the ledger, and the turning of failures into our errors."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime

from pymongo.errors import DocumentTooLarge, ExecutionTimeout

from epcis_repo.model.errors import QueryTooComplexError, UnavailableError
from epcis_repo.store.commit.leaps import trusted_time
from epcis_repo.store.commit.ledger import BEGINNING, Ledger, Snapshot
from epcis_repo.store.connection import Database, Document, driver_errors
from epcis_repo.store.coordination.activity import Activity
from epcis_repo.store.coordination.causality import CausalOrder
from epcis_repo.store.coordination.clock import Clock
from epcis_repo.store.directory.finding import Directory
from epcis_repo.store.sharding.outages import Outages
from epcis_repo.store.sharding.probes import EVERY_SHARD, LEDGER_SHARD, Needs, ShardProbes

# What a prune has hidden is left untouched for this long, so that readers learn of the prune first.
PRUNE_NOTICE_SECONDS = 1


@dataclass(frozen=True)
class Session:
    """One tenant's database, with its ledger, the clock, and the limit on a read's time."""

    database: Database
    ledger: Ledger
    probes: ShardProbes
    outages: Outages
    clock: Clock
    order: CausalOrder
    timeout: int  # seconds for one read
    activity: Activity
    directory: Directory

    @property
    def timeout_ms(self) -> int:
        return self.timeout * 1000

    @asynccontextmanager
    async def translating_errors(self, needs: Needs = EVERY_SHARD, is_light: bool = False) -> AsyncIterator[None]:
        """The work is given up if one of the shards that it needs is down.

        Work that `is_light` reads only what it returns. If it runs out of time, that is not the asker's fault.
        """
        async with self.outages.watching(needs):
            with driver_errors():
                try:
                    yield
                except DocumentTooLarge:
                    raise QueryTooComplexError("The query's lists are too long for the database. Split them.") from None
                except ExecutionTimeout:
                    await self.probes.check(needs)  # waiting for a shard also uses up a query's time
                    if is_light:
                        raise UnavailableError(f"The database is busy, and took over {self.timeout} s.") from None
                    raise QueryTooComplexError(
                        f"The query was stopped after {self.timeout} s. No index narrows it enough, or the database is "
                        "busy. Add a time range, a read point or an EPC, which have indexes, or raise --query-timeout."
                    ) from None

    async def snapshot(self) -> Snapshot:
        return (await self.ledger.read()).snapshot

    async def recent_snapshot(self) -> Snapshot:
        """For a reader that needs only to know what is pruned. It seldom has to ask the database."""
        async with self.translating_errors(LEDGER_SHARD):
            return (await self.ledger.recent(PRUNE_NOTICE_SECONDS / 2)).snapshot

    async def catch_up_with(self, snapshot: Snapshot) -> None:
        """Makes later reads see all of a snapshot that another server may have taken."""
        if not self.ledger.known.snapshot.includes(snapshot):
            await self.ledger.read()

    async def follow_own_writes(self) -> None:
        """Makes later reads see all that this process has written."""
        await self.order.follow_own_writes(self.database.client)

    async def pruned_since(self, snapshot: Snapshot) -> datetime | None:
        """Ask it after a read. If a prune may have taken some of the snapshot, it gives the earliest time kept."""
        first = (await self.ledger.recent(PRUNE_NOTICE_SECONDS / 2)).first
        return first if first > snapshot.first else None

    async def raise_if_pruned_since(self, snapshot: Snapshot) -> None:
        if await self.pruned_since(snapshot):
            raise UnavailableError("Old captures were deleted while the answer was being worked out. Ask again.")

    async def time_to_delete_by(self) -> datetime:
        """The present, by the slowest clock. While a leap is doubted, it is the time before that leap."""
        async with self.translating_errors(LEDGER_SHARD):
            return min(self.clock.earliest(), trusted_time((await self.ledger.read()).record))


def visible(snapshot: Snapshot) -> Document:
    """A filter for the documents of whole captures."""
    times: Document = {"$lte": snapshot.last}
    if snapshot.hidden:
        times["$nin"] = snapshot.hidden
    if snapshot.first > BEGINNING:
        times["$gte"] = snapshot.first
    return {"recordTime": times}
