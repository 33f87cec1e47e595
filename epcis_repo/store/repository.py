"""The store as the services see it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress

from pymongo.errors import ConnectionFailure, PyMongoError

from epcis_repo.model.errors import QueryTooComplexError, SetupError
from epcis_repo.model.query import EventQuery
from epcis_repo.model.results import Page, Receipt
from epcis_repo.store import layout
from epcis_repo.store.batches import EncodedCapture
from epcis_repo.store.commits import Committer
from epcis_repo.store.connection import address_of, cause_of, connect, driver_errors, open_database
from epcis_repo.store.groups import Groups
from epcis_repo.store.ledger import Ledger
from epcis_repo.store.outages import Outages
from epcis_repo.store.pages import Pages
from epcis_repo.store.placement import Placement
from epcis_repo.store.shards import is_cluster, shard_events
from epcis_repo.store.tokens import Tokens
from epcis_repo.store.upkeep import Upkeep


class Repository:
    def __init__(self, groups: Groups, pages: Pages, outages: Outages) -> None:
        self._groups = groups
        self._pages = pages
        self._outages = outages

    async def capture(self, capture: EncodedCapture) -> Receipt:
        """Returns once every event is durable and visible. After an error, all or none of them will appear."""
        async with self._outages.watching():
            with driver_errors():
                capture_id, duplicates = await self._groups.commit(capture)
        return Receipt(capture_id, capture.event_count - duplicates, duplicates)

    async def page(self, query: EventQuery, size: int, token: str | None = None) -> Page:
        try:
            async with self._outages.watching():
                with driver_errors():
                    return await self._pages.read(query, size, token)
        except QueryTooComplexError:
            await self._outages.probe()  # waiting for a shard also uses up a query's time
            raise

    async def check_health(self) -> None:
        await self._outages.probe()


@asynccontextmanager
async def open_repository(
    uri: str, name: str, query_timeout: int = 30, *, placement: bool = True
) -> AsyncIterator[Repository]:
    """Makes the database ready, and keeps it in order while the block runs. Raises SetupError."""
    async with aclosing(connect(uri, query_timeout)) as client:
        database = open_database(client, name)
        ledger = Ledger(database[layout.META])
        try:
            token_key = await layout.check_format(database)
            await layout.create_indexes(database)
            await ledger.create()
            cluster = await is_cluster(database)
            may_place = cluster and await shard_events(database)
        except ConnectionFailure as error:
            raise SetupError(f"MongoDB at {address_of(uri)} does not answer: {cause_of(error)}.") from error
        except PyMongoError as error:
            raise SetupError(f"MongoDB at {address_of(uri)} refused to set up {name}: {cause_of(error)}.") from error
        committer = Committer(database, ledger)
        groups, upkeep, outages = Groups(committer), Upkeep(committer), Outages(database)
        chores = [asyncio.create_task(upkeep.run())]
        if cluster:  # elsewhere the driver itself notices a server that is gone
            chores.append(asyncio.create_task(outages.run()))
        if may_place and placement:
            chores.append(asyncio.create_task(Placement(database).run()))
        try:
            yield Repository(groups, Pages(database[layout.EVENTS], ledger, Tokens(token_key), query_timeout), outages)
        finally:
            for chore in chores:
                chore.cancel()
            await groups.close()
            await asyncio.wait(chores)
            with suppress(PyMongoError, TimeoutError):  # they are swept later
                await asyncio.wait_for(upkeep.delete_finished(), 3)
