"""Clusters of the tests' own: starting, reopening, and losing parts."""

import json
import signal
import socket
import subprocess

import pytest
from pymongo import MongoClient

from epcis_repo.localdb.replica_sets import eviction_settings
from simulations.harness import COMMAND, clean_environment, server
from tests.cli.test_serve import alive
from tests.guarantees.test_durable import assert_all_there_and_whole, capture_until_killed
from tests.support.api import Api
from tests.support.clusters import member, up, with_ledger_on_shard1
from tests.support.documents import place, sightings
from tests.support.processes import kill
from tests.support.ranges import move, spread
from tests.support.waiting import eventually


def refusal(*flags):
    result = subprocess.run([*COMMAND, "cluster", *map(str, flags)], capture_output=True, env=clean_environment())
    assert result.returncode == 1
    return result.stderr.decode()


@pytest.mark.slow
def test_the_demo_loads_once_reopens_and_leaves_no_process(tmp_path):
    with up(tmp_path, "--shards", 2, "--demo", "--http-port", 0) as first:
        eventually(lambda: "A first query" in first.output)
        assert "2 shards" in first.output and "behind mongos" in first.output and "Loaded 12,000" in first.output
        family = first.family()
        listening = [c.laddr.ip for process in family for c in process.net_connections() if c.status == "LISTEN"]
        assert listening == ["127.0.0.1"] * 5
        assert first.stop(signal.SIGINT) == 0
    eventually(lambda: not alive(family))
    assert "holds a cluster with --shards 2" in refusal("up", "--port", 0, "--data-dir", tmp_path, "--shards", 3)
    with up(tmp_path, "--demo", "--http-port", 0, "--cache-gb", 0.25) as second, MongoClient(second.url) as client:
        with MongoClient(client.config.shards.find_one()["host"].partition("/")[2]) as shard:
            assert shard.admin.command("serverStatus")["wiredTiger"]["cache"]["maximum bytes configured"] == 2**28
            assert eviction_settings(0.25) in shard.admin.command("getCmdLineOpts")["argv"]
        eventually(lambda: "A first query" in second.output)
        assert "Loaded" not in second.output and client.epcis.events.count_documents({}) == 12_000
        family = second.family()
        second.stop(signal.SIGKILL)
    eventually(lambda: not alive(family))


@pytest.mark.parametrize(("cache_gb", "target", "trigger"), [(0.25, 25, 40), (0.5, 25, 40), (1.25, 10, 25), (8, 5, 20)])
def test_only_a_small_cache_may_hold_more_changed_pages_than_by_default(cache_gb, target, trigger):
    assert eviction_settings(cache_gb) == f"eviction_dirty_target={target},eviction_dirty_trigger={trigger}"


@pytest.mark.slow
def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "is in use" in refusal("up", "--port", busy.getsockname()[1], "--data-dir", tmp_path)


@pytest.mark.slow
def test_with_a_shard_down_only_the_requests_that_need_it_fail_and_kill_9_loses_nothing(tmp_path):
    with (
        with_ledger_on_shard1(tmp_path, "a") as (cluster, client),
        server(cluster.url, "a", "--manual-placement") as a,
    ):
        api = Api(a)
        spread(client.a)
        api.capture(sightings(range(24)))
        with server(cluster.url, "b", "--manual-placement") as b:
            spread(client.b)
            acknowledged = capture_until_killed(Api(b), [member(tmp_path, "shard3-0"), *b.family()])
        for reply in (api.get(), api.get(EQ_readPoint=place(2)), api.post(sightings(range(24, 48)))):
            assert (reply.status_code, reply.headers["Retry-After"]) == (503, "2")
        assert api.serials(EQ_readPoint=place(1)) == [1, 13]
        assert "shard3-0 has stopped" in cluster.output
        assert api.call("GET", "/health").json()["detail"] == "The database's shard shard3 does not answer."
        kill(reversed(family := cluster.family()))
        eventually(lambda: not alive(family))
    with up(tmp_path) as cluster, server(cluster.url, "a") as a, server(cluster.url, "b") as b:
        assert_all_there_and_whole(Api(b), acknowledged)
        assert Api(a).serials() == list(range(24))


@pytest.mark.slow
def test_the_server_follows_a_failover(tmp_path):
    with (
        up(tmp_path, "--shards", 2, "--replicas", 3) as cluster,
        MongoClient(cluster.url) as client,
        server(cluster.url, "epcis", "--manual-placement") as running,
    ):
        api = Api(running)
        move(client.epcis, place(1), "shard2")
        api.capture(sightings(range(24)))
        for number, port in enumerate(json.loads((tmp_path / "members.json").read_text())["shard1"]):
            with MongoClient("127.0.0.1", port, directConnection=True) as node:
                if node.is_primary:
                    primary = member(tmp_path, f"shard1-{number}")
        primary.kill()
        eventually(lambda: api.post(sightings(range(24, 48))).ok, 120, 0.5)
        assert api.serials() == list(range(48))


@pytest.mark.slow
def test_a_stock_client_gets_transactions_change_streams_and_every_command(cluster_uri):
    with MongoClient(cluster_uri) as client:
        events = client.stock.events
        client.admin.command("shardCollection", events.full_name, key={"readPoint": 1, "eventTime": 1})
        spread(client.stock)
        with events.watch() as changes:
            with client.start_session() as session, session.start_transaction():
                events.insert_many([{"readPoint": place(n), "eventTime": n} for n in range(3)], session=session)
            assert sorted(next(changes)["fullDocument"]["eventTime"] for _ in range(3)) == [0, 1, 2]
        assert events.distinct("eventTime") == [0, 1, 2]
