"""A restore onto a cluster writes to every shard."""

from datetime import UTC, datetime

import bson
import pytest
from pymongo import MongoClient

from epcis_repo.store.deployment import database_of
from epcis_repo.store.sharding.presplit import KeySample, boundaries
from simulations.harness import server
from simulations.sharded import events_by_shard
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import document, place, sighting
from tests.support.waiting import eventually

PLACES = {
    "even": lambda number: place(number % 30),
    "dominant": lambda number: place(0) if number % 10 else place(number % 7),
    "nowhere": lambda number: None,
}


def exported(mongod_uri, name, file, numbers, where, *flags):
    with server(mongod_uri, name) as running:
        Api(running).capture(document(*(sighting(n, read_point=where(n)) for n in numbers)))
    Operator(mongod_uri, name).json("export", file, *flags)
    return file


@pytest.mark.parametrize("kind", PLACES)
@pytest.mark.slow
def test_a_full_export_is_spread_without_moving_an_event(mongod_uri, cluster_uri, tmp_path, kind):
    name = f"spread_{kind}"
    Operator(cluster_uri, name).json("restore", exported(mongod_uri, name, tmp_path / "a", range(3000), PLACES[kind]))
    with MongoClient(cluster_uri) as client:
        assert events_by_shard(client[name].events, 3) == pytest.approx([1000] * 3, rel=0.2)
        moves = client.config.changelog.find({"what": "moveChunk.commit", "ns": f"{name}.events"})
        assert [move["details"]["counts"]["cloned"] for move in moves] == [0, 0]


@pytest.mark.slow
def test_a_later_export_with_other_read_points_is_spread_too(mongod_uri, cluster_uri, tmp_path):
    first = exported(mongod_uri, "grown", tmp_path / "a", [0], lambda _: place(99))
    later = exported(mongod_uri, "grown", tmp_path / "b", range(1, 3000), PLACES["even"], "--since", first)
    for file in (first, later):
        Operator(cluster_uri, "grown").json("restore", file)
        Operator(cluster_uri, "by_hand").json("restore", file, "--manual-placement")
    with MongoClient(cluster_uri) as client:
        eventually(lambda: events_by_shard(client.grown.events, 3) == pytest.approx([1000] * 3, rel=0.2))
        assert sorted(events_by_shard(client.by_hand.events, 3)) == [0, 0, 3000]


@pytest.mark.slow
def test_each_tenant_is_spread_by_its_own_read_points(mongod_uri, cluster_uri, tmp_path):
    operator, tenants = Operator(mongod_uri, "several"), {"east": 0, "west": 50}
    keys = {name: operator.key(name, "capture", more=["--tenant", name]) for name in tenants}
    with server(mongod_uri, "several") as running:
        for name, first in tenants.items():
            events = (sighting(n, read_point=place(first + n % 30)) for n in range(900))
            Api(running, key=keys[name]).capture(document(*events))
    operator.json("export", tmp_path / "all")
    Operator(cluster_uri, "several").json("restore", tmp_path / "all")
    with MongoClient(cluster_uri) as client:
        for name in tenants:
            assert events_by_shard(client[database_of("several", name)].events, 3) == pytest.approx([300] * 3, rel=0.2)


def test_the_sample_stays_small_and_fair():
    sample, time = KeySample(), datetime(2024, 1, 1, tzinfo=UTC)
    for name in "abcd":
        for _ in range(25):
            sample.add(bson.encode({"readPoint": name, "eventTime": time}) * 1000)
    assert len(sample.keys) <= 40_000
    assert boundaries(sample.keys, 4) == [{"readPoint": name, "eventTime": bson.MinKey()} for name in "bcd"]
