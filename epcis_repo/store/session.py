"""What every part of the store works through: the database, the ledger, and the turning of failures into our errors."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from pymongo.errors import DocumentTooLarge, ExecutionTimeout

from epcis_repo.model.errors import QueryTooComplexError
from epcis_repo.store.commit.ledger import BEGINNING, Ledger, Snapshot
from epcis_repo.store.connection import Database, Document, driver_errors
from epcis_repo.store.sharding.outages import Outages


@dataclass(frozen=True)
class Session:
    database: Database
    ledger: Ledger
    outages: Outages
    timeout: int  # seconds for one read

    @property
    def timeout_ms(self) -> int:
        return self.timeout * 1000

    @asynccontextmanager
    async def translating_errors(self) -> AsyncIterator[None]:
        async with self.outages.watching():
            with driver_errors():
                try:
                    yield
                except DocumentTooLarge:
                    raise QueryTooComplexError("The query's lists are too long for the database. Split them.") from None
                except ExecutionTimeout:
                    await self.outages.probe()  # waiting for a shard also uses up a query's time
                    raise QueryTooComplexError(
                        f"The query was stopped after {self.timeout} s, since no index narrows it enough. Add a time "
                        "range, a read point or an EPC, which have indexes, or raise --query-timeout."
                    ) from None

    async def snapshot(self) -> Snapshot:
        return (await self.ledger.read()).snapshot


def visible(snapshot: Snapshot) -> Document:
    """A filter for the documents of whole captures."""
    times: Document = {"$lte": snapshot.last}
    if snapshot.hidden:
        times["$nin"] = snapshot.hidden
    if snapshot.first > BEGINNING:
        times["$gte"] = snapshot.first
    return {"recordTime": times}
