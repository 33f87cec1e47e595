"""One question finds every place whose readings passed a limit."""

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from simulations.harness import server
from tests.sensors.asking import DEVICE, caught_up, sensed
from tests.support.api import Api
from tests.support.documents import at, place
from tests.tracing.stories import tell, withdrawn

HOUR, DAY = 3600, 86400


def reply_to(api, **parameters):
    caught_up(api)
    return api.call("GET", "/sensors/breaches", params={"type": "Temperature", **parameters})


def peaks(api, **parameters):
    return {
        row["readPoint"]: row["peak"] for row in reply_to(api, **parameters).json()["breaches"] if "readPoint" in row
    }


def test_each_place_is_given_with_its_peak_and_its_hours(api):
    tell(api, *(sensed(day * DAY, 5, where=where) for day in (0, 40, 90) for where in (1, 2, 3, 4)))
    tell(api, sensed(40 * DAY + 10, 9, where=2), sensed(42 * DAY + HOUR, 12, where=2), sensed(7, -9, where=3))
    tell(api, mistake := sensed(8, 99, where=4), withdrawn(mistake))
    reply = reply_to(api, min=2, max=8).json()
    assert (reply["judged"], reply["truncated"], reply["warnings"]) == (5, False, [])
    assert [row.get("readPoint") or row["deviceID"] for row in reply["breaches"]].count(DEVICE) == 1
    assert reply["breaches"][-1] == {
        "readPoint": place(2),
        "peak": 12,
        "beyond": 4,
        "uom": "CEL",
        "start": at(40 * DAY).replace("Z", ".000Z"),
        "end": at(42 * DAY + 2 * HOUR - 1).replace("Z", ".999Z"),
    }
    assert peaks(api, min=2, max=8) == {place(3): -9, place(2): 12}
    assert peaks(api, max=8, to=at(41 * DAY)) == {place(2): 9}
    assert peaks(api, max=8, **{"from": at(43 * DAY)}) == {}
    assert place(2) in reply_to(api, max=8, format="csv").text
    shown = CliRunner().invoke(main, ["sensors", "breaches", "Temperature", "--max", "8", "--url", api.url]).output
    assert place(2) in shown and "2 of 5 series" in shown


def test_a_report_with_only_a_maximum_counts(api):
    tell(api, sensed(1, 5), sensed(2, {"value": None, "maxValue": 11}), sensed(3, 5, where=2))
    assert peaks(api, max=8) == {place(1): 11}


@pytest.mark.parametrize("rule", [{"deadBand": 5}, {"max": 8.5}])
def test_preprocessing_hides_no_place(api, rule):
    assert api.call("PUT", "/sensors/preprocessing", json={"Temperature": rule}).ok
    tell(api, sensed(1, 7), sensed(2, 9))
    assert peaks(api, max=8) == {place(1): 9}


def test_units_are_converted_and_never_guessed_in_silence(api):
    tell(
        api,
        sensed(1, 7),
        sensed(2, {"value": 50, "uom": "FAH"}, where=2),
        sensed(3, {"value": 50, "uom": None}, where=3),
    )
    assert peaks(api, max=8) == {place(2): pytest.approx(10), place(3): 50}
    assert reply_to(api, max=8).json()["warnings"] == ["Readings with no unit were taken to be in 'CEL'."]
    assert peaks(api, max=8, uom="CEL") == {place(2): pytest.approx(10)}
    assert "no unit cannot be converted" in reply_to(api, max=8, uom="CEL").json()["warnings"][0]


def test_what_could_not_be_judged_is_no_all_clear(mongod_uri):
    with server(mongod_uri, "unjudged", "--max-read-events", 5) as running:
        api = Api(running)
        assert "no readings" in reply_to(api, max=8).json()["warnings"][0]
        tell(api, *(sensed(time, {"maxValue": 9}) for time in range(9)))
        reply = reply_to(api, max=8).json()
    assert reply["truncated"] and any(place(1) in each for each in reply["warnings"])


def test_a_sensor_with_no_unit_hides_no_other(api):
    tell(
        api,
        sensed(1, {"value": 3, "uom": None}),
        sensed(2, 30, where=2),
        sensed(40 * DAY, {"value": 3, "uom": None}, where=2),
    )
    assert peaks(api, max=8, uom="CEL") == {place(2): 30}
    late = reply_to(api, max=8, uom="CEL", **{"from": at(39 * DAY)}).json()
    assert late["truncated"] and any("another unit" in each for each in late["warnings"])


def test_a_reading_counts_for_all_of_its_period(api):
    event = sensed(10 * HOUR, 30)
    event["sensorElementList"][0]["sensorMetadata"] |= {"startTime": at(0), "endTime": at(10 * HOUR)}
    tell(api, event)
    assert peaks(api, max=8, to=at(4 * HOUR), **{"from": at(3 * HOUR)}) == {place(1): 30}


def test_readings_of_no_series_and_a_time_with_no_readings_are_no_all_clear(api):
    tell(api, sensed(1, 5))
    assert "no readings" in reply_to(api, max=8, format="csv", **{"from": at(DAY)}).text
    nowhere = sensed(2, 30) | {"sensorElementList": [{"sensorReport": [{"type": "Temperature", "value": 30}]}]}
    tell(api, {name: value for name, value in nowhere.items() if name != "readPoint"})
    assert reply_to(api, max=8).json()["truncated"]


@pytest.mark.slow
def test_readings_whose_roll_ups_have_expired_are_judged(mongod_uri):
    with server(mongod_uri, "expired_breach", "--rollup-expiry", "hour=1,day=1,month=1") as running:
        tell(api := Api(running), sensed(1, 30))
        assert peaks(api, max=8) == {place(1): 30}
