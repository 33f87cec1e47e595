"""Real databases and real server processes. A test that takes `mongo_uri` runs on each kind of database."""

import asyncio
import json
from functools import partial
from itertools import count

import pytest
from hypothesis import HealthCheck, settings
from pymongo import MongoClient

from epcis_repo.concurrency import tune_gc
from epcis_repo.localdb import cache
from epcis_repo.localdb.binaries import DEFAULT_SERIES
from epcis_repo.localdb.standalone import local_mongod
from epcis_repo.store.commit.ledger import Ledger
from epcis_repo.store.commit.protocol import Committer
from epcis_repo.store.connection import connect, open_database
from epcis_repo.store.coordination.causality import CausalOrder, Replication
from epcis_repo.store.coordination.clock import Clock
from simulations.harness import DEFAULT_SETTINGS, server
from tests.support.api import Api
from tests.support.clusters import Breakable, up
from tests.support.constants import REAL_PAUSES, SHORT_PAUSES, set_constants
from tests.support.ranges import moving_ranges, spread
from tests.support.released import Released
from tests.support.stores import open_repository
from tests.support.waiting import in_background

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")
_numbers = count()
_QUICK_ON_A_CLUSTER = ("test_commits", "test_filters", "test_paging")
DEFAULT_SETTINGS["EPCIS_WORKERS"] = "1"  # each imports the whole product. A test that needs more says `--workers`.


@pytest.fixture(scope="session", autouse=True)
def _mongodb_is_fetched():
    """Beforehand, so that no test meets the fetch's own messages."""
    asyncio.run(cache.fetch(DEFAULT_SERIES))


@pytest.fixture(scope="session", autouse=True)
def _short_pauses():
    with pytest.MonkeyPatch.context() as patch:
        set_constants(patch, SHORT_PAUSES)
        yield


@pytest.fixture
def constants(monkeypatch):
    """As in `constants({"store.commit.recovery.TICK": 2})`. It holds here, and in servers that start later."""
    return partial(set_constants, monkeypatch)


@pytest.fixture
def quick_ticks(constants):
    """For a test that waits for recovery, or for the watermark. Name it before `repository`."""
    constants({"store.commit.recovery.TICK": 0.1})


@pytest.fixture
def real_pauses(constants):
    constants(REAL_PAUSES)


def _stop_diagnostics(address):
    """MongoDB samples its own state each second, which is much of what an idle mongod costs."""
    with MongoClient(address, directConnection=True) as client:
        client.admin.command("setParameter", diagnosticDataCollectionEnabled=False)


@pytest.fixture(scope="session")
def mongod_uri(tmp_path_factory):
    with in_background(local_mongod(tmp_path_factory.mktemp("mongod"))) as mongod:
        _stop_diagnostics(mongod.uri)
        yield mongod.uri


@pytest.fixture(scope="session")
def cluster_uri(tmp_path_factory):
    directory = tmp_path_factory.mktemp("cluster")
    with up(directory) as cluster:
        for ports in json.loads((directory / "members.json").read_text()).values():
            _stop_diagnostics(f"127.0.0.1:{ports[0]}")
        yield cluster.url
    assert "has stopped" not in cluster.output and "Traceback" not in cluster.output, cluster.output


@pytest.fixture(scope="module")
def _breakable(tmp_path_factory):
    directory = tmp_path_factory.mktemp("breakable")
    with up(directory) as cluster, MongoClient(cluster.url, tz_aware=True) as client:
        yield Breakable(directory, cluster.url, client)


@pytest.fixture
def breakable(_breakable):
    """The file's cluster, whose members the test may stop or kill. They are started again after it."""
    yield _breakable
    _breakable.mend()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process runs all the tests on the shared cluster, or in the browser, so that only one is started.

    The other tests go to the processes a file at a time, so that a file's fixtures are set up once.

    Of the tests that run on both kinds of database, the quick run takes only `_QUICK_ON_A_CLUSTER` there,
    since a new database costs ten times as much on a cluster.
    """
    for item in items:
        kind = getattr(item, "callspec", None) and item.callspec.params.get("mongo_uri")
        if kind == "cluster" or "cluster_uri" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("cluster"))
        elif "_browser" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("browser"))
        else:
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}-{item.path.stem}"))
        if kind == "cluster" and item.path.stem not in _QUICK_ON_A_CLUSTER:
            item.add_marker(pytest.mark.slow)
        if kind == "cluster" and item.get_closest_marker("long_on_a_cluster"):
            item.add_marker(pytest.mark.long)


def pytest_collection_finish():
    """As a server does. Each full collection of garbage would otherwise walk all the modules and the tests."""
    tune_gc()


@pytest.fixture(scope="session", params=["mongod", "cluster"])
def mongo_uri(request):
    return request.getfixturevalue(f"{request.param}_uri")


@pytest.fixture(scope="session")
def mongo(mongo_uri):
    with MongoClient(mongo_uri, tz_aware=True) as client:
        yield client


@pytest.fixture
def database(mongo):
    """A database that no one has used."""
    return mongo[f"test{next(_numbers)}"]


@pytest.fixture
async def repository(mongo_uri, database):
    async with open_repository(mongo_uri, database.name) as opened:
        yield opened


@pytest.fixture
async def other(repository, mongo_uri, database):
    """Another server's committer, which does only what the test tells it to."""
    async with connect(mongo_uri, 30) as client:
        opened = open_database(client, database.name)
        await (replication := Replication()).look(client)
        ledger = Ledger(opened.meta, Clock(), CausalOrder(replication))
        await ledger.read()
        yield Committer(opened, ledger)


@pytest.fixture(scope="session")
def _stored_server(mongo_uri, mongo):
    with server(mongo_uri, "stored", "--manual-placement", "--workers", 2) as running:
        spread(mongo.stored)
        yield Api(running, mongo.stored)


@pytest.fixture
def stored(_stored_server):
    """A server with no events, on each kind of database."""
    return _stored_server.emptied()


@pytest.fixture(scope="session")
def _plain_server(mongod_uri):
    with MongoClient(mongod_uri, tz_aware=True) as client, server(mongod_uri, "plain", "--workers", 2) as running:
        yield Api(running, client.plain)
    assert "Traceback" not in running.output, running.output.partition("Traceback")[2][:3000]


@pytest.fixture
def api(_plain_server):
    """A server with no events, for tests that do not depend on the kind of database."""
    return _plain_server.emptied()


@pytest.fixture(scope="session")
def _second_server(mongo_uri, mongo):
    with server(mongo_uri, "stored", "--manual-placement", "--workers", 2, "--no-rollups") as running:
        yield Api(running, mongo.stored)


@pytest.fixture
def servers(stored, _second_server):
    """Two server processes on one empty database. On a cluster, its ranges are on the move."""
    with moving_ranges(stored.database):
        yield stored, _second_server


@pytest.fixture
def victim(mongo_uri, stored):
    """One more server on that database, which the test may kill."""
    with server(mongo_uri, "stored", "--manual-placement", "--no-rollups") as running:
        yield Api(running, stored.database)


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    return Released("0.1.0", tmp_path_factory.mktemp("released"))
