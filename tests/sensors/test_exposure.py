"""Readings belong to their own times, and preprocessing hides no excursion in silence."""

import pytest

from epcis_repo.model.events.extension_values import typed_values
from tests.sensors.asking import DEVICE, ask, sensed
from tests.support.documents import at, json_document, observation, place, read
from tests.support.shared import SHARED, needs_shared
from tests.tracing.stories import LOT, amounts, moved, short, tell, urn

DAY = 86_400


def summing_up(time, start, end, *reports, **more):
    event = sensed(time, *reports, **more)
    event["sensorElementList"][0]["sensorMetadata"] |= {"startTime": at(start), "endTime": at(end)}
    return event


def exposed(row):
    return " ".join(sorted(map(short, row["exposed"])))


def test_a_loggers_download_exposes_what_was_inside_at_each_readings_time(api):
    log = [{"value": value, "time": at(time)} for time, value in ((2, 20), (4, 20), (5, 5), (21, 30))]
    tell(
        api,
        *(
            moved(1, "ADD", "7", "a"),
            moved(3, "ADD", "c", childQuantityList=amounts(LOT, 5)),
            moved(3, "ADD", "7", "c"),
        ),
        *(moved(10, "DELETE", "7"), moved(20, "ADD", "7", "b"), moved(30, "ADD", "7", "d"), sensed(40, *log, serial=7)),
    )
    assert list(map(exposed, ask(api, "excursions", epc=urn("7"), max=8))) == ["7 L1 a c", "7 b"]


def test_a_summary_belongs_to_its_period(api):
    tell(
        api,
        *(moved(1, "ADD", "7", "a"), moved(DAY // 2, "DELETE", "7"), moved(DAY // 2 + 1, "ADD", "7", "b")),
        moved(3 * DAY, "ADD", "7", "c"),
        summing_up(9 * DAY, 10, DAY, {"minValue": 11, "maxValue": 14}, serial=7),
        sensed(100, 5),
    )
    for subject in ({}, {"deviceID": DEVICE}, {"epc": urn("b")}):
        [row] = ask(api, "excursions", max=8, **subject, **{"from": at(DAY - 60), "to": at(2 * DAY)})
        assert (row["start"][8:19], row["seconds"], exposed(row)) == ("01T00:00:10", DAY - 10, "7 a b")
    assert [row["recovered"] for row in ask(api, "excursions", max=8)] == [None]
    assert ask(api, "excursions", max=8, **{"from": at(DAY)}) == ask(api, "excursions", max=8, epc=urn("c")) == []


@needs_shared
def test_the_reported_logger_and_summary(api):
    for name in ("logger-download.json", "summary-period.json"):
        api.capture((SHARED / "reported/stories" / name).read_bytes())
    [row] = ask(api, "excursions", epc="urn:epc:id:sscc:9520001.0000000021", max=8)
    assert row["exposed"][1:] == ["urn:epc:id:sgtin:9520001.010021.1"]
    days = {"from": "2024-05-01T00:00:00Z", "to": "2024-05-03T00:00:00Z"}
    [row] = ask(api, "excursions", epc="urn:epc:id:sgtin:9520001.010020.6", max=8, **days)
    assert (row["start"], row["end"]) == ("2024-05-01T00:00:00.000Z", "2024-05-02T00:00:00.000Z")


@pytest.mark.parametrize(
    ("rule", "shown", "hidden"),
    [
        ({}, [8.1, 90, 12], []),
        ({"deadBand": 100}, [8.1, 90, 12], []),
        ({"max": 85}, [8.1, 12], [90]),
        ({"max": 85, "fill": 1}, [8.1, 12], [90]),
        ({"steps": {"movingMedian": {"window": 5}}}, [12], [8.1, 90]),
    ],
)
def test_preprocessing_shows_an_excursion_or_says_that_it_hid_it(api, rule, shown, hidden):
    readings = (4, 4, 7.9, 8.1, 4, 90, 4, {"maxValue": 12})
    tell(api, *(sensed(time, each) for time, each in enumerate(readings)))
    assert api.call("PUT", "/sensors/preprocessing", json={"Temperature": rule}).ok
    assert [row["peak"] for row in ask(api, "excursions", max=8)] == shown
    asked = {"type": "Temperature", "readPoint": place(1), "max": 8}
    reply = api.call("GET", "/sensors/excursions", params=asked).json()
    assert [row["peak"] for row in reply["hidden"]] == hidden and len(reply["warnings"]) == bool(hidden)
    assert api.call("GET", "/sensors/excursions", params=asked | {"format": "csv"}).text.count("True") == len(hidden)


def test_a_rule_with_min_above_max_is_refused(api):
    reply = api.call("PUT", "/sensors/preprocessing", json={"Temperature": {"min": 9, "max": 8}})
    assert reply.status_code == 400 and "min, 9, is above its max, 8" in reply.json()["detail"]


@pytest.mark.parametrize(
    ("name", "is_position"),
    [
        *((name, True) for name in ("GPS", "gpsPosition", "GPSTrack", "last_location", "geolocation", "latLong")),
        *((name, False) for name in ("gasComposition", "deposition", "allocation", "surgeon", "COMPOSITION")),
    ],
)
def test_a_position_is_told_by_whole_words(name, is_position):
    [event], _ = read(json_document(observation(**{f"v:{name}": "20.9, 78.1"})))
    assert (typed_values(event.extensions[0]) == [20.9, 78.1]) != is_position
