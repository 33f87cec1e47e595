from contextlib import asynccontextmanager

from epcis_repo.settings import Settings
from epcis_repo.store.deployment import open_deployment


@asynccontextmanager
async def open_repository(uri, name, query_timeout=30):
    async with open_deployment(uri, Settings(database=name, query_timeout=query_timeout)) as deployment:
        yield await deployment.repository()
