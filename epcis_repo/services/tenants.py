"""Puts the services together: those that a server's tenants share, each tenant's own, and each caller's view."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from epcis_repo.concurrency import being_cancelled, sleep_unless_cancelled
from epcis_repo.formats.documents import Rendering
from epcis_repo.jobs import Job, surviving_outages
from epcis_repo.model.access import DEFAULT_TENANT, Caller
from epcis_repo.model.errors import SetupError, UnavailableError
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.services.api_keys import Keyring
from epcis_repo.services.capture.parsing import load_schemas
from epcis_repo.services.capture.service import Capture
from epcis_repo.services.capture.uploads import spool_directory
from epcis_repo.services.mqtt.publisher import Publisher
from epcis_repo.services.query.rendering import query_document
from epcis_repo.services.query.service import Queries
from epcis_repo.services.subscriptions.destination_policy import DestinationPolicy
from epcis_repo.services.subscriptions.dispatcher import Dispatcher
from epcis_repo.services.subscriptions.posting import Poster
from epcis_repo.services.subscriptions.service import Subscriptions
from epcis_repo.services.subscriptions.webhooks import Webhooks
from epcis_repo.services.workers import Workers
from epcis_repo.settings import MIB, Settings
from epcis_repo.store.deployment import Deployment, open_deployment
from epcis_repo.store.disk_space import DiskSpace
from epcis_repo.store.query.distinct_values import ValueCounts
from epcis_repo.store.query.pages import StoredPage
from epcis_repo.store.repository import Repository

_LOOK_FOR_TENANTS_EVERY = 3  # seconds

T = TypeVar("T")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tenant:
    """What a feature's background jobs work with."""

    name: str
    repository: Repository
    settings: Settings
    queries: Queries
    workers: Workers
    mongo_uri: str  # for a process that opens the repository itself
    capture: Capture
    destinations: DestinationPolicy
    disk_space: DiskSpace
    _parts: dict[object, Any] = field(default_factory=dict)

    def part(self, kind: Callable[["Tenant"], T]) -> T:
        """The one object of that class for this tenant, which a feature's routes and jobs share."""
        if kind not in self._parts:
            self._parts[kind] = kind(self)
        made: T = self._parts[kind]
        return made


JobMaker = Callable[[Tenant], Awaitable[Mapping[str, Job]]]  # gives a tenant's jobs by name, when the tenant is opened


@dataclass(frozen=True)
class Services:
    """The core's services for one caller. Its bound holds in `queries` and `subscriptions`.

    A feature builds its own service from `repository`, and must keep to `caller.bound` itself.
    """

    caller: Caller
    tenant: Tenant
    repository: Repository
    settings: Settings
    capture: Capture
    queries: Queries
    query_document: Callable[[StoredPage, Rendering, str], Awaitable[bytes]]
    subscriptions: Subscriptions
    with_containers: "Widener"


# It widens a query about some goods, which it is given as they are written, by the events of their containers.
Widener = Callable[[Services, EventQuery, Sequence[str]], Awaitable[EventQuery]]


@dataclass(frozen=True)
class Hooks:
    """What the features add to the core, which does not know them."""

    job_makers: Sequence[JobMaker]
    value_counts: Callable[[Repository], ValueCounts]
    with_containers: Widener


