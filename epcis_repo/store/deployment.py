"""One MongoDB with all its tenants, which share a connection and have a database each."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    asynccontextmanager,
    contextmanager,
    nullcontext,
    suppress,
)
from datetime import datetime
from functools import partial

from pymongo.errors import ConnectionFailure, PyMongoError

from epcis_repo.concurrency import sleep_unless_cancelled
from epcis_repo.jobs import Job, JobBoard
from epcis_repo.model.access import DEFAULT_TENANT
from epcis_repo.model.errors import SetupError
from epcis_repo.settings import Settings
from epcis_repo.store.commit.recovery import TICK
from epcis_repo.store.connection import Database, address_of, cause_of, connect, is_lone_mongod, open_database
from epcis_repo.store.coordination.activity import Activity
from epcis_repo.store.coordination.causality import CausalOrder, Replication
from epcis_repo.store.coordination.clock import Clock, read_clocks
from epcis_repo.store.coordination.wake_ups import WakeUps
from epcis_repo.store.repository import Repository, repository_in
from epcis_repo.store.schema import FORMAT, LEDGER, META, RESTORE, database_of

WATCH_SECONDS = 3 * TICK  # in which a running server would write to its ledger
_FIRST_LOOKS = 3
_LOOK_EVERY_SECONDS = 5  # at the clocks, and at whether a primary can be replaced


class Deployment:
    """A connection to one MongoDB, which opens its tenants."""

    def __init__(self, stack: AsyncExitStack, uri: str, settings: Settings) -> None:
        self._stack = stack
        self.uri = uri
        self._address = address_of(uri)
        self._settings = settings
        self._client = self._media_client = connect(uri, settings.query_timeout)
        stack.push_async_callback(self._client.close)
        if settings.media_uri:  # it is first asked when a file is
            self._media_client = connect(settings.media_uri, 60)
            stack.push_async_callback(self._media_client.close)
        self._is_lone = False
        self._replication = Replication()
        self.clock = Clock()
        self.job_board = JobBoard()
        self._open: dict[str, Repository] = {}
        self._opening = asyncio.Lock()

    async def connect(self) -> None:
        with self.setting_up():
            self._is_lone = await is_lone_mongod(self._client)
        last_used = None
        with suppress(PyMongoError):  # the work that needs it will say why
            last_used = (await self.database()[META].find_one({"_id": LEDGER}) or {}).get("now")
        for _ in range(_FIRST_LOOKS):  # the first tick cannot be taken back, so it should not rest on one clock
            await self._look(last_used)
            if len(self.clock.readings) > 1:
                break
        self._wake_ups = WakeUps(self.database())
        self._stack.push_async_callback(self._wake_ups.close)
        jobs: dict[str, Job] = {"clocks": self._keep_looking, "wake-ups": self._wake_ups.run}
        await self._stack.enter_async_context(self.job_board.running(DEFAULT_TENANT, jobs))

    def wake(self, tenant: str) -> None:
        """Every server's jobs for that tenant go to work within a second or two."""
        if tenant != DEFAULT_TENANT:
            self._wake_ups.wake(tenant)

    async def _look(self, last_used: datetime | None = None) -> None:
        self.clock.take(await read_clocks(self.database()), last_used)
        await self._replication.look(self._client)

    async def _keep_looking(self) -> None:
        while True:
            await sleep_unless_cancelled(_LOOK_EVERY_SECONDS)
            await self._look()

    def database(self, tenant: str = DEFAULT_TENANT) -> Database:
        name, order = database_of(self._settings.database, tenant), CausalOrder(self._replication)
        return open_database(self._client, name, is_lone=self._is_lone, read_concern=order)

    async def repository(self, tenant: str = DEFAULT_TENANT, *, restoring: bool = False) -> Repository:
        """Opened on first use. Raises SetupError."""
        async with self._opening:
            if tenant not in self._open:
                database, settings = self.database(tenant), self._settings
                with self.setting_up():
                    if not restoring and await database[META].find_one({"_id": RESTORE, "unfinished": True}):
                        raise SetupError(
                            f"A restore into {database.name} is unfinished. Run it again with this release."
                        )
                    media = open_database(self._media_client, database.name) if settings.media_uri else database
                    activity = Activity() if tenant == DEFAULT_TENANT else self._wake_ups.activity_of(tenant)
                    run_jobs = partial(self.job_board.running, tenant)
                    opening = repository_in(database, media, self.clock, activity, settings, run_jobs)
                    self._open[tenant] = await self._stack.enter_async_context(opening)
        return self._open[tenant]

    def opened_for_migration(self, tenant: str) -> AbstractAsyncContextManager[Repository]:
        """None of its background jobs run."""
        database = self.database(tenant)
        return repository_in(
            database, database, self.clock, Activity(), self._settings, lambda _: nullcontext(), is_migrating=True
        )

    async def is_ticking(self, tenant: str, ledger: str = LEDGER) -> bool:
        """Whether another process has the tenant open. It takes a few seconds to tell."""
        meta = self.database(tenant)[META]
        before = await meta.find_one(ledger)
        if before is None:
            return False
        self.wake(tenant)  # a resting server leaves its ledger alone
        await asyncio.sleep(WATCH_SECONDS)
        return await meta.find_one(ledger) != before

    async def tenants(self) -> list[str]:
        return list(dict.fromkeys([DEFAULT_TENANT, *await (await self.repository()).api_key_store.tenants()]))

    async def exists(self) -> bool:
        with self.setting_up():
            return await self.database()[META].find_one({"_id": FORMAT}) is not None

    async def all_databases(self) -> list[str]:
        """Those on this MongoDB that hold a repository, or a tenant of one."""
        with self.setting_up():
            names = sorted(set(await self._client.list_database_names()) - {"admin", "config", "local"})
            ours = {"_id": FORMAT, "tokenKey": {"$exists": True}}
            return [name for name in names if await self._client[name][META].find_one(ours)]

    async def note_media_place(self) -> None:
        """A server's word on whether the media are on another MongoDB."""
        with self.setting_up():
            apart = {"mediaApart": bool(self._settings.media_uri)}
            await self.database()[META].update_one({"_id": FORMAT}, {"$set": apart})

    async def check_media_place(self) -> None:
        if not self._settings.media_uri and await self.database()[META].find_one({"_id": FORMAT, "mediaApart": True}):
            raise SetupError("This repository keeps its media on another MongoDB. Name that with --media-uri.")

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        try:
            yield
        except ConnectionFailure as error:
            raise SetupError(f"MongoDB at {self._address} does not answer: {cause_of(error)}.") from error
        except PyMongoError as error:
            raise SetupError(f"MongoDB at {self._address} could not do the work: {cause_of(error)}.") from error


@asynccontextmanager
async def open_deployment(uri: str, settings: Settings) -> AsyncIterator[Deployment]:
    async with AsyncExitStack() as stack:
        deployment = Deployment(stack, uri, settings)
        await deployment.connect()
        yield deployment
