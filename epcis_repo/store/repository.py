"""The store as the services see it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress

from pymongo.errors import ConnectionFailure, PyMongoError

from epcis_repo.model.errors import SetupError, UnavailableError
from epcis_repo.model.query import EventQuery
from epcis_repo.model.results import Page, Receipt
from epcis_repo.store import layout
from epcis_repo.store.batches import EncodedCapture
from epcis_repo.store.commits import Committer
from epcis_repo.store.connection import Database, address_of, cause_of, connect, driver_errors, open_database
from epcis_repo.store.groups import Groups
from epcis_repo.store.ledger import Ledger
from epcis_repo.store.pages import Pages
from epcis_repo.store.tokens import Tokens
from epcis_repo.store.upkeep import Upkeep

HEALTH_TIMEOUT = 4  # seconds; a little more than the driver takes to give up, since it can name the cause


class Repository:
    def __init__(self, database: Database, groups: Groups, pages: Pages) -> None:
        self._database = database
        self._groups = groups
        self._pages = pages

    async def capture(self, capture: EncodedCapture) -> Receipt:
        """Returns once every event is durable and visible. After an error, all or none of them will appear."""
        with driver_errors():
            capture_id, duplicates = await self._groups.commit(capture)
        return Receipt(capture_id, capture.event_count - duplicates, duplicates)

    async def page(self, query: EventQuery, size: int, token: str | None = None) -> Page:
        with driver_errors():
            return await self._pages.read(query, size, token)

    async def check_health(self) -> None:
        try:
            async with asyncio.timeout(HEALTH_TIMEOUT):
                with driver_errors():
                    await self._database[layout.META].find_one({"_id": "format"}, {"_id": 1})
        except TimeoutError:
            raise UnavailableError(f"The database did not answer within {HEALTH_TIMEOUT} s.") from None


@asynccontextmanager
async def open_repository(uri: str, name: str, query_timeout: int = 30) -> AsyncIterator[Repository]:
    """Makes the database ready, and keeps it in order while the block runs. Raises SetupError."""
    async with aclosing(connect(uri, query_timeout)) as client:
        database = open_database(client, name)
        ledger = Ledger(database[layout.META])
        try:
            token_key = await layout.check_format(database)
            await layout.create_indexes(database)
            await ledger.create()
        except ConnectionFailure as error:
            raise SetupError(f"MongoDB at {address_of(uri)} does not answer: {cause_of(error)}.") from error
        except PyMongoError as error:
            raise SetupError(f"MongoDB at {address_of(uri)} refused to set up {name}: {cause_of(error)}.") from error
        committer = Committer(database, ledger)
        groups, upkeep = Groups(committer), Upkeep(committer)
        ticking = asyncio.create_task(upkeep.run())
        try:
            yield Repository(database, groups, Pages(database[layout.EVENTS], ledger, Tokens(token_key), query_timeout))
        finally:
            ticking.cancel()
            await groups.close()
            await asyncio.wait([ticking])
            with suppress(PyMongoError):  # they are swept later
                await upkeep.delete_finished()
