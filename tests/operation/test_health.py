"""Monitoring tells the truth."""

import json
from datetime import timedelta
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from pymongo import MongoClient

from epcis_repo.cli.main import main
from epcis_repo.jobs import JobHealth
from epcis_repo.model.errors import UnavailableError
from epcis_repo.operations import health
from epcis_repo.store import repository as repository_module
from simulations.harness import Running, server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.clusters import on, with_ledger_on_shard1
from tests.support.documents import encoded, sightings
from tests.support.processes import kill
from tests.support.waiting import eventually


@pytest.mark.slow
def test_a_stuck_capture_of_any_tenant_fails_health_until_it_is_finished(mongod_uri, constants):
    constants({"store.commit.ledger.LEASE": timedelta(seconds=1), "store.commit.recovery.TICK": 0.2})
    key = Operator(mongod_uri, "stalling").key("acme", "capture", more=["--tenant", "acme"])
    with MongoClient(mongod_uri) as client, server(mongod_uri, "stalling") as running:
        api, database = Api(running, key=key), client["stalling--acme"]
        api.capture(sightings([1]))
        database.command("collMod", "events", validator={"action": "never"})
        assert api.post(sightings([2])).status_code == 503
        [reply] = eventually(lambda: [each for each in [api.call("GET", "/health")] if not each.ok], 30)
        assert reply.status_code == 503 and "a capture is stuck" in reply.text and "acme" not in reply.text
        assert api.call("GET", "/ready").ok
        database.command("collMod", "events", validator={})
        eventually(lambda: api.call("GET", "/health").ok)


async def test_a_watermark_that_cannot_be_moved_fails_health(repository, monkeypatch):
    ticking = JobHealth("recovery", "default")
    board = SimpleNamespace(health={("default", "recovery"): ticking})
    tenants = SimpleNamespace(repositories={"default": repository}, job_board=board, mongo_uri="")
    monkeypatch.setattr(health, "STILL_AFTER", timedelta(minutes=-1))
    await health.check_health(tenants)
    ticking.note(UnavailableError("No majority."))
    with pytest.raises(UnavailableError, match="takes no writes"):
        await health.check_health(tenants)


@pytest.mark.slow
def test_a_dead_shard_that_holds_no_events_is_down(tmp_path):
    with with_ledger_on_shard1(tmp_path) as (cluster, _), server(cluster.url, "epcis", "--manual-placement") as running:
        api = Api(running)
        api.capture(sightings(range(24)))
        on(tmp_path, "cluster", "add-shard")
        assert api.call("GET", "/health").ok
        on(tmp_path, "cluster", "stop", "shard4", "--kill")
        expected = [("shard1", "up", 24), ("shard2", "up", 0), ("shard3", "up", 0), ("shard4", "down", None)]
        by_uri = CliRunner().invoke(main, ["cluster", "status", "--json", "--mongo-uri", cluster.url])
        assert by_uri.exit_code == 1
        for report in (json.loads(by_uri.stdout), api.call("GET", "/status").json()):
            assert [(each["name"], each["state"], each["events"]) for each in report["shards"]] == expected
        assert "shard4 does not answer" in api.call("GET", "/health").json()["detail"]


@pytest.mark.slow
def test_the_counts_are_right_after_a_crash(tmp_path):
    with Running("serve", "--port", 0, "--data-dir", tmp_path) as running:
        Api(running).capture(sightings(range(700)))
        kill(reversed(running.family()))
    with Running("serve", "--port", 0, "--data-dir", tmp_path) as running:
        with MongoClient((tmp_path / "mongod.uri").read_text()) as client:
            assert client.epcis.events.estimated_document_count() != 700
        for path in ("/stats", "/status"):
            [shard] = Api(running).call("GET", path).json()["shards"]
            assert (shard["events"], shard["estimated"]) == (700, False)


async def test_events_that_are_too_many_to_count_are_given_as_an_estimate(repository, monkeypatch):
    await repository.capture(encoded(sightings(range(24))))
    for seconds, is_estimate in ((0.5, False), (0, True)):
        monkeypatch.setattr(repository_module, "_COUNTING_SECONDS", seconds)
        loads = await repository.loads()
        assert sum(load.events for load in loads) == 24 and {load.is_estimate for load in loads} == {is_estimate}
