"""Puts the services together on one repository."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing
from dataclasses import dataclass
from functools import partial

from epcis_repo.model.effort import in_background
from epcis_repo.services.capture import Capture
from epcis_repo.services.destinations import Guard
from epcis_repo.services.discovery import Discovery
from epcis_repo.services.dispatch import Dispatcher
from epcis_repo.services.locating import Locator
from epcis_repo.services.publishing import Publishing, Signer
from epcis_repo.services.query import Queries
from epcis_repo.services.reading import load_schemas
from epcis_repo.services.rolling import Roller
from epcis_repo.services.sensors import Sensors
from epcis_repo.services.spool import spool_directory
from epcis_repo.services.subscriptions import Subscriptions
from epcis_repo.services.webhooks import Webhooks
from epcis_repo.services.workers import Workers
from epcis_repo.settings import Settings
from epcis_repo.store.jobs import Jobs
from epcis_repo.store.media import Media
from epcis_repo.store.records import EventRecords
from epcis_repo.store.repository import open_media, open_repository


@dataclass(frozen=True)
class Services:
    capture: Capture
    jobs: Jobs
    queries: Queries
    subscriptions: Subscriptions
    sensors: Sensors
    locator: Callable[[EventRecords], Locator]
    media: Media
    discovery: Discovery | None
    check_health: Callable[[], Awaitable[None]]


@asynccontextmanager
async def open_services(settings: Settings, mongo_uri: str) -> AsyncIterator[Services]:
    load_schemas(settings.schema_dir)
    async with AsyncExitStack() as stack:
        repository = await stack.enter_async_context(
            open_repository(
                mongo_uri, settings.database, settings.query_timeout, placement=not settings.manual_placement
            )
        )
        spool = stack.enter_context(spool_directory())
        workers = stack.enter_context(
            closing(Workers(settings.worker_count, partial(load_schemas, settings.schema_dir)))
        )
        guard = Guard(settings.private_destinations or settings.is_on_loopback)
        webhooks = await stack.enter_async_context(aclosing(Webhooks(guard, settings.prefixes)))
        queries = Queries(repository, settings)
        dispatcher = Dispatcher(repository, queries, webhooks)
        await stack.enter_async_context(in_background(dispatcher.run()))
        if settings.publish_to and settings.publish_key:
            publishing = Publishing(repository, queries, settings.publish_to, Signer.load(settings.publish_key))
            await stack.enter_async_context(in_background(publishing.run()))
        if not settings.no_rollups:
            await stack.enter_async_context(in_background(Roller(repository, workers, settings.expiry).run()))
        media = repository.media
        if settings.media_uri:
            media = await stack.enter_async_context(open_media(settings.media_uri, settings.database))
        if settings.discovery:
            await repository.discovery.prepare()
        yield Services(
            Capture(repository, workers, spool, settings),
            repository.jobs,
            queries,
            Subscriptions(repository, queries, guard, dispatcher.changed),
            Sensors(repository, settings.expiry, settings.max_read_events),
            partial(Locator, repository),
            media,
            Discovery(repository.discovery, settings.max_read_events) if settings.discovery else None,
            repository.check_health,
        )
