"""Sources on real servers."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from simulations.harness import server
from tests.operation.commands import Operator
from tests.sources.devices import DOCK, LOGGER, Device, impinj, passes
from tests.support.api import Api
from tests.support.documents import epc, place
from tests.support.profiling import on_collection, profiled
from tests.support.waiting import eventually

PASS = [impinj(serial, number / 100, 1 + number % 4) for number in range(200) for serial in (1, 2)]


def test_a_tag_that_is_read_200_times_gives_one_event_which_a_trace_shows(api):
    receipt = Device(api).send(PASS)
    assert receipt == {
        "reads": 400,
        "filtered": 0,
        "sightings": 2,
        "held": 0,
        "stored": 1,
        "duplicates": 0,
        "warnings": [],
    }
    assert passes(api) == [[1, 2]]
    assert place(1) in api.call("GET", f"/epcs/{epc(2)}/trace").text


def test_a_new_sighting_begins_after_the_quiet_time_on_any_server(servers):
    dock = Device(servers[0])
    new = [dock.send(impinj(1, at), servers[n % 2])["sightings"] for n, at in enumerate((0, 60, 120, 181, 150, 30))]
    assert new == [1, 0, 0, 1, 0, 0]
    assert passes(servers[1]) == [[1], [1]]


def test_overlapping_bodies_at_two_servers_at_once_store_each_sighting_once(servers):
    dock = Device(servers[0])
    bodies = [[impinj(serial, number) for serial in range(number, number + 6)] for number in range(12)] * 2
    with ThreadPoolExecutor(6) as clients:
        receipts = list(clients.map(dock.send, bodies, [*servers] * 12))
    assert sorted(serial for each in passes(servers[0]) for serial in each) == list(range(17))
    assert sum(each["sightings"] for each in receipts) == 17


def test_reads_that_add_nothing_are_neither_looked_up_nor_written(api):
    dock = Device(api)
    dock.send(PASS)
    with profiled(api.database) as entries:
        assert dock.send(PASS)["stored"] == 0
    assert on_collection(entries, "presences") == []


def test_held_tags_that_come_one_by_one_share_an_event(api):
    dock = Device(api, hold=True, togetherSeconds=60)
    assert [dock.send(impinj(serial))["held"] for serial in (1, 2, 1, 3)] == [1, 1, 0, 1]
    assert passes(api) == []
    assert api.call("DELETE", dock.path).status_code == 204
    assert passes(api) == [[1, 2, 3]]


def test_held_reads_survive_their_server(stored, victim):
    dock = Device(victim, hold=True)
    dock.send(PASS)
    victim.running.stop(signal.SIGKILL)
    assert eventually(lambda: passes(stored)) == [[1, 2]]


def test_a_loggers_overlapping_readouts_store_each_row_once(api):
    logger, rows = Device(api, LOGGER), [f"2025-01-01 10:0{minute},{minute}" for minute in range(5)]
    receipts = [logger.send("\n".join(["Time,Temp (°C)", *some])) for some in (rows[:3], rows)]
    assert [(each["stored"], each["duplicates"]) for each in receipts] == [(3, 0), (2, 3)]
    readings = api.call("GET", "/sensors/readings", params={"type": "Temperature", "deviceID": LOGGER["deviceID"]})
    assert [each["value"] for each in readings.json()["readings"]] == [0, 1, 2, 3, 4]


def test_a_dry_run_shows_the_events_and_leaves_no_trace(api):
    dock = Device(api)
    [shown] = dock.send(PASS, dryRun="true")["events"]
    assert dock.post("{", dryRun="true").status_code == 400
    assert (passes(api), dock.state["lastHeardAt"], dock.state["refusals"]) == ([], None, 0)
    dock.send(PASS)
    assert shown.items() <= api.events()[0].items()
    assert dock.send(PASS, dryRun="true")["events"] == []


def test_status_shows_a_sources_last_read_and_its_refusals(api):
    dock = Device(api, name="Tor 1/ü")
    dock.send(PASS)
    assert [dock.post([impinj(9), impinj(1, epcHex="zz")]).status_code for _ in range(2)] == [400, 400]
    status = api.call("GET", "/status").json()
    [state] = status["sources"]
    assert (state["name"], state["lastReadAt"], state["refusals"]) == ("Tor 1/ü", "2024-01-01T00:00:01.000Z", 2)
    assert "event 2: 'zz'" in state["lastRefusal"]["faults"][0]["message"]
    assert status["captures"][0]["sender"]["source"] == "Tor 1/ü"
    assert passes(api) == [[1, 2]]


def test_the_routes_refuse_what_they_do_not_know(api):
    assert api.call("POST", "/sources/none/reads", data="[]").status_code == 404
    reply = api.call("PUT", "/sources/a", json=DOCK | {"quietseconds": 5})
    assert (reply.status_code, "quietseconds" in reply.text) == (400, True)
    assert api.call("PUT", "/sources/" + "a" * 101, json=DOCK).status_code == 400
    assert [api.call("PUT", "/sources/a", json=DOCK).status_code for _ in range(2)] == [201, 200]


def test_a_key_for_one_source_can_do_nothing_else(mongod_uri):
    operator = Operator(mongod_uri, "sourceKeys")
    admin = operator.json("keys", "create", "admin", "--right", "admin")["key"]
    own = operator.json("keys", "create", "reader", "--source", "dock")["key"]
    with server(mongod_uri, "sourceKeys") as running:
        dock, other = (Device(Api(running, key=admin), name=name) for name in ("dock", "other"))
        reader = Api(running, key=own)
        assert dock.send(PASS, reader)["stored"] == 1
        refused = [other.post(PASS, reader), reader.post("{}"), reader.call("GET", "/capture")]
        refused += [reader.call(method, "/sources/dock", json=DOCK) for method in ("GET", "PUT", "DELETE")]
        assert {each.status_code for each in refused} == {403}


def test_an_export_holds_the_sources_with_their_held_reads(mongod_uri, tmp_path):
    with server(mongod_uri, "heldReads") as running:
        Device(Api(running), name="dock", hold=True, togetherSeconds=60).send(PASS)
        Operator(mongod_uri, "heldReads").json("export", tmp_path / "export")
    Operator(mongod_uri, "heldReadsCopy").json("restore", tmp_path / "export")
    with server(mongod_uri, "heldReadsCopy") as running:
        assert Api(running).call("DELETE", "/sources/dock").status_code == 204
        assert passes(Api(running)) == [[1, 2]]


@pytest.mark.parametrize("format", ["impinj", "zebra", "ale"])
def test_the_commands_define_a_source_and_play_its_reader(api, tmp_path, format):
    def run(*arguments, status=0):
        result = CliRunner().invoke(main, [*map(str, arguments), "--url", api.url], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    run(
        "sources",
        "put",
        format,
        f"format={format}",
        f"antennas.1.readPoint={place(1)}",
        "quietSeconds=5",
        f"readPoint={place(1)}",
    )
    assert "stored 3 events" in run("simulate", "--reader", format, "--source", format, "--events", 3)
    run("simulate", "--reader", format, "--out", tmp_path, "--events", 4)
    *_, third, fourth = sorted(tmp_path.iterdir())
    assert "11 more" in run("sources", "send", format, fourth, "--dry-run")
    sent = json.loads(run("sources", "send", format, third, fourth, "--json"))
    assert [each["stored"] for each in sent["files"]] == [0, 1]
    third.write_text("<{")
    assert "refused" in run("sources", "send", format, third, status=1)
    assert "2025-01-06" in run("sources", "list") and format in run("status")
    run("sources", "delete", format)
