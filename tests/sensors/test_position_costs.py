"""A question about positions reads about what it returns, however long the history of that area."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymongo import MongoClient

from epcis_repo.model.sensors.geo import Area, Position
from simulations.harness import lag_of_view, server
from tests.support.api import Api, serials
from tests.support.documents import at, epc, json_document, master_data, observation, place
from tests.support.profiling import on_collection, profiled
from tests.support.waiting import eventually

DAYS, A_DAY, DAY = 300, 10, 86_400
DEPOT = {"latitude": 10, "longitude": 20}
YARD = {"latitude": -30, "longitude": 40, "radius": 500}


def time_of(number):
    return at(number // A_DAY * DAY + number % A_DAY)


@pytest.fixture(scope="module")
def depot(mongod_uri):
    def passing(n):
        return observation(n, eventTime=time_of(n), readPoint={"id": f"geo:{10 + n % 997 / 1e6:.6f},20"})

    def in_the_yard(n):
        return observation(100_000 + n, eventTime=time_of(n), readPoint={"id": place(1)})

    numbers = range(DAYS * A_DAY)
    yard = master_data((place(1), [], {"urn:x:latitude": "-30", "urn:x:longitude": "40"}))
    with MongoClient(mongod_uri) as client, server(mongod_uri, "depot") as running:
        api = Api(running, client.depot)
        api.capture(json_document(*map(passing, numbers), *map(in_the_yard, numbers), **yard))
        eventually(lambda: client.depot.positions.count_documents({}) == len(numbers))
        eventually(lambda: client.depot.meta.find_one("rollups")["until"] is None)
        eventually(lambda: lag_of_view(running.url, "summary") == 0, 60)  # or their reads would be counted too
        yield api


def asked(api, route, **parameters):
    """The reply, and the keys that were read of the positions and of the events."""
    with profiled(api.database) as entries:
        reply = api.call("GET", f"/positions/{route}", params=parameters).json()
    return reply, *(
        sum(each["keysExamined"] for each in on_collection(entries, name)) for name in ("positions", "events")
    )


def test_a_day_in_an_area_reads_that_day(depot):
    reply, positions, events = asked(
        depot, "events", **DEPOT, radius=500, **{"from": at(100 * DAY), "to": at(101 * DAY)}
    )
    assert (serials(reply["events"]), reply["truncated"]) == (list(range(1000, 1010)), False)
    assert positions <= 100 and events <= 50


@pytest.mark.parametrize(("area", "first"), [(DEPOT | {"radius": 500}, 0), (YARD, 100_000)])
def test_the_first_of_all_the_events_in_an_area_are_read_and_no_more(depot, area, first):
    reply, positions, events = asked(depot, "events", **area, limit=5)
    assert (serials(reply["events"]), reply["truncated"]) == (list(range(first, first + 5)), True)
    assert positions <= 1000 and events <= 50


def test_the_nearest_are_looked_for_in_their_days_alone(depot):
    reply, positions, _ = asked(depot, "nearest", **DEPOT, at=at(100 * DAY + 99), maxAge=DAY, limit=1)
    assert [each["epc"] for each in reply["objects"]] == [epc(1000)] and positions <= 300


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(1, 5e6), st.floats(0, math.tau))
def test_going_a_distance_ends_that_far_away(latitude, longitude, metres, bearing):
    start = Position(latitude, longitude)
    assert start.metres_to(start.towards(bearing, metres)) == pytest.approx(metres, rel=1e-6)


@pytest.mark.parametrize("centre", [(0, 0), (90, 0), (-89.9, 10), (45, 180), (60, -179.99)])
@pytest.mark.parametrize("metres", [0, 100, 5e6])
def test_mongodb_finds_the_whole_circle_in_its_outline(mongod_uri, centre, metres):
    area = Area(Position(*centre), metres)
    edge = [area.centre.towards(step / 10, metres) for step in range(63)]
    outline = [[each.longitude, each.latitude] for each in area.outline()]
    with MongoClient(mongod_uri) as client:
        client.outlines.edge.delete_many({})
        client.outlines.edge.insert_many([{"at": [each.longitude, each.latitude]} for each in edge])
        polygon = {"type": "Polygon", "coordinates": [[*outline, outline[0]]]}
        assert client.outlines.edge.count_documents({"at": {"$geoIntersects": {"$geometry": polygon}}}) == 63
