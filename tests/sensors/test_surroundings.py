"""A sensor is tied to goods by a room, a vehicle or an association, and seldom by name."""

import pytest

from tests.sensors.asking import reply_of
from tests.support.documents import json_document, master_data
from tests.tracing.sites import HOUR, P, Q, deliver, make, pack, ship, site, step
from tests.tracing.stories import LOT, moved, seen, short, tell, urn

SENSOR, TRUCK = "urn:epc:id:giai:9520001.S", "urn:epc:id:giai:9520001.T"
COLD, LAB = site(1, 5), site(1, 6)


def warm(time, names="", device=None, value=16, **places):
    report = {"type": "Temperature", "uom": "CEL", "value": value} | ({"deviceID": device} if device else {})
    fields = {name: {"id": place} for name, place in places.items()}
    return seen(
        time * HOUR, names, bizStep="sensor_reporting", sensorElementList=[{"sensorReport": [report]}], **fields
    )


def attach(time, parent, action="ADD"):
    return moved(time * HOUR, action, parent, [SENSOR], type="AssociationEvent")


LOADED = seen(3 * HOUR, [P], bizStep="loading", readPoint={"id": TRUCK})
STORED = [make(0, "a"), pack(1, P, "a", 1), step(2, "storing", P, 1, room=5)]
STORIES = {
    "in the room": ([warm(3, readPoint=COLD)], True),
    "by a probe of the room": ([warm(3, readPoint=site(1, 9), bizLocation=COLD)], True),
    "by a sensor that names itself": ([warm(3, [SENSOR], SENSOR, readPoint=COLD)], True),
    "by a sensor that is fitted in the room": ([attach(0, COLD), warm(3, device=SENSOR)], True),
    "by a sensor on its pallet": ([attach(0, P), warm(3, [SENSOR])], True),
    "by a sensor on its truck": (
        [attach(0, TRUCK), pack(3, TRUCK, P, 1), ship(4, TRUCK, 1), warm(5, device=SENSOR)],
        True,
    ),
    "at its truck as a read point": ([pack(3, TRUCK, P, 1), ship(4, TRUCK, 1), warm(5, readPoint=TRUCK)], True),
    "by a logger that is packed with it": ([pack(1, P, SENSOR, 1), ship(4, P, 1), warm(5, device=SENSOR)], True),
    "at the truck that it was loaded at": (
        [LOADED, ship(4, P, 1), warm(5, readPoint=TRUCK)],
        True,
    ),
    "at a truck that it has left": (
        [
            LOADED,
            *deliver(4, P, 1, 2),
            warm(10, readPoint=TRUCK),
        ],
        False,
    ),
    "in another room": ([warm(3, readPoint=LAB)], False),
    "before it came": ([warm(1, readPoint=COLD)], False),
    "after it left": ([ship(3, P, 1), warm(4, readPoint=COLD)], False),
    "of another pallet in the room": ([warm(3, [Q], readPoint=COLD)], False),
    "by another pallet's sensor in the room": ([attach(0, Q), warm(3, device=SENSOR, readPoint=COLD)], False),
    "by a sensor that was taken off": ([attach(0, P), attach(3, P, "DELETE"), warm(4, device=SENSOR)], False),
}


@pytest.mark.parametrize("story", STORIES)
def test_a_reading_belongs_to_the_goods_that_were_there(api, story):
    events, is_exposed = STORIES[story]
    tell(api, *STORED, *events)
    for asked in (urn("a"), LOT):
        reply = reply_of(api, "excursions", epc=asked, max=8)
        assert [urn("a") in row["exposed"] for row in reply["excursions"]] == [True] * is_exposed
        assert reply["known"] is is_exposed and not reply["allClear"]


