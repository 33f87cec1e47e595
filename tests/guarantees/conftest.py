import pytest

from simulations.harness import server
from tests.support.api import Api
from tests.support.ranges import moving_ranges


@pytest.fixture(scope="session")
def _second_server(mongo_uri, mongo):
    with server(mongo_uri, "stored", "--manual-placement") as running:
        yield Api(running, mongo.stored)


@pytest.fixture
def servers(stored, _second_server):
    """Two server processes on one empty database. On a cluster, its ranges are on the move."""
    with moving_ranges(stored.database):
        yield stored, _second_server


@pytest.fixture
def victim(mongo_uri, stored):
    """One more server on that database, which the test may kill."""
    with server(mongo_uri, "stored", "--manual-placement") as running:
        yield Api(running, stored.database)
