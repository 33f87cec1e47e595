"""The many ways to write one position."""

import pytest

from epcis_repo.sensors.store.extraction import observations
from epcis_repo.store.events.documents import to_document
from tests.support.documents import at, document, json_document, observation, read, sighting
from tests.support.shared import SHARED, needs_shared


def positions_in(text):
    [event], _ = read(text)
    return [(pytest.approx(fix.y), pytest.approx(fix.x)) for fix in observations(to_document(event, bytes(20)))[1]]


def reported(*reports, **metadata):
    return {"sensorElementList": [{"sensorMetadata": {"time": at(1), **metadata}, "sensorReport": list(reports)}]}


def text(kind, value, **more):
    return {"type": kind, "stringValue": value, **more}


@pytest.mark.parametrize(
    "fields",
    [
        reported(text("gs1:Latitude", "54.2"), text("gs1:Longitude", "-7.1")),
        reported({"type": "v:lng", "value": -7.1}, {"type": "https://a.example/Latitude", "value": 54.2}),
        reported(text("Angle", "54°12'N", component="latitude"), text("Angle", "W 7.1", component="longitude")),
        reported(text("v:lonLat", "-7.1,54.2")),
        reported(text("v:GPSPosition", "54.2, -7.1")),
        reported({"type": "Speed", "value": 3}, **{"v:lat": 54.2, "v:lon": -7.1}),
        {"sensorElementList": [{"sensorReport": [each]} for each in (text("v:lat", "54.2"), text("v:long", "7.1W"))]},
        {"v:latitude": "54,2", "v:longitude": "007.1 W"},
        {"v:gps_lat": 54.2, "v:gps_lng": -7.1},
        {"v:lonLat": "-7.1, 54.2"},
        {"v:gpsLongitudeLatitude": "-7.1 54.2"},
        {"v:lngLat": [-7.1, 54.2]},
        {"v:latLong": "(54.2, -7.1)"},
        {"v:lon_lat": "-7,1; 54,2"},
        {"v:location": "lon=-7.1, lat=54.2"},
        {"v:position": "7.1W 54.2N"},
        {"v:geo": "POINT(-7.1 54.2)"},
        {"v:where": {"v:type": "Point", "v:coordinates": [-7.1, 54.2, 12]}},
    ],
)
def test_each_form_gives_the_same_position(fields):
    assert positions_in(json_document(observation(**fields))) == [(54.2, -7.1)]


def test_an_attribute_says_which_comes_first():
    field = '<v:coordinates order="lon,lat">127.0, 37.5; 12.0, 37.5</v:coordinates>'
    assert positions_in(document(sighting(1, field))) == [(37.5, 127), (37.5, 12)]


@pytest.mark.parametrize(
    "fields",
    [
        reported(text("gs1:Latitude", "54.2 E"), text("gs1:Longitude", "7.1")),
        reported(text("gs1:Latitude", "95"), text("gs1:Longitude", "7.1")),
        reported(text("gs1:Latitude", "nan"), text("gs1:Longitude", "7.1")),
        reported(text("gs1:Latitude", "54.2", time=at(5)), text("gs1:Longitude", "7.1")),
        {"v:destinationLatitude": 54.2, "v:destinationLongitude": 7.1},
        {"v:latency": 54.2, "v:long": 7.1},
        {"v:lonLat": "54.2, 127.1"},
        {"v:location": "3, 14"},
        {"v:position": 3, "v:location": True, "v:lat": "2024-01-01"},
    ],
)
def test_what_is_in_doubt_gives_none(fields):
    assert positions_in(json_document(observation(**fields))) == []


@needs_shared
def test_the_ships_path(api):
    api.capture((SHARED / "untidy/position-forms.json").read_bytes(), repair="true")
    [point] = api.call("GET", "/epcs/urn:epc:id:giai:9520001.SHIP3/path").json()["features"]
    assert point["geometry"]["coordinates"] == [7.1, 54.2]