class Tenants:
    """All the tenants of one server, and what they share."""

    def __init__(
        self, stack: AsyncExitStack, deployment: Deployment, home: Repository, settings: Settings, hooks: Hooks
    ) -> None:
        self._hooks = hooks
        self._stack = stack
        self._deployment = deployment
        self._settings = settings
        self._spool = stack.enter_context(spool_directory())
        warm_up = partial(load_schemas, settings.schema_dir)
        self._workers = stack.enter_context(closing(Workers(settings.worker_count, warm_up)))
        self._policy = DestinationPolicy(settings.private_destinations or settings.is_on_loopback)
        poster = Poster(self._policy, settings)
        stack.push_async_callback(poster.aclose)
        self._webhooks = Webhooks(poster, stack.enter_context(closing(Publisher(self._policy))), settings.prefixes)
        self._running: dict[str, tuple[Tenant, Dispatcher]] = {}
        self._with_keys: set[str] = set()
        self._starting = asyncio.Lock()
        self._views: dict[str | None, Services] = {}
        self.keyring = Keyring(home.api_key_store, settings.open or settings.is_on_loopback)
        self.disk_space = DiskSpace(home.session.database, settings.min_free_mib * MIB)
        self.job_board = deployment.job_board
        self.mongo_uri = deployment.uri
        self.check_readiness = home.check_readiness

    async def services(self, caller: Caller) -> Services:
        if caller.key_id not in self._views:
            if caller.key_id:
                self._with_keys.add(caller.tenant)
            try:
                self._views[caller.key_id] = self._view(caller, *await self.start(caller.tenant))
            except SetupError as error:
                raise UnavailableError(str(error)) from error
        return self._views[caller.key_id]

    def are_several(self) -> bool:
        """Of those that have keys. The default tenant is open even if it has none."""
        return len(self._with_keys) > 1

    @property
    def repositories(self) -> dict[str, Repository]:
        """Those of the tenants that are open."""
        return {name: tenant.repository for name, (tenant, _) in self._running.items()}

    async def start(self, tenant: str) -> tuple[Tenant, Dispatcher]:
        """Opens a tenant, and starts its background jobs."""
        if tenant in self._running:  # without waiting for another tenant, whose shard may be down
            return self._running[tenant]
        async with self._starting:
            if tenant not in self._running:
                opened = self._tenant(tenant, await self._deployment.repository(tenant))
                dispatcher = Dispatcher(opened.repository, opened.queries, self._webhooks, self.keyring)
                jobs: dict[str, Job] = {"subscriptions": dispatcher.run}
                for make in self._hooks.job_makers:
                    made = await make(opened)
                    assert not made.keys() & jobs.keys(), "two background jobs have one name"
                    jobs |= made
                await self._stack.enter_async_context(self.job_board.running(tenant, jobs))
                self._running[tenant] = opened, dispatcher
        return self._running[tenant]

    async def start_all(self) -> None:
        """Runs until it is cancelled. A tenant's subscriptions and recovery must not wait for its first request."""
        complaints: set[str] = set()
        while not being_cancelled():
            with surviving_outages():
                tenants = await self.keyring.tenants()
                self._with_keys.update(tenants)
                await self.keyring.remember_operators()
                for tenant in tenants:
                    try:
                        await self.start(tenant)
                    except SetupError as error:
                        if str(error) not in complaints:
                            log.warning("The tenant %s is not served: %s", tenant, error)
                        complaints.add(str(error))
            await sleep_unless_cancelled(_LOOK_FOR_TENANTS_EVERY)

    def _tenant(self, name: str, repository: Repository) -> Tenant:
        return Tenant(
            name,
            repository,
            self._settings,
            Queries(repository, self._settings),
            self._workers,
            self._deployment.uri,
            Capture(repository, self._workers, self._spool),
            self._policy,
            self.disk_space,
        )

    def _view(self, caller: Caller, tenant: Tenant, dispatcher: Dispatcher) -> Services:
        repository = tenant.repository
        queries = Queries(repository, self._settings, caller.bound, self._hooks.value_counts(repository))
        return Services(
            caller,
            tenant,
            repository,
            self._settings,
            tenant.capture,
            queries,
            partial(query_document, self._workers),
            Subscriptions(repository, queries, self._policy, dispatcher.changed, caller, self.keyring),
            self._hooks.with_containers,
        )


@asynccontextmanager
async def open_tenants(settings: Settings, mongo_uri: str, hooks: Hooks) -> AsyncIterator[Tenants]:
    load_schemas(settings.schema_dir)
    async with open_deployment(mongo_uri, settings) as deployment, AsyncExitStack() as stack:
        home = await deployment.repository()
        if not (await home.api_key_store.tenants() or settings.open or settings.is_on_loopback):
            raise SetupError(
                "Others could reach this server, and it has no keys. Make one with `epcis-repo keys create NAME`, "
                "or add --open to let anyone read and write."
            )
        await deployment.note_media_place()
        tenants = Tenants(stack, deployment, home, settings, hooks)
        await tenants.start(DEFAULT_TENANT)
        await tenants.keyring.tenants()
        jobs: dict[str, Job] = {"tenants": tenants.start_all, "disk space": tenants.disk_space.run}
        async with deployment.job_board.running(DEFAULT_TENANT, jobs):
            yield tenants
