"""Puts the services together: those that a server's tenants share, each tenant's own, and each caller's view."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from epcis_repo.concurrency import being_cancelled, in_background, rest
from epcis_repo.discovery.publisher import Publishing, Signer
from epcis_repo.discovery.service import Discovery
from epcis_repo.formats.documents import Rendering
from epcis_repo.media.store import Media
from epcis_repo.model.access import DEFAULT_TENANT, Caller
from epcis_repo.model.errors import SetupError, UnavailableError
from epcis_repo.model.results import Lags
from epcis_repo.operations.retention import retain
from epcis_repo.operations.status import lags_of, overview_of
from epcis_repo.sensors.positions import Locator
from epcis_repo.sensors.rollup_builder import RollupBuilder
from epcis_repo.sensors.service import Sensors
from epcis_repo.services.api_keys import Keyring
from epcis_repo.services.capture.parsing import load_schemas
from epcis_repo.services.capture.service import Capture
from epcis_repo.services.capture.uploads import spool_directory
from epcis_repo.services.query.rendering import query_document
from epcis_repo.services.query.service import Queries
from epcis_repo.services.subscriptions.destination_policy import DestinationPolicy
from epcis_repo.services.subscriptions.dispatcher import Dispatcher
from epcis_repo.services.subscriptions.service import Subscriptions
from epcis_repo.services.subscriptions.webhooks import Webhooks
from epcis_repo.services.workers import Workers
from epcis_repo.settings import MIB, Settings
from epcis_repo.store.commit.capture_jobs import CaptureJobs
from epcis_repo.store.deployment import Deployment, open_deployment
from epcis_repo.store.disk_space import DiskSpace
from epcis_repo.store.query.pages import StoredPage
from epcis_repo.store.repository import Repository
from epcis_repo.tracing.store import EventRecords

_LOOK_FOR_TENANTS_EVERY = 3  # seconds

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Services:
    """One caller's. Its bound holds in `queries`, `subscriptions` and `sensors`; the routes guard the rest."""

    caller: Caller
    capture: Capture
    jobs: CaptureJobs
    queries: Queries
    query_document: Callable[[StoredPage, Rendering, str], Awaitable[bytes]]
    subscriptions: Subscriptions
    sensors: Sensors
    locator: Callable[[EventRecords], Locator]
    media: Media
    discovery: Discovery | None
    overview: Callable[[], Awaitable[dict[str, Any]]]


class Tenants:
    """All of one server."""

    def __init__(self, stack: AsyncExitStack, deployment: Deployment, home: Repository, settings: Settings) -> None:
        self._stack = stack
        self._deployment = deployment
        self._settings = settings
        self._spool = stack.enter_context(spool_directory())
        warm_up = partial(load_schemas, settings.schema_dir)
        self._workers = stack.enter_context(closing(Workers(settings.worker_count, warm_up)))
        self._policy = DestinationPolicy(settings.private_destinations or settings.is_on_loopback)
        self._webhooks = Webhooks(self._policy, settings.prefixes)
        stack.push_async_callback(self._webhooks.aclose)
        self._running: dict[str, tuple[Repository, Dispatcher]] = {}
        self._starting = asyncio.Lock()
        self._views: dict[str | None, Services] = {}
        self.keyring = Keyring(home.api_key_store, settings.open or settings.is_on_loopback)
        self.disk_space = DiskSpace(home.access.database, settings.min_free_mib * MIB)
        self.check_health = home.check_health

    async def services(self, caller: Caller) -> Services:
        if caller.key_id not in self._views:
            try:
                self._views[caller.key_id] = self._view(caller, *await self.start(caller.tenant))
            except SetupError as error:
                raise UnavailableError(str(error)) from error
        return self._views[caller.key_id]

    async def lags(self) -> dict[str, Lags]:
        return {tenant: await lags_of(repository) for tenant, (repository, _) in list(self._running.items())}

    async def start(self, tenant: str) -> tuple[Repository, Dispatcher]:
        """Opens a tenant, and starts the work behind its watermark."""
        async with self._starting:
            if tenant not in self._running:
                repository, settings = await self._deployment.repository(tenant), self._settings
                queries = Queries(repository, settings)
                signer = (
                    Signer.load(settings.publish_key) if settings.publish_key and tenant == DEFAULT_TENANT else None
                )
                if settings.discovery and tenant == DEFAULT_TENANT:
                    await repository.discovery.prepare()
                dispatcher = Dispatcher(repository, queries, self._webhooks, self.keyring)
                work = [dispatcher.run(), retain(repository, settings.retention_days)]
                if signer and settings.publish_to:
                    work.append(Publishing(repository, queries, settings.publish_to, signer).run())
                if not settings.no_rollups:
                    work.append(RollupBuilder(repository, self._workers, settings.expiry).run())
                await self._stack.enter_async_context(in_background(*work))
                self._running[tenant] = repository, dispatcher
        return self._running[tenant]

    async def start_all(self) -> None:
        """Runs until it is cancelled. A tenant's subscriptions and recovery must not wait for its first request."""
        complaints: set[str] = set()
        while not being_cancelled():
            with suppress(UnavailableError):  # the upkeep reports it
                for tenant in await self.keyring.tenants():
                    try:
                        await self.start(tenant)
                    except SetupError as error:
                        if str(error) not in complaints:
                            log.warning("The tenant %s is not served: %s", tenant, error)
                        complaints.add(str(error))
            await rest(_LOOK_FOR_TENANTS_EVERY)

    def _view(self, caller: Caller, repository: Repository, dispatcher: Dispatcher) -> Services:
        settings = self._settings
        queries = Queries(repository, settings, caller.bound)
        discovers = settings.discovery and caller.tenant == DEFAULT_TENANT
        return Services(
            caller,
            Capture(repository, self._workers, self._spool),
            repository.jobs,
            queries,
            partial(query_document, self._workers),
            Subscriptions(repository, queries, self._policy, dispatcher.changed, caller, self.keyring),
            Sensors(repository, settings.expiry, settings.max_read_events, caller.bound),
            partial(Locator, repository),
            repository.media,
            Discovery(repository.discovery, settings.max_read_events) if discovers else None,
            partial(overview_of, repository),
        )


@asynccontextmanager
async def open_tenants(settings: Settings, mongo_uri: str) -> AsyncIterator[Tenants]:
    load_schemas(settings.schema_dir)
    async with open_deployment(mongo_uri, settings) as deployment, AsyncExitStack() as stack:
        home = await deployment.repository()
        if not (await home.api_key_store.tenants() or settings.open or settings.is_on_loopback):
            raise SetupError(
                "Others could reach this server, and it has no keys. Make one with `epcis-repo keys create NAME`, "
                "or add --open to let anyone read and write."
            )
        await deployment.note_media_place()
        tenants = Tenants(stack, deployment, home, settings)
        await tenants.start(DEFAULT_TENANT)
        await tenants.keyring.tenants()
        async with in_background(tenants.start_all(), tenants.disk_space.run()):
            yield tenants
