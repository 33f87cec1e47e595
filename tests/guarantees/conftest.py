from contextlib import asynccontextmanager
from io import BytesIO
from uuid import uuid4

import pytest

from epcis_repo.operations.backup.export import Export, header_of
from epcis_repo.operations.backup.restore import restore_export
from epcis_repo.settings import Settings
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.deployment import open_deployment
from tests.support.stores import open_repository


class Backup:
    """Exports one database into memory, and restores such exports into new ones."""

    def __init__(self, uri, name):
        self._uri, self._name = uri, name

    async def export(self, since=None):
        async with open_deployment(self._uri, Settings(database=self._name)) as deployment:
            await Export(deployment, file := BytesIO()).write(
                ["default"], header_of(BytesIO(since)) if since else BEGINNING
            )
        return file.getvalue()

    @asynccontextmanager
    async def restored(self, *exports):
        name = f"copy{uuid4().hex[:8]}"
        for export in exports:
            async with open_deployment(self._uri, Settings(database=name)) as deployment:
                await restore_export(deployment, BytesIO(export))
        async with open_repository(self._uri, name) as repository:
            yield repository


@pytest.fixture
def backup(mongo_uri, database):
    return Backup(mongo_uri, database.name)
