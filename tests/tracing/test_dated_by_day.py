"""One system dates its events by their day, and another gives their times. The hour 24 is a midnight."""

import pytest

from epcis_repo.store.schema import LEDGER
from simulations.harness import lag_of_view
from tests.support.profiling import on_collection, profiled
from tests.support.waiting import eventually
from tests.tracing.sites import CASE, P, Q, deliver, hour, make, pack, receive, ship, site, step, unpack, where
from tests.tracing.stories import LOT, ask, tell, tree, urn

BOTH = {"epcList": [P, urn("a")]}
IN_CHICAGO = {"eventTimeZoneOffset": "-06:00"}
STORIES = {
    "packed later that day": ([pack(33, P, "a", 1), ship(24, P, 1, 2)], ">2"),
    "and received": ([pack(33, P, "a", 1), ship(24, P, 1, 2), receive(50, P, 2)], "2p"),
    "in its own zone": ([pack(40, P, "a", 1, **IN_CHICAGO), ship(30, P, 1, 2, **IN_CHICAGO)], ">2"),
    "in a case": ([pack(32, CASE, "a", 1), pack(33, P, CASE, 1), pack(35, P, "b", 1), ship(24, P, 1, 2)], ">2"),
    "named with its pallet": (
        [pack(32, P, "a", 1), pack(33, P, "b", 1), ship(24, P, 1, 2) | BOTH],
        ">2",
    ),
    "made later that day": ([make(33, "a"), ship(24, "a", 1, 2)], ">2"),
    "made after it was packed and shipped": ([make(33, "a"), pack(24, P, "a", 1), ship(24, P, 1, 2)], ">2"),
    "picked later that day": ([make(0, "a"), step(33, "picking", "a", 1), ship(24, "a", 1, 2)], ">2"),
    "received, and sent on that day": ([ship(1, "a", 1, 2), receive(33, "a", 2), ship(24, "a", 2, 3)], ">3"),
    "received, and sold that day": (
        [ship(1, "a", 1, 2), receive(33, "a", 2), step(24, "retail_selling", "a", 2)],
        "consumed",
    ),
    "sold, and brought back that day": ([make(0, "a"), step(24, "retail_selling", "a", 1), receive(33, "a", 1)], "1"),
    "made, and sold that day": ([make(33, "a"), step(24, "retail_selling", "a", 1)], "consumed"),
    "in a case that is on its pallet by the day": (
        [pack(33, CASE, "a", 1), pack(24, P, CASE, 1), ship(24, P, 1, 2), receive(50, P, 2)],
        "2p",
    ),
    "received, loaded and sent on that day": (
        [pack(1, P, "a", 1), ship(2, P, 1, 2), receive(32, P, 2), pack(34, Q, P, 2), ship(24, P, 2, 3)],
        ">3",
    ),
    "its crate is loaded again a week later": (
        [pack(33, P, "a", 1), ship(24, P, 1, 2), pack(200, P, "b", 1), ship(204, P, 1, 3)],
        ">2?",
    ),
    "and that shipment has only its day too": (
        [pack(33, P, "a", 1), ship(24, P, 1, 2), pack(200, P, "b", 1), ship(192, P, 1, 3)],
        ">2?",
    ),
    "packed on the next day": ([pack(57, P, "a", 1), ship(24, P, 1, 2)], "1p"),
    "packed after a departure that has its time": ([pack(33, P, "a", 1), ship(25, P, 1, 2)], "1p"),
    "packed for the next trip": ([ship(24, P, 1, 2), pack(33, P, "a", 1), ship(48, P, 1, 3)], ">3 >2?"),
    "packed once its pallet is back": ([ship(24, P, 1, 2), receive(32, P, 1), pack(33, P, "a", 1)], "1p"),
    "packed, and unpacked there again": ([ship(24, P, 1, 2), pack(33, P, "a", 1), unpack(50, P, "a", 1)], "1"),
}
LOTS = {
    "packed later that day": ([make(0, 100), pack(33, P, 30, 1), pack(34, P, 10, 1), ship(24, P, 1, 2)], "1:60 >2:40"),
    "made later that day": ([make(33, 100), ship(24, 30, 1, 2), ship(24, 20, 1, 3)], "1:50 >2:30 >3:20"),
    "made on the next day": ([make(57, 100), ship(24, 30, 1, 2)], "1:100 1? >2:30"),
    "received, and sent on that day": ([make(0, 100), *deliver(28, 40, 1, 2), ship(24, 10, 2, 3)], "1:60 2:30 >3:10"),
}


@pytest.mark.parametrize("story", STORIES)
def test_an_object(api, story):
    events, expected = STORIES[story]
    tell(api, *events)
    assert where(api, "a") == expected


@pytest.mark.parametrize("story", LOTS)
def test_a_lot(api, story):
    events, expected = LOTS[story]
    tell(api, *events)
    assert where(api, LOT) == expected


@pytest.mark.parametrize("is_shipped_first", [True, False])
def test_all_answers_have_the_goods_that_were_packed_later_that_day(api, is_shipped_first):
    events = [make(0, "ab"), pack(33, P, "a", 1), pack(34, P, "b", 1)]
    for each in [ship(24, P, 1, 2), *events] if is_shipped_first else [*events, ship(24, P, 1, 2)]:
        tell(api, each)
        latest = api.database.meta.find_one(LEDGER)["latest"]
        eventually(lambda x=latest: (api.database.meta.find_one("summaries") or {}).get("servedSince", x) > x)
    for filters in ({}, {"eventType": "ObjectEvent"}, {"about": LOT}):
        rows = api.call("GET", "/shipped", params=filters).json()["shipped"]
        assert [(row["start"][:13], row["quantity"]) for row in rows] == [(hour(24)[:13], 2)]
    assert api.call("GET", f"/bizLocations/{site(1)}/stock").json()["stock"] == []
    assert tree(ask(api, P, "contents")) == "0000000001(ab)"
    trace = ask(api, "a", "trace")
    assert trace["steps"][-1]["event"]["bizStep"] == "shipping"
    assert "dated at midnight" in ask(api, "a", "recall")["warnings"][0]


def test_looking_for_such_departures_takes_no_read_of_its_own(api):
    """One read for the object, and one for each of its two containers."""
    packed = [pack(32, CASE, "a", 1), pack(33, P, CASE, 1)]
    tell(api, *packed, ship(34, P, 1, 2), unpack(40, P, CASE, 2), unpack(41, CASE, "a", 2))
    eventually(lambda: lag_of_view(api.url, "summary") == 0, 60)  # or their reads would be counted too
    with profiled(api.database) as entries:
        assert len(ask(api, "a", "trace")["steps"]) == 5
    assert len([each for each in on_collection(entries, "events") if "keys" in str(each["command"])]) == 3
