from contextlib import asynccontextmanager

from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.settings import Settings
from epcis_repo.store.deployment import open_deployment


@asynccontextmanager
async def open_repository(uri, name, query_timeout=30):
    async with open_deployment(uri, Settings(database=name, query_timeout=query_timeout)) as deployment:
        yield await deployment.repository()


async def visible(repository):
    """The serial number of each event's first EPC."""
    page = await repository.page(EventQuery(), 1000)
    return [int(event.epc_list[0].rpartition(".")[2]) for event in page.events]
