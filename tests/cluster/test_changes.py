"""Rehearsing failure and growth on a running test cluster."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from pymongo import MongoClient

from simulations.harness import server
from tests.cli.test_serve import alive
from tests.support.api import Api
from tests.support.clusters import member, on, up
from tests.support.documents import sightings
from tests.support.waiting import eventually

pytestmark = pytest.mark.slow


def test_a_member_a_shard_and_the_router_stop_and_start(tmp_path):
    directory = tmp_path / ("Too long for a socket " * 5)
    with up(directory, "--shards", 1, "--replicas", 3) as cluster, server(cluster.url, "epcis") as running:
        api = Api(running)
        api.capture(sightings([1]))
        members = [member(directory, f"shard1-{number}") for number in range(3)]
        assert on(directory, "cluster", "stop", "shard1-1", "--kill") == "Stopped shard1-1.\n"
        assert alive(members) == [members[0], members[2]] and not (directory / "shard1-1/mongod.pid").exists()
        assert on(directory, "cluster", "stop", "shard1") == "Stopped shard1-0, shard1-2.\n"
        assert on(directory, "cluster", "stop", "shard1") == "shard1 was not running.\n"
        assert api.get().status_code == 503
        assert on(directory, "cluster", "start", "shard1") == "Started shard1-0, shard1-1, shard1-2.\n"
        assert "has stopped" not in cluster.output

        subprocess.run("kill $(cat mongos.pid)", shell=True, cwd=directory, check=True)
        eventually(lambda: "`epcis-repo cluster start mongos` brings it back" in cluster.output)
        on(directory, "cluster", "stop", "config")
        assert "Start config first" in on(directory, "cluster", "start", "mongos", status=1)
        for name in ("config", "mongos"):
            on(directory, "cluster", "start", name)
        eventually(lambda: api.post(sightings([2])).ok, 120, 0.2)
        assert api.serials() == [1, 2]
        assert "It has: config, config-0, mongos, shard1," in on(directory, "cluster", "stop", "shard9", status=1)
        assert "only shard" in on(directory, "cluster", "drain", "shard1", status=1)
        family = cluster.family()
    assert not alive(family)
    assert "is not running" in on(directory, "cluster", "start", "shard1", status=1)
    assert "no test cluster" in on(tmp_path / "mistyped", "cluster", "add-shard", status=1)
    assert not (tmp_path / "mistyped").exists()


@pytest.mark.timeout(400)
def test_a_shard_is_added_and_the_primary_shard_drained_under_capture(tmp_path):
    def shares():
        return {each["name"]: each["events"] for each in on(tmp_path, "cluster", "status", "--json")["shards"]}

    with up(tmp_path, "--shards", 1) as cluster, server(cluster.url, "epcis") as running:
        api = Api(running)
        api.capture(sightings(range(1200)))
        assert on(tmp_path, "cluster", "add-shard") == "Added shard2.\n"
        eventually(lambda: shares() == {"shard1": 600, "shard2": 600}, 120, 0.5)
        with MongoClient(cluster.url) as client:
            client.admin.command("removeShard", "shard1")  # as an interrupted drain has
        assert "up, draining" in on(tmp_path, "cluster", "status")
        assert "shard1 is being drained" in on(tmp_path, "cluster", "drain", "shard2", status=1)
        with ThreadPoolExecutor(1) as thread:
            draining = thread.submit(on, tmp_path, "cluster", "drain", "shard1")
            for sent in count(1200):
                if draining.done():
                    break
                eventually(lambda sent=sent: api.post(sightings([sent])).ok, 120, 0.2)
            assert "Moving the database epcis to shard2" in draining.result()
        assert sent > 1200 and api.serials() == list(range(sent)) and shares() == {"shard2": sent}
        assert not (tmp_path / "shard1-0/db").exists()
        assert on(tmp_path, "cluster", "add-shard") == "Added shard3.\n"
    with up(tmp_path) as cluster, MongoClient(cluster.url) as client:
        assert [each["_id"] for each in client.admin.command("listShards")["shards"]] == ["shard2", "shard3"]
        assert client.epcis.events.count_documents({}) == sent
