"""One wrong clock deletes nothing, and does no lasting harm."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from pymongo import MongoClient

from epcis_repo.store.schema import LEDGER
from simulations.faults.skewed_clock import SkewedClock, can_skew
from simulations.harness import Running
from tests.support.api import Api
from tests.support.clusters import second_router
from tests.support.documents import sightings
from tests.support.waiting import eventually

pytestmark = pytest.mark.slow


@pytest.fixture
def clock(tmp_path, constants):
    if not can_skew():
        pytest.skip("skewing a process's clock needs Linux and a C compiler")
    constants({"store.deployment._LOOK_EVERY_SECONDS": 0.5})
    return SkewedClock(tmp_path)


def serving(uri, name, environment=None):
    flags = ("--mongo-uri", uri, "--database", name, "--retention-days", 30, "--manual-placement")
    return Running("serve", "--port", 0, *flags, environment=environment)


def skew_of(api, clock):
    found = re.search(rf'epcis_clock_skew_seconds\{{clock="{clock}"\}} (\S+)', api.call("GET", "/metrics").text)
    return timedelta(seconds=float(found[1]) if found else 0)


def assert_unharmed(api, database, serials):
    assert api.serials() == serials
    ledger = database.meta.find_one({"_id": LEDGER})
    assert ledger["last"] < datetime.now(UTC) + timedelta(minutes=1)
    assert ledger["first"] < datetime.now(UTC) - timedelta(days=29)


def test_a_router_that_runs_40_days_fast_deletes_nothing(cluster_uri, clock):
    with MongoClient(cluster_uri, tz_aware=True) as cluster, second_router(cluster, None, clock.environment) as uri:
        with serving(uri, "fastRouter") as running:
            (api := Api(running)).capture(sightings([1]))
            clock.set(timedelta(days=40))
            eventually(lambda: skew_of(api, "router") > timedelta(days=39), pause=0.5)
            api.capture(sightings([2]))
            assert "The router's clock is 3,456,000 s fast" in running.output
        with serving(uri, "fastRouter") as running:  # retention runs at a start
            (api := Api(running)).capture(sightings([3]))
            assert_unharmed(api, cluster.fastRouter, [1, 2, 3])


def test_a_server_that_runs_40_days_fast_deletes_nothing(mongo_uri, database, clock):
    with serving(mongo_uri, database.name, clock.environment) as running:
        (api := Api(running)).capture(sightings([1]))
        clock.set(timedelta(days=40))
        eventually(lambda: skew_of(api, "server") > timedelta(days=39), pause=0.5)
        api.capture(sightings([2]))
    with serving(mongo_uri, database.name, clock.environment) as running:
        (api := Api(running)).capture(sightings([3]))
        assert_unharmed(api, database, [1, 2, 3])
