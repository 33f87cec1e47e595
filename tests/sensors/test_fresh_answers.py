"""Readings, excursions and breaches have every acknowledged capture, wherever the roll-ups are."""

import pytest
from pymongo import MongoClient

from simulations.harness import server
from tests.sensors.asking import DEVICE, caught_up, reply_of, sensed
from tests.support.api import Api
from tests.support.documents import at, epc, place
from tests.tracing.stories import tell, withdrawn

DAY = 86_400
BUDGET = 20


@pytest.fixture(scope="module")
def _without_rollups(mongod_uri):
    flags = "--no-rollups", "--max-read-events", BUDGET
    with MongoClient(mongod_uri, tz_aware=True) as client, server(mongod_uri, "unrolled", *flags) as running:
        yield Api(running, client.unrolled)


@pytest.fixture
def unrolled(_without_rollups):
    return _without_rollups.emptied()


def peaks(api, what, **asked):
    reply = reply_of(api, what, max=8, **asked)
    assert not reply["truncated"], reply["warnings"]
    return [row["peak"] for row in reply[what]]


def test_with_no_roll_ups_at_all(unrolled):
    tell(unrolled, sensed(1, 4), sensed(9 * DAY, {"value": 12, "time": at(2)}))
    for subject in ({"readPoint": place(1)}, {"deviceID": DEVICE}, {"epc": epc(1)}):
        assert peaks(unrolled, "excursions", to=at(60), **subject) == [12]
        assert [each["value"] for each in reply_of(unrolled, "readings", to=at(60), **subject)["readings"]] == [4, 12]
        assert reply_of(unrolled, "rollups", resolution="minute", **subject)["points"][0]["samples"] == 2
    assert peaks(unrolled, "breaches", to=at(60)) == [12, 12]


def test_what_the_roll_ups_have_and_what_they_lack_make_one_answer(unrolled, mongod_uri):
    mistake, fresh_mistake = sensed(2, 99), sensed(5 * DAY, 77)
    with server(mongod_uri, "unrolled"):
        tell(unrolled, sensed(1, 4), mistake, sensed(3, 9), sensed(DAY, 5))
        caught_up(unrolled)
    tell(unrolled, withdrawn(mistake), sensed(40 * DAY, 30, where=2), fresh_mistake, withdrawn(fresh_mistake))
    assert peaks(unrolled, "excursions") == [9]
    assert peaks(unrolled, "excursions", deviceID=DEVICE) == [9, 30]
    assert peaks(unrolled, "breaches") == [30, 30, 9]
    assert peaks(unrolled, "breaches", to=at(30 * DAY)) == [9, 9]


def test_a_backlog_that_is_too_long_is_no_all_clear(unrolled):
    tell(unrolled, *(sensed(time, 4) for time in range(2 * BUDGET)), sensed(DAY, 30))
    for what in ("readings", "excursions", "breaches"):
        reply = reply_of(unrolled, what, **({} if what == "readings" else {"max": 8}))
        assert reply["truncated"] and "roll-ups are behind" in reply["warnings"][0] and not reply.get("allClear")


def test_an_excursion_that_is_too_long_to_follow_is_marked(unrolled, mongod_uri):
    with server(mongod_uri, "unrolled"):
        tell(unrolled, *(sensed(time * 1800, 30) for time in range(2 * BUDGET)))
        caught_up(unrolled)
    [row] = reply_of(unrolled, "excursions", max=8, to=at(60))["excursions"]
    assert row["cut"] and row["recovered"] is None


def test_positions_are_found_before_they_are_indexed(unrolled):
    tell(unrolled, sensed(1, 4, **{"v:lonLat": "7.1, 54.2"}), sensed(2, 4, serial=2, **{"v:lonLat": "9.0, 54.2"}))
    near = {"latitude": 54.2, "longitude": 7.1}
    objects = unrolled.call("GET", "/positions/nearest", params=near).json()["objects"]
    assert [each["epc"] for each in objects] == [epc(1), epc(2)]
    events = unrolled.call("GET", "/positions/events", params=near | {"radius": 1000}).json()["events"]
    assert [each["epcList"] for each in events] == [[epc(1)]]
