import pytest

from simulations.harness import server
from tests.support.api import Api


@pytest.fixture(scope="session")
def _second_server(mongo_uri, mongo):
    with server(mongo_uri, "stored") as running:
        yield Api(running, mongo.stored)


@pytest.fixture
def servers(stored, _second_server):
    """Two server processes on one empty database."""
    return stored, _second_server


@pytest.fixture
def victim(mongo_uri, stored):
    """One more server on that database, which the test may kill."""
    with server(mongo_uri, "stored") as running:
        yield Api(running, stored.database)
