"""Clusters of the tests' own: starting, reopening, and losing parts."""

import json
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest
from pymongo import MongoClient

from simulations.harness import COMMAND, Running, clean_environment, server
from tests.cli.test_serve import alive
from tests.guarantees.test_durable import assert_all_there_and_whole, capture_until_killed
from tests.support.api import Api
from tests.support.documents import place, sightings
from tests.support.ranges import move, spread
from tests.support.waiting import eventually


def up(directory, *flags, **options):
    return Running("cluster", "up", "--port", 0, "--data-dir", directory, *flags, **options)


def member(directory, name):
    return psutil.Process(json.loads((directory / name / "mongod.pid").read_text())[0])


def refusal(*flags):
    result = subprocess.run([*COMMAND, "cluster", *map(str, flags)], capture_output=True, env=clean_environment())
    assert result.returncode == 1
    return result.stderr.decode()


def test_the_demo_loads_once_reopens_and_leaves_no_process(tmp_path):
    with up(tmp_path, "--shards", 2, "--demo", "--http-port", 0) as first:
        eventually(lambda: "A first query" in first.output)
        assert "2 shards" in first.output and "behind the adapter" in first.output and "Loaded 12,000" in first.output
        family = first.family()
        listening = [c.laddr.ip for process in family for c in process.net_connections() if c.status == "LISTEN"]
        assert listening == ["127.0.0.1"] * 5
        assert first.stop(signal.SIGINT) == 0
    eventually(lambda: not alive(family))
    assert "holds a cluster with --shards 2" in refusal("up", "--port", 0, "--data-dir", tmp_path, "--shards", 3)
    with up(tmp_path, "--demo", "--http-port", 0) as second, MongoClient(second.url) as client:
        eventually(lambda: "A first query" in second.output)
        assert "Loaded" not in second.output and client.epcis.events.count_documents({}) == 12_000
        family = second.family()
        second.stop(signal.SIGKILL)
    eventually(lambda: not alive(family))


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "is in use" in refusal("up", "--port", busy.getsockname()[1], "--data-dir", tmp_path)


def test_with_a_shard_down_only_the_requests_that_need_it_fail_and_kill_9_loses_nothing(tmp_path):
    with (
        up(tmp_path) as cluster,
        MongoClient(cluster.url) as client,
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
        for process in reversed(family := cluster.family()):
            process.kill()
        eventually(lambda: not alive(family))
    with up(tmp_path) as cluster, server(cluster.url, "a") as a, server(cluster.url, "b") as b:
        assert_all_there_and_whole(Api(b), acknowledged)
        assert Api(a).serials() in (list(range(24)), list(range(48)))
        eventually(lambda: Api(a).serials() == list(range(48)))


def test_the_adapter_follows_a_failover(tmp_path):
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


STAND_IN = f"""#!{sys.executable}
import asyncio, sys
from epcis_repo.localdb.adapter.listener import adapter

async def main(flags):
    port = next(int(flag[7:]) for flag in flags if flag.startswith("--port="))
    async with adapter(flags[flags.index("--configdb") + 1], port):
        print('"Waiting for connections"', flush=True)
        await asyncio.Future()

print("mongos version v6.0.99") if "--version" in sys.argv else asyncio.run(main(sys.argv))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the bundled mongod is 6.0 only on Linux")
def test_a_mongos_on_path_is_started_instead_of_the_adapter(tmp_path):
    """No package holds a mongos, so a script stands in for it. That shows the starting and stopping, and no more."""
    (tmp_path / "mongos").write_text(STAND_IN)
    (tmp_path / "mongos").chmod(0o755)
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    with up(tmp_path / "data", "--shards", 1, environment=path) as cluster, MongoClient(cluster.url) as client:
        assert "behind mongos 6.0.99" in cluster.output and len(client.admin.command("listShards")["shards"]) == 1
        family = cluster.family()
    assert len(family) == 4 and not alive(family)
