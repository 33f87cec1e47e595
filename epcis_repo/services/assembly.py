"""Puts the services together on one repository."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass

from epcis_repo.services.capture import Capture
from epcis_repo.services.query import Queries
from epcis_repo.services.reading import Reading
from epcis_repo.services.spool import spool_directory
from epcis_repo.services.workers import Workers
from epcis_repo.settings import Settings
from epcis_repo.store.repository import open_repository


@dataclass(frozen=True)
class Services:
    capture: Capture
    queries: Queries
    check_health: Callable[[], Awaitable[None]]


@asynccontextmanager
async def open_services(settings: Settings, mongo_uri: str) -> AsyncIterator[Services]:
    reading = Reading.of(settings)
    reading.load_schema()
    async with open_repository(
        mongo_uri, settings.database, settings.query_timeout, placement=not settings.manual_placement
    ) as repository:
        with spool_directory() as spool, closing(Workers(settings.worker_count, reading.load_schema)) as workers:
            capture = Capture(repository, workers, spool, settings)
            yield Services(capture, Queries(repository, settings), repository.check_health)