AISLE, SHELF = "urn:x:aisle", "urn:x:shelf"
ENCLOSED = {
    "in the room around its shelf": ([warm(3, readPoint=COLD)], True),
    "by a sensor that is fitted in that room": ([attach(0, COLD), warm(3, device=SENSOR)], True),
    "at the site, whose room has no readings": ([warm(3, bizLocation=site(1))], True),
    "at the site, whose room has its own": ([warm(3, value=4, readPoint=COLD), warm(4, bizLocation=site(1))], False),
    "at the site, whose room has a sensor": (
        [attach(0, COLD), warm(3, value=4, device=SENSOR), warm(4, bizLocation=site(1))],
        False,
    ),
    "in the room, where the shelf's sensor reads something else": ([attach(0, SHELF), warm(3, readPoint=COLD)], True),
    "in the room, days after one of the shelf": ([warm(3, value=4, readPoint=SHELF), warm(99, readPoint=COLD)], True),
    "in the room, whose aisle has its own": ([warm(3, value=4, readPoint=AISLE), warm(4, readPoint=COLD)], False),
    "in another room": ([warm(3, readPoint=LAB)], False),
}


@pytest.mark.parametrize(
    "kept", [{"bizLocation": {"id": SHELF}}, {"readPoint": {"id": SHELF}, "bizLocation": {"id": "urn:x:plant"}}]
)
@pytest.mark.parametrize("story", ENCLOSED)
def test_a_place_with_no_readings_has_those_of_the_nearest_around_it(api, story, kept):
    events, is_exposed = ENCLOSED[story]
    places = [(site(1), [COLD, LAB], {}), (COLD, [AISLE], {}), (AISLE, [SHELF], {})]
    api.capture(json_document(**master_data(*places, kind="BusinessLocation")))
    tell(api, seen(2 * HOUR, "a", bizStep="storing", **kept), *events)
    reply = reply_of(api, "excursions", epc=urn("a"), max=8)
    assert [row["exposed"] for row in reply["excursions"]] == [[urn("a")]] * is_exposed
    of_the_room = reply_of(api, "excursions", readPoint=COLD, max=8)["excursions"]
    assert any(row["exposed"] for row in of_the_room) == (is_exposed and story.startswith("in the room"))


def test_a_rooms_excursion_exposes_what_was_there_while_it_lasted(api):
    others = step(0, "storing", "b", 1, room=5), *deliver(3, "b", 1, 2), step(5, "storing", "c", 1, room=5)
    tell(api, *STORED, *others, make(0, 40), step(1, "storing", 40, 1, room=5), step(7, "storing", "d", 1, room=5))
    tell(api, warm(4, readPoint=COLD), warm(6, readPoint=COLD), warm(8, readPoint=COLD, value=5))
    [row] = api.call("GET", "/sensors/excursions", params={"readPoint": COLD, "type": "Temperature", "max": 8}).json()[
        "excursions"
    ]
    assert sorted(map(short, row["exposed"])) == [short(P), "L1", "a", "c"]


def put(time, quantity, read_point):
    return step(time, "storing", quantity, 1, readPoint={"id": read_point})


@pytest.mark.parametrize(
    ("events", "is_exposed"),
    [
        ([put(1, 100, COLD), put(2, 10, LAB)], True),
        ([put(1, 60, COLD), put(2, 40, LAB)], True),
        ([put(1, 50, COLD), put(2, 50, LAB)], True),
        ([put(1, 100, COLD), put(2, 100, LAB)], False),
        ([put(1, 100, LAB), put(2, 10, COLD), put(3, 10, LAB)], False),
        ([put(1, 100, LAB), put(2, 10, COLD), put(3, 5, site(1, 8)), ship(4, 10, 1, 2)], False),
    ],
)
def test_a_lot_is_at_each_read_point_where_some_was_left(api, events, is_exposed):
    tell(api, make(0, 100), *events, warm(8, readPoint=LAB, value=4), warm(9, readPoint=COLD))
    assert len(reply_of(api, "excursions", epc=LOT, max=8)["excursions"]) == is_exposed


def test_the_rooms_of_a_lot_are_judged_apart(api):
    tell(api, make(0, "ab"), step(1, "storing", "a", 1, room=5), step(1, "storing", "b", 1, room=6))
    tell(api, *(warm(time, readPoint=COLD) for time in (2, 4)), warm(3, readPoint=LAB, value=5))
    [row] = reply_of(api, "excursions", epc=LOT, max=8)["excursions"]
    assert (row["readings"], row["recovered"], row["exposed"]) == (2, None, [urn("a")])
