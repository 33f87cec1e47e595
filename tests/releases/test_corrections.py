"""What the releases got wrong, or did not know yet, is right after the migration. The releases themselves store it."""

from urllib.parse import quote

import pytest
from pymongo import MongoClient

from epcis_repo.store.schema import BY_DAY_AND_POSITION
from simulations.harness import server
from simulations.released import COMMITS
from tests.operation.commands import Operator
from tests.sensors.asking import ask, caught_up, reply_of, sensed
from tests.sensors.test_after_a_prune import DAY, HOUR, totals, watermark
from tests.sensors.test_exposure import summing_up
from tests.sensors.test_judging import ALARM
from tests.support.api import Api
from tests.support.documents import V, at, epc, json_document, observation, place
from tests.support.released import Released
from tests.tracing.stories import LOT, PRODUCT, amounts, seen, short, tell, urn, withdrawn

pytestmark = pytest.mark.slow


def test_what_release_0_1_0_misread_is_corrected_and_pruned_history_stays(released, mongod_uri):
    gas, flags = f"{V}#gasComposition", ("--mongo-uri", mongod_uri, "--database", "misread")
    with released.start("serve", "--port", 0, *flags) as running:
        tell(old := Api(running), sensed(20 * DAY, 3))
        caught_up(old)
        released.run("prune", "--before", watermark(old), *flags)
        tell(old, observation(1, readPoint={"id": place(1)}, **{"v:gasComposition": "20.9, 78.1"}))
        tell(old, summing_up(9 * DAY, 10, DAY, {"maxValue": 14}), summing_up(8 * DAY, 3 * DAY, 4 * DAY, 6))
        caught_up(old)
        assert old.call("GET", f"/epcs/{urn('1')}/path").json()["features"]
    with server(mongod_uri, "misread") as running:
        api = Api(running)
        assert [point["max"] for point in ask(api, "rollups", type=gas)] == [78.1]
        assert api.serials(**{f"GT_{gas}": 70}) == [1]
        assert api.call("GET", f"/epcs/{urn('1')}/path").json()["features"] == []
        assert [row["peak"] for row in ask(api, "excursions", max=8, to=at(2 * DAY))] == [14]
        assert [(point["start"][8:10], point["max"]) for point in ask(api, "rollups", resolution="day")] == [
            ("04", 6),
            ("21", 3),
        ]
    assert not Operator(mongod_uri, "misread").json("check")["default"]["faults"]


def test_what_an_earlier_release_stored_gives_the_new_answers(released, mongod_uri):
    with released.start("serve", "--port", 0, "--mongo-uri", mongod_uri, "--database", "oldAlarms") as running:
        tell(old := Api(running), sensed(1, ALARM | {"type": "Dimensionless"}, **{"v:lat": "54.2 N", "v:lon": "7.1 E"}))
        caught_up(old)
    with server(mongod_uri, "oldAlarms", "--no-rollups") as running:
        api = Api(running)
        assert all(reply_of(api, what, max=8)[what][0]["alarm"] for what in ("excursions", "breaches"))
        assert api.call("GET", "/positions/events?bbox=7,54,8,55").json()["events"]


def test_so_are_the_pruned_totals_of_a_clock_that_was_years_ahead(released, mongod_uri):
    flags, ahead = ("--mongo-uri", mongod_uri, "--database", "prunedAhead"), 20 * 365 * DAY
    with released.start("serve", "--port", 0, *flags) as running:
        tell(old := Api(running), sensed(ahead + 1, 3))
        caught_up(old)
        released.run("prune", "--before", watermark(old), *flags)
        tell(old, sensed(ahead + 2, 5))
        caught_up(old)
    with server(mongod_uri, "prunedAhead") as running:
        assert (api := Api(running)).call("POST", "/sensors/rebuild").ok
        assert totals(api) == [(2, 8, 3, 5)]


def test_those_of_a_prune_by_an_earlier_release_are_kept_too(released, mongod_uri):
    flags, mistake = ("--mongo-uri", mongod_uri, "--database", "prunedEarlier"), sensed(3, 99)
    with released.start("serve", "--port", 0, *flags) as running:
        tell(old := Api(running), sensed(1, 3), sensed(2, 5), sensed(HOUR, 1, 2, 6))
        caught_up(old)
        released.run("prune", "--before", watermark(old), *flags)
        tell(old, mistake, sensed(4, 4), sensed(DAY, 7))
        caught_up(old)
    with server(mongod_uri, "prunedEarlier") as running:
        tell(api := Api(running), withdrawn(mistake))
        for _ in range(2):
            assert totals(api) == [(3, 12, 3, 5), (3, 9, 1, 6), (1, 7, 7, 7)]
            assert totals(api, "month") == [(7, 28, 1, 7)]
            assert api.call("POST", "/sensors/rebuild").ok


