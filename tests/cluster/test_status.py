"""What an operator sees of a cluster while parts of it are down."""

import json

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from simulations.harness import free_port, server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.clusters import member, on
from tests.support.documents import sightings
from tests.support.ranges import spread
from tests.support.waiting import eventually

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def _rig(_breakable):
    database, operator = _breakable.database_on_shard1("epcis"), Operator(_breakable.uri, "epcis")
    keys = {name: operator.key(name, "admin") for name in ("admin", "unused", "revoked")}
    with server(_breakable.uri, "epcis", "--manual-placement") as running:
        spread(database)
        for key in (keys["admin"], keys["revoked"]):
            Api(running, key=key).capture(sightings(range(24)))
        operator.run("keys", "revoke", "revoked")
        yield {name: Api(running, key=key) for name, key in keys.items()}
    assert "Traceback" not in running.output


@pytest.fixture
def rig(_rig, breakable):
    eventually(lambda: _rig["admin"].call("GET", "/health").ok, 120)
    return breakable.directory, breakable.uri, _rig


def summary(report):
    return [(each["name"], each["state"], each["events"], each["members"][0]["role"]) for each in report["shards"]]


def test_every_member_has_a_row_with_its_role_and_port(rig):
    directory, uri, _ = rig
    ports = json.loads((directory / "members.json").read_text())
    for report in (on(directory, "cluster", "status", "--json"), Operator(uri, "epcis").json("cluster", "status")):
        members = {each["name"]: each["members"] for each in (*report["shards"], report["config"])}
        found = {name: [(m["port"], m["role"], m["state"]) for m in each] for name, each in members.items()}
        assert found == {name: [(port, "primary", "up")] for name, [port] in ports.items()}
        assert report["events"] == 24 and report["warnings"] == []
    assert f"shard2-0 shard2 up primary 127.0.0.1:{ports['shard2'][0]}" in " ".join(
        on(directory, "cluster", "status").split()
    )


def test_with_a_shard_dead_the_others_are_still_reported(rig):
    directory, uri, _ = rig
    on(directory, "cluster", "stop", "shard2", "--kill")
    by_uri = CliRunner().invoke(main, ["cluster", "status", "--json", "--mongo-uri", uri])
    expected = [("shard1", "up", 16, "primary"), ("shard2", "down", None, None), ("shard3", "up", 4, "primary")]
    assert by_uri.exit_code == 1 and summary(json.loads(by_uri.stdout)) == expected
    text = " ".join(on(directory, "cluster", "status", status=1).split())
    assert "shard2-0 shard2 down 127.0.0.1:" in text and "cannot be counted" in text
    status = rig[2]["admin"].call("GET", "/status").json()
    assert [(each["name"], each["state"], each["events"]) for each in status["shards"]] == [x[:3] for x in expected]
    assert status["refusals"] == [] and "shard2 does not answer" in status["warnings"][0]


def test_with_no_answer_it_names_the_test_cluster_in_this_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "epcis-cluster").mkdir()
    nowhere = f"mongodb://127.0.0.1:{free_port()}/?serverSelectionTimeoutMS=100"
    assert (
        "add --data-dir epcis-cluster" in CliRunner().invoke(main, ["cluster", "status", "--mongo-uri", nowhere]).output
    )


def test_with_the_router_dead_the_members_are_still_reported(rig):
    on(rig[0], "cluster", "stop", "mongos", "--kill")
    report = on(rig[0], "cluster", "status", "--json", status=1)
    assert report["router"]["state"] == "down" and [each[1:3] for each in summary(report)] == [
        ("up", 16),
        ("up", 4),
        ("up", 4),
    ]


@pytest.mark.parametrize("how", ["kill", "suspend"])
def test_with_a_shard_down_health_names_it_and_the_metrics_and_readiness_stay_up(rig, how):
    directory, _, apis = rig
    api, process = apis["admin"], member(directory, "shard3-0")
    getattr(process, how)()
    try:
        health, ready, metrics = (api.call("GET", path) for path in ("/health", "/ready", "/metrics"))
    finally:
        if how == "suspend":
            process.resume()
    assert (health.status_code, ready.status_code, metrics.status_code) == (503, 200, 200)
    assert "shard3" in health.json()["detail"]
    lines = metrics.text.splitlines()
    assert {"epcis_database_up 0.0", 'epcis_shard_down{shard="shard3"} 1.0'} <= set(lines)
    assert 'epcis_unfinished_commits{tenant="default"} 0.0' in lines
    on(directory, "cluster", "start", "shard3")
    eventually(lambda: 'epcis_shard_down{shard="shard3"} 0.0' in api.call("GET", "/metrics").text)
    if how == "kill":
        on(directory, "cluster", "stop", "mongos", "--kill")
        assert 'epcis_shard_down{shard="shard3"} NaN' in api.call("GET", "/metrics").text


def test_with_the_keys_shard_down_only_the_metrics_answer_and_only_to_a_live_admin_key(rig):
    directory, _, apis = rig
    assert apis["revoked"].call("GET", "/metrics").status_code == 401
    on(directory, "cluster", "stop", "shard1", "--kill")
    assert apis["admin"].call("GET", "/ready").status_code == 503
    metrics = apis["unused"].call("GET", "/metrics")
    assert {'epcis_shard_down{shard="shard1"} 1.0', 'epcis_unfinished_commits{tenant="default"} NaN'} <= set(
        metrics.text.splitlines()
    )
    assert not apis["revoked"].call("GET", "/metrics").ok and apis["unused"].get().status_code == 503


def test_with_the_config_server_down_no_shard_is_blamed(rig):
    directory, _, apis = rig
    for command in (("stop", "shard2"), ("start", "shard2"), ("stop", "config", "--kill")):
        on(directory, "cluster", *command)  # a shard that has just started has to ask the config server
    report = on(directory, "cluster", "status", "--json", status=1)
    assert report["config"]["state"] == "down" and {each["state"] for each in report["shards"]} == {"up"}
    assert "shard" not in apis["admin"].call("GET", "/health").json().get("detail", "").replace("a shard of it", "")
    assert "Start config first" in on(directory, "cluster", "add-shard", status=1)
