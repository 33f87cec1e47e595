"""The status route and its command."""

import json

from click.testing import CliRunner

from epcis_repo.cli.main import main
from tests.support.documents import OUT_OF_ORDER, json_document, master_data, place, sightings
from tests.support.receiver import Receiver
from tests.support.waiting import eventually


def status_of(api):
    return api.call("GET", "/status").json()


def command(api, *flags):
    return CliRunner().invoke(main, ["status", "--url", api.url, *flags], catch_exceptions=False)


def test_it_has_the_shards_the_captures_and_the_refusals(stored, mongo):
    receipt = stored.capture(sightings(range(12)))
    stored.post(OUT_OF_ORDER)
    status = status_of(stored)
    names = ["shard1", "shard2", "shard3"] if mongo.is_mongos else ["unsharded"]
    assert [(each["name"], each["state"]) for each in status["shards"]] == [(name, "up") for name in names]
    [capture], [refusal] = status["captures"], status["refusals"]
    assert (capture["captureID"], capture["events"], status["warnings"]) == (receipt["captureID"], 12, [])
    assert capture["sender"] == refusal["sender"] == {"address": "127.0.0.1"}
    result = command(stored)
    assert result.exit_code == 0 and json.loads(command(stored, "--json").stdout)["refusals"] == [refusal]
    for text in (names[-1], receipt["captureID"], "from 127.0.0.1: 400.", "line 3, event 1", "Repair would take it."):
        assert text in result.stdout


def test_a_failing_webhook_is_logged_once_and_shown_with_its_lag(api):
    with Receiver(lambda body: 500) as receiver:
        dest = receiver.url.replace("//", "//user:s3cret@") + "?token=s3cret"
        api.call("POST", "/queries", json={"name": "failing", "query": {}})
        name = api.call("POST", "/queries/failing/subscriptions", json={"dest": dest, "stream": True}).json()[
            "subscriptionID"
        ]
        api.capture(sightings([1]))
        eventually(lambda: len(receiver.deliveries) >= 3)
        [row] = status_of(api)["subscriptions"]
        assert (row["dest"], row["lastError"]) == (receiver.url, "The destination answered 500.")
        assert row["lagSeconds"] > 0 and "answered 500" in command(api).stdout
        receiver.answer = lambda body: 204
        eventually(lambda: status_of(api)["subscriptions"][0]["lagSeconds"] == 0)
    assert status_of(api)["subscriptions"][0]["lastError"] is None
    lines = [line for line in api.running.output.splitlines() if name in line]
    assert len(lines) == 2 and "answered 500" in lines[0] and "again" in lines[1] and "s3cret" not in str(lines)


def test_a_capture_of_duplicates_or_master_data_does_not_pass_for_new_events(api):
    for body in (
        sightings([1]),
        sightings([1, 2]),
        json_document(**master_data((place(1), None, {"cbvmda:name": "A"}))),
    ):
        api.capture(body)
    rows = api.call("GET", "/status").json()["captures"]
    assert sorted((row["events"], row["duplicates"], row["masterData"]) for row in rows) == [
        (0, 0, 1),
        (1, 0, 0),
        (2, 1, 0),
    ]