def test_units_of_6_mb_that_release_0_1_0_took_do_not_stop_the_rollups(released, mongod_uri):
    huge = [{"value": 1, "uom": letter * 6_000_000} for letter in "ABC"]
    with released.start("serve", "--port", 0, "--mongo-uri", mongod_uri, "--database", "hugeUnits") as running:
        Api(running).capture(json_document(*(sensed(number, report) for number, report in enumerate(huge))))
        Api(running).capture(json_document(sensed(5, 20)))
    with server(mongod_uri, "hugeUnits") as running:
        (api := Api(running)).capture(json_document(sensed(9, 22)))
        assert [(each["samples"], each["mean"]) for each in ask(api, "rollups")] == [(2, 21)]
        reply = api.call("GET", "/sensors/rollups", params={"type": "Temperature", "readPoint": place(1)}).json()
        assert "set aside" in reply["warnings"][0]
        assert 'epcis_set_aside_events{tenant="default"} 3.0' in api.call("GET", "/metrics").text
        assert len(api.events()) == 5 and "The view 'rollups' has set aside" in running.output
    report = Operator(mongod_uri, "hugeUnits").json("check")["default"]
    assert report["faults"] == [] and len(report["setAside"]) == 3
    assert "6,000,000 characters" in report["setAside"][0]


def test_lots_and_positions_of_release_0_1_0_are_found(released, mongod_uri):
    def recalled(text):
        rows = api.call("GET", f"/epcs/{quote(text, '')}/recall").json()["objects"]
        return sorted(short(row["epc"]) for row in rows if row["holder"])

    with released.start("serve", "--port", 0, "--mongo-uri", mongod_uri, "--database", "oldLots") as running:
        tell(
            old := Api(running),
            seen(1, "a", "ADD", ilmd={"http://epcis.gs1us.org/hc/ns#lotNumber": "L1"}),
            seen(2, ["https://id.gs1.org/01/09520001111112/10/L1/21/b"]),
            seen(3, "", "ADD", quantityList=amounts(PRODUCT, 5), ilmd={"cbvmda:lotNumber": "L1"}),
            seen(4, "c", "ADD", ilmd={"v:lotNumber": 77}),
            seen(5, "", quantityList=amounts("urn:epc:class:lgtin:9520001.022222.A%2F1", 5)),
            observation(6, readPoint={"id": "geo:10,20"}),
        )
        caught_up(old)
    expected = {LOT: ["L1", "a", "b"], "L1": ["L1", "a", "b"], "77": ["c"], "A/1": ["A%2F1"]}
    with MongoClient(mongod_uri) as client, server(mongod_uri, "oldLots", "--no-rollups") as running:
        api, positions = Api(running), client.oldLots.positions
        assert {text: recalled(text) for text in expected} == expected
        assert len(api.call("GET", "/positions/events?bbox=19,9,21,11").json()["events"]) == 1
        assert [dict(each["key"]) for each in positions.list_indexes()][1:] == [BY_DAY_AND_POSITION]
        assert positions.find_one()["day"] > 0
    assert not Operator(mongod_uri, "oldLots").json("check")["default"]["faults"]


def tagged(*serials):
    tags = [f"urn:epc:tag:sgtin-96:1.9520001.011111.{each}" for each in serials]
    return observation(serials[0], epcList=tags, bizStep="shipping", **{"v:erp": {"v:LOTNO": "K"}})


@pytest.mark.parametrize("version", COMMITS)
def test_tags_are_found_by_their_epcs_also_in_a_large_event_and_after_a_restore(version, mongod_uri, tmp_path):
    name, released = f"older{version.replace('.', '')}", Released(version, tmp_path)
    flags, sent = ("--mongo-uri", mongod_uri, "--database", name), json_document(tagged(1), tagged(*range(2, 9000)))
    with released.start("serve", "--port", 0, *flags) as running:
        Api(running).capture(sent)
    released.run("export", tmp_path / "all", *flags)
    Operator(mongod_uri, f"{name}Copy").json("restore", tmp_path / "all")
    for each in (name, f"{name}Copy"):
        with server(mongod_uri, each, "--no-rollups") as running:
            api = Api(running)
            assert len(api.events(MATCH_epc=f"{epc(1)}|{epc(8999)}")) == 2
            assert len(api.events(about="urn:epc:class:lgtin:9520001.011111.K")) == 2
            assert api.capture(sent)["stored"] == 0
        assert Operator(mongod_uri, each).json("check")["default"]["faults"] == []
