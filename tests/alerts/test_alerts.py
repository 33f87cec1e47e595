"""Rules, their alarms and their all-clears, on real servers."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from epcis_repo.model.events.alarms import ALERTING
from simulations.harness import server
from tests.operation.commands import Operator
from tests.sensors.asking import DEVICE, caught_up, reply_of
from tests.sources.devices import FRIDGE, Device, impinj
from tests.support.api import Api
from tests.support.documents import at, epc, json_document, observation, place
from tests.support.profiling import on_collection, profiled
from tests.support.receiver import Receiver
from tests.support.shared import SHARED, needs_shared
from tests.support.waiting import eventually

WARM = {"type": "Temperature", "max": 8, "uom": "CEL"}
LOT, ROOM, HALL = "urn:epc:class:lgtin:9520001.011111.L1", place(7), place(8)


def reading(minute, value, device=FRIDGE, where=ROOM, **report):
    report = {"type": "Temperature", "value": value, "uom": "CEL", "deviceID": device, **report}
    reports = [{"sensorReport": [{name: each for name, each in report.items() if each is not None}]}]
    return observation(
        eventTime=at(60 * minute), epcList=[], readPoint=where and {"id": where}, sensorElementList=reports
    )


def stored_in(where, minute, *serials, **more):
    goods = {"epcList": list(map(epc, serials)), "bizLocation": {"id": where}, "readPoint": {"id": where}}
    return observation(eventTime=at(60 * minute), bizStep="storing", **goods | more)


def watch(api, name="fridge", **rule):
    reply = api.call("PUT", f"/alerts/{name}", json={key: x for key, x in (WARM | rule).items() if x is not None})
    assert reply.status_code in (200, 201), reply.text


def judged(api, *events):
    """Captures them, and waits until every rule has been through them."""
    if events:
        api.capture(json_document(*events))
    latest = api.database.meta.find_one("commits")["latest"]
    views = {"alertsOnGoods" if '"epc"' in each["settings"] else "alerts" for each in api.database.alerts.find()}
    for view in views:
        eventually(lambda view=view: api.database.meta.find_one({"_id": view, "since": {"$gt": latest}}))
    return told(api)


def alarm_events(api):
    return api.events(EQ_bizStep=ALERTING)


def told(api):
    """The state and the minute of each."""
    return [
        (each["alert:state"], int(each["eventTime"][11:13]) * 60 + int(each["eventTime"][14:16]))
        for each in alarm_events(api)
    ]


def state_of(api, name="fridge"):
    return api.call("GET", f"/alerts/{name}").json()


def test_an_excursion_raises_one_alarm_and_one_all_clear(stored):
    watch(stored, deviceID=FRIDGE, forSeconds=600)
    assert judged(stored, reading(0, 4), reading(5, 9), reading(10, 12)) == []
    assert not state_of(stored)["inAlarm"]
    assert judged(stored, reading(15, 11)) == [("alarm", 15)]
    assert judged(stored, reading(20, 14), reading(15, 11)) == [("alarm", 15)]
    [alarm] = state_of(stored)["alarms"]
    assert (alarm["deviceID"], alarm["since"]) == (FRIDGE, "2024-01-01T00:05:00.000Z")
    assert judged(stored, reading(25, 8)) == judged(stored, reading(30, 3)) == [("alarm", 15), ("all-clear", 25)]
    raised, cleared = alarm_events(stored)
    assert raised["eventID"] == cleared["alert:alarmID"] == alarm["eventID"]
    assert stored.events(EQ_exception="ALARM_CONDITION") == [raised]
    assert [each["sensorElementList"][0]["sensorReport"][0]["value"] for each in (raised, cleared)] == [12, 14]
    assert (raised["alert:rule"], state_of(stored)["inAlarm"]) == ("fridge", False)


@pytest.mark.parametrize(("back_at", "expected"), [(9, []), (10, [("alarm", 10), ("all-clear", 10)])])
def test_an_excursion_lasts_until_its_first_good_reading(api, back_at, expected):
    watch(api, deviceID=FRIDGE, forSeconds=600)
    judged(api, reading(0, 9))
    assert judged(api, reading(back_at, 4)) == expected
    assert api.database.alarms.count_documents({"cleared": None}) == 0


def test_a_logger_that_is_read_out_late_raises_the_alarms_that_the_excursions_show(api):
    watch(api, deviceID=FRIDGE, min=2)
    judged(api, reading(900, 4))
    values = [4, 9, 10, 4, 4, 1, 5, 4, 12, 4]
    readings = [reading(80 * number, value) for number, value in enumerate(values)]
    judged(api, *readings[2:7])
    found = judged(api, *readings)
    assert [minute for state, minute in found if state == "all-clear"] == [240, 480, 720]
    assert len(found) == 2 * len(reply_of(api, "excursions", deviceID=FRIDGE, min=2, max=8)["excursions"]) == 6


def test_a_late_good_reading_parts_an_open_excursion(api):
    watch(api, deviceID=FRIDGE)
    judged(api, reading(0, 9), reading(10, 9))
    assert judged(api, reading(5, 4)) == [("alarm", 0), ("all-clear", 5), ("alarm", 10)]


@pytest.mark.parametrize(
    ("bodies", "raised_at"),
    [
        ([[(900, 4)], [(10, 9), (20, 9)], [(30, 4), (600, 15), (620, 4)]], [10, 600]),
        ([[(900, 4)], [(10, 9)], [(20, 4)], [(100, 15)], [(110, 4)]], [10, 100]),
        ([[(900, 9)], [(10, 4)], [(20, 15)], [(30, 4)]], [20, 900]),
    ],
)
def test_a_reading_from_later_on_hides_no_excursion(api, bodies, raised_at):
    watch(api, deviceID="A17")
    for body in bodies:
        found = judged(api, *(reading(*each, device="urn:epcis-repo:device:A17") for each in body))
    assert [minute for state, minute in found if state == "alarm"] == raised_at


def test_goods_that_had_left_after_all_are_still_watched(api):
    watch(api, epc=epc(1))
    judged(api, stored_in(ROOM, 0, 1), reading(10, 9))
    assert judged(api, stored_in(HALL, 7, 1), reading(900, 4, DEVICE, place(9))) == [("alarm", 10), ("all-clear", 10)]
    found = judged(api, stored_in(ROOM, 100, 1), reading(110, 4), reading(120, 15), reading(130, 4))
    assert found[2:] == [("alarm", 120), ("all-clear", 130)]


def test_an_alarm_names_the_exposed_goods_and_is_no_reading_and_no_move(api):
    api.capture(json_document(stored_in(ROOM, 0, 1, 2, quantityList=[{"epcClass": LOT, "quantity": 5}])))
    api.capture(json_document(stored_in(HALL, 6, 2), stored_in(HALL, 0, 3)))
    watch(api, readPoint=ROOM, forSeconds=300)
    watch(api, "times", type="Time", max=-1, uom=None)
    paths = [f"/epcs/{each}/{what}" for each in (epc(2), LOT) for what in ("recall", "trace")]
    before = [api.call("GET", each).json() for each in paths]
    assert judged(api, reading(5, 12), reading(15, 4)) == judged(api) == [("alarm", 10), ("all-clear", 15)]
    alarm = alarm_events(api)[0]
    assert (sorted(alarm["epcList"]), alarm["quantityList"]) == ([epc(1), epc(2)], [{"epcClass": LOT}])
    assert [api.call("GET", each).json() for each in paths] == before
    caught_up(api)
    assert [each["value"] for each in reply_of(api, "readings", deviceID=FRIDGE)["readings"]] == [12, 4]
    [excursion] = reply_of(api, "excursions", readPoint=ROOM, max=8)["excursions"]
    assert "alarm" not in excursion and reply_of(api, "breaches", max=20)["allClear"]


def test_a_rule_for_every_series_raises_one_alarm_for_each_sensor(api):
    watch(api)
    on_goods = reading(3, 9, None, None) | {"epcList": [epc(1)]}
    fine = [reading(0, 46, "urn:x:cool", uom="FAH"), reading(0, 60, type="RelativeHumidity", uom="P1")]
    warm = [reading(0, 9), reading(1, 47, DEVICE, uom="FAH"), reading(2, 9, None), on_goods]
    assert judged(api, *fine, *warm) == [("alarm", minute) for minute in range(4)]
    assert judged(api, reading(9, 4), reading(9, 9, None))[4:] == [("all-clear", 9)]


@pytest.mark.parametrize("goods", [epc(1), LOT, "urn:epc:idpat:sgtin:9520001.011111.*", "(01)09520001111112(10)L1"])
@pytest.mark.parametrize("device", [FRIDGE, None])
def test_goods_are_in_alarm_while_they_are_in_a_warm_room(api, goods, device):
    made = stored_in(HALL, 0, 1, 2, action="ADD", ilmd={"cbvmda:lotNumber": "L1"}) | {"bizStep": "commissioning"}
    api.capture(json_document(made))
    watch(api, epc=goods)
    assert judged(api, reading(5, 12, device)) == []
    assert judged(api, stored_in(ROOM, 10, 1, 2), reading(15, 12, device)) == [("alarm", 15)]
    assert judged(api, reading(20, 12, device)) == [("alarm", 15)]
    assert judged(api, stored_in(HALL, 22, 1, 2), reading(25, 12, device)) == [("alarm", 15), ("all-clear", 25)]
    assert judged(api, reading(30, 12, device)) == [("alarm", 15), ("all-clear", 25)]
    assert judged(api, stored_in(ROOM, 32, 1), reading(35, 12, device))[2:] == [("alarm", 35)]


def test_an_event_that_comes_late_can_show_that_goods_were_exposed(api):
    watch(api, epc=epc(1))
    assert judged(api, reading(5, 12), reading(10, 4)) == []
    assert judged(api, stored_in(ROOM, 0, 1)) == [("alarm", 5), ("all-clear", 10)]


def test_a_devices_own_alarm_counts_and_a_withdrawn_reading_does_not(api):
    watch(api, deviceID=FRIDGE)
    own = reading(0, None, exception="ALARM_CONDITION", uom=None)
    assert judged(api, own) == [("alarm", 0)]
    found = judged(api, own | {"errorDeclaration": {"declarationTime": at(900)}})
    assert sorted(state for state, _ in found) == ["alarm", "all-clear"] and not state_of(api)["inAlarm"]


def test_a_changed_bound_keeps_the_alarm_and_a_changed_subject_drops_it(api):
    watch(api, deviceID=FRIDGE)
    judged(api, reading(0, 9))
    watch(api, deviceID=FRIDGE, max=7)
    assert judged(api, reading(1, 9)) == [("alarm", 0)]
    watch(api, deviceID=FRIDGE, max=10)
    assert judged(api, reading(2, 9)) == [("alarm", 0), ("all-clear", 2)]
    judged(api, reading(3, 11))
    watch(api, deviceID=DEVICE)
    assert not state_of(api)["inAlarm"]


def test_a_rule_says_what_it_could_not_judge(api):
    watch(api, deviceID=FRIDGE)
    assert judged(api, reading(0, 9, uom="KGM")) == []
    assert "cannot be converted" in state_of(api)["warnings"][0]


def test_readings_that_change_nothing_are_not_judged(api):
    watch(api, deviceID=FRIDGE)
    judged(api, reading(0, 9), reading(0, 4, DEVICE))
    watch(api, "other", deviceID=DEVICE)
    with profiled(api.database) as entries:
        judged(api, reading(1, 10), reading(1, 5, DEVICE))
    assert not [each for each in on_collection(entries, "events") if "d:giai" in str(each["command"].get("filter"))]


def test_two_servers_and_resends_tell_each_excursion_once(servers):
    watch(servers[0], deviceID=FRIDGE)
    with ThreadPoolExecutor(2) as clients:
        for minute in range(8):
            body = json_document(reading(minute, 4 if minute % 2 else 9))
            list(clients.map(lambda api, body=body: api.capture(body), servers))
    assert judged(servers[1]) == [("all-clear" if minute % 2 else "alarm", minute) for minute in range(8)]


def test_an_alarm_outlasts_a_kill_and_a_restore(mongod_uri, api, tmp_path):
    client = api.database.client
    with server(mongod_uri, "alarmed") as running:
        watch(first := Api(running, client.alarmed), deviceID=FRIDGE)
        judged(first, reading(0, 9), reading(1, 4), reading(2, 9))
        running.stop(signal.SIGKILL)
    Operator(mongod_uri, "alarmed").json("export", tmp_path / "export")
    Operator(mongod_uri, "alarmedCopy").json("restore", tmp_path / "export")
    with server(mongod_uri, "alarmedCopy") as running:
        found = judged(Api(running, client.alarmedCopy), reading(3, 9), reading(4, 4))
    assert found == [("alarm", 0), ("all-clear", 1), ("alarm", 2), ("all-clear", 4)]


@pytest.mark.parametrize("kind", ["source", "deviceID"])
def test_silence_raises_an_alarm_that_a_webhook_gets_and_the_next_message_clears(api, kind):
    dock = Device(api)
    with Receiver() as receiver:
        api.call("POST", "/queries", json={"name": "alarms", "query": {"EQ_bizStep": [ALERTING]}})
        api.call("POST", "/queries/alarms/subscriptions", json={"dest": receiver.url, "stream": True})
        watch(api, type=None, max=None, uom=None, silentSeconds=2, **{kind: dock.name if kind == "source" else FRIDGE})
        [alarm] = receiver.first().events
    assert alarm["sensorElementList"][0]["sensorReport"][0]["exception"] == "ALARM_CONDITION"
    assert [each["cause"] for each in state_of(api)["alarms"]] == ["silence"]
    dock.send(impinj(1)) if kind == "source" else api.capture(json_document(reading(0, 4)))
    cleared = eventually(lambda: alarm_events(api)[1:])[0]
    assert (cleared["alert:state"], cleared["alert:alarmID"]) == ("all-clear", alarm["eventID"])


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"type": "Temperature"}, "Give min or max"),
        (WARM | {"min": 9}, "min the lower"),
        (WARM | {"type": "temperature"}, "Did you mean Temperature"),
        (WARM | {"uom": "C"}, "Give CEL"),
        (WARM | {"deviceID": FRIDGE, "readPoint": ROOM}, "at most one"),
        (WARM | {"epc": "no such lot"}, "nothing here has that name"),
        (WARM | {"forseconds": 5}, "forseconds"),
        ({"silentSeconds": 60}, "needs a deviceID or a source"),
        ({"silentSeconds": 60, "source": "none"}, "no source 'none'"),
    ],
)
def test_a_rule_that_could_never_be_right_is_refused(api, rule, cause):
    reply = api.call("PUT", "/alerts/a", json=rule)
    assert (reply.status_code, cause in reply.json()["detail"]) == (400, True), reply.text


def test_the_commands(api):
    def run(*arguments):
        return CliRunner().invoke(main, ["alerts", *arguments, "--url", api.url], catch_exceptions=False).output

    run("put", "cold room", "type=Temperature", "max=8", f"readPoint={ROOM}")
    judged(api, reading(0, 9))
    assert all(each in run("list") for each in ("cold room", "ALARM", FRIDGE))
    run("delete", "cold room")
    assert "There are none" in run("list") and api.database.alarms.count_documents({}) == 0


@needs_shared
def test_only_a_probes_own_temperature_raises_its_alarm(api):
    watch(api, "probe", deviceID=FRIDGE)
    for number in (1, 3):
        watch(api, f"place{number}", readPoint=f"urn:epc:id:sgln:9520001.00002.{number}")
    for name in ("two-probes", "humidity", "maxvalue"):
        api.capture((SHARED / f"untidy/alert-{name}.json").read_bytes())
    judged(api)
    assert [each["alert:rule"] for each in alarm_events(api)] == ["place3"]
