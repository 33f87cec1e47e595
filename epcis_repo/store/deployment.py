"""One MongoDB with all its tenants, which share a connection and have a database each."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager

from pymongo.errors import ConnectionFailure, PyMongoError

from epcis_repo.media.store import Media
from epcis_repo.model.access import DEFAULT_TENANT
from epcis_repo.model.errors import SetupError
from epcis_repo.settings import Settings
from epcis_repo.store.connection import Database, address_of, cause_of, connect, open_database
from epcis_repo.store.repository import Repository, repository_in
from epcis_repo.store.schema import META, RESTORE, database_of


class Deployment:
    def __init__(self, stack: AsyncExitStack, uri: str, settings: Settings) -> None:
        self._stack = stack
        self._address = address_of(uri)
        self._settings = settings
        self._client = self._media_client = connect(uri, settings.query_timeout)
        stack.push_async_callback(self._client.close)
        if settings.media_uri:  # it is first asked when a file is
            self._media_client = connect(settings.media_uri, 60)
            stack.push_async_callback(self._media_client.close)
        self._open: dict[str, Repository] = {}
        self._opening = asyncio.Lock()

    def database(self, tenant: str = DEFAULT_TENANT) -> Database:
        return open_database(self._client, database_of(self._settings.database, tenant))

    async def repository(self, tenant: str = DEFAULT_TENANT, *, restoring: bool = False) -> Repository:
        """Opened on first use. Raises SetupError."""
        async with self._opening:
            if tenant not in self._open:
                database, settings = self.database(tenant), self._settings
                with self.setting_up():
                    if not restoring and await database[META].find_one({"_id": RESTORE, "unfinished": True}):
                        raise SetupError(f"A restore into {database.name} is unfinished. Run that restore again.")
                    media = Media(open_database(self._media_client, database.name))
                    self._open[tenant] = await self._stack.enter_async_context(repository_in(database, media, settings))
        return self._open[tenant]

    async def tenants(self) -> list[str]:
        return list(dict.fromkeys([DEFAULT_TENANT, *await (await self.repository()).api_key_store.tenants()]))

    async def exists(self) -> bool:
        with self.setting_up():
            return await self.database()[META].find_one({"_id": "format"}) is not None

    async def note_media_place(self) -> None:
        """A server's word on whether the media are on another MongoDB."""
        with self.setting_up():
            apart = {"mediaApart": bool(self._settings.media_uri)}
            await self.database()[META].update_one({"_id": "format"}, {"$set": apart})

    async def check_media_place(self) -> None:
        if not self._settings.media_uri and await self.database()[META].find_one({"_id": "format", "mediaApart": True}):
            raise SetupError("This repository keeps its media on another MongoDB. Name that with --media-uri.")

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        try:
            yield
        except ConnectionFailure as error:
            raise SetupError(f"MongoDB at {self._address} does not answer: {cause_of(error)}.") from error
        except PyMongoError as error:
            raise SetupError(f"MongoDB at {self._address} refused the work: {cause_of(error)}.") from error


@asynccontextmanager
async def open_deployment(uri: str, settings: Settings) -> AsyncIterator[Deployment]:
    async with AsyncExitStack() as stack:
        yield Deployment(stack, uri, settings)
