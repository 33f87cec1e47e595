from datetime import datetime
from urllib.parse import quote

import pytest

from epcis_repo.formats.documents import capture_document
from epcis_repo.simulator.chain import START, SupplyChain
from tests.sensors.asking import ask, caught_up, sensed
from tests.support.documents import at, json_document, master_data, place
from tests.tracing.stories import moved, seen, short, tell, urn, withdrawn


def test_an_object_has_its_containers_readings_only_while_it_is_inside(api):
    log = [
        {"value": value, "time": at(time)}
        for time, value in ((1, 30), (3, 4), (4, 9), (5, 12), (6, 5), (7, -2), (9, 30))
    ]
    tell(
        api,
        moved(2, "ADD", "7", "a"),
        moved(8, "DELETE", "7"),
        sensed(20, *log, {"maxValue": 40, "time": at(10)}, serial=7),
    )
    rows = ask(api, "excursions", epc=urn("a"), min=2, max=8)
    assert [(r["start"][17:19], r["end"][17:19], r["seconds"], r["peak"], r["beyond"]) for r in rows] == [
        ("04", "05", 2, 12, 4),
        ("07", "07", 0, -2, 4),
    ]
    assert [row["peak"] for row in ask(api, "excursions", max=68, uom="FAH")] == [86, 104]
    assert ask(api, "readings", epc=urn("a")) == [] and len(ask(api, "readings", epc=urn("a"), containers="true")) == 5


def test_the_simulators_excursion_and_the_exposed_parts_are_found(stored):
    chain = SupplyChain(excursion=True)
    stored.capture(capture_document(next(chain.batches(7000, 7000)), START))
    planted, asked = chain.excursion, {"type": "https://example.com/iot#temperature", "max": 30}
    road = stored.events(MATCH_epc=planted.truck, EQ_bizStep="transporting")[0]["readPoint"]["id"]
    for subject in ({"readPoint": road}, {"epc": planted.parts[0]}):
        [found] = ask(stored, "excursions", **asked, **subject)
        assert [datetime.fromisoformat(found[end]) for end in ("start", "end")] == list(
            map(datetime.fromisoformat, (planted.start, planted.end))
        )
        assert sorted(each for each in found["exposed"] if "sgtin" in each) == sorted(planted.parts)
    assert ask(stored, "excursions", **asked, epc=planted.parts[0].replace(".010001.", ".010001.9")) == []


def axes(**values):
    return [{"type": "Angle", "component": name, "value": value, "uom": "DD"} for name, value in values.items()]


@pytest.fixture
def travels(stored):
    events = [
        seen(1, "ab", readPoint={"id": place(5)}),
        moved(2, "ADD", "7", "a"),
        seen(3, "7", **{"v:GPS": "10.5, 20.0; 10.5, 20.5"}),
        sensed(4, *axes(latitude=11, longitude=21), serial=7),
        sensed(5, *axes(x=3, y=4), serial=7),
        seen(6, "7", **{"v:GPS": "95.0, 20.0"}),
        sensed(6, *axes(latitude=11, longitude=999), serial=7),
        moved(7, "DELETE", "7"),
        seen(8, "7", readPoint={"id": "geo:-10,179.5"}),
        seen(9, "b", readPoint={"id": "geo:0,0"}),
        withdrawn(seen(9, "b", readPoint={"id": "geo:0,0"})),
    ]
    stored.capture(
        json_document(*events, **master_data((place(5), None, {"cbvmda:latitude": "10", "cbvmda:longitude": "20"})))
    )
    caught_up(stored)
    return stored


def test_a_path_goes_through_containers_and_keeps_a_sites_own_space_apart(travels):
    path = travels.call("GET", f"/epcs/{quote(urn('a'))}/path").json()
    assert path["features"][0]["geometry"] == {
        "type": "LineString",
        "coordinates": [[20, 10], [20, 10.5], [20.5, 10.5], [21, 11]],
    }
    assert [(each["space"], each["x"], each["via"]) for each in path["sitePositions"]] == [(place(1), 3, [urn("7")])]


def test_the_nearest_objects_are_those_whose_latest_position_is(travels):
    def nearest(**parameters):
        reply = travels.call("GET", "/positions/nearest", params={"latitude": 11, "longitude": 21, **parameters})
        return [(short(each["epc"]), round(each["distance"] / 1000)) for each in reply.json()["objects"]]

    assert nearest(at=at(5)) == [("7", 0), ("a", 0), ("b", 156)]
    assert nearest(limit=2) == [("a", 0), ("b", 156)] and nearest(at=at(1), limit=1) == [("a", 156)]
    assert nearest(at=at(8), maxAge=1)[0][0] == "7" and len(nearest(at=at(8), maxAge=1)) == 1


def test_the_events_within_an_area(travels):
    def within(**parameters):
        return [
            int(event["eventTime"][17:19])
            for event in travels.call("GET", "/positions/events", params=parameters).json()["events"]
        ]

    assert within(latitude=10.5, longitude=20, radius=60_000) == [1, 3]
    assert within(bbox="20.4,10,22,12") == [3, 4] and within(bbox="179,-20,-179,0") == [8]
    assert within(bbox="-180,-90,180,90", to=at(4)) == [1, 3] and within(bbox="-1,-1,1,1") == []
    assert travels.call("GET", "/positions/events?bbox=1,2,3").status_code == 400


def test_no_excursion_is_never_the_result_of_a_unit_or_a_type_that_does_not_fit(api):
    tell(api, sensed(1, {"value": 45, "uom": "FAH"}, 4, {"value": 99, "uom": None}, {"maxValue": 9, "meanValue": 3}))
    assert [(each["min"], each["max"]) for each in ask(api, "readings", uom="CEL") if "min" in each] == [(3, 9)]

    def judged(**asked):
        return api.call(
            "GET", "/sensors/excursions", params={"type": "Temperature", "readPoint": place(1), "max": 40} | asked
        ).json()

    assert "taken to be in 'CEL'" in judged()["warnings"][0] and "cannot be converted" in judged(uom="C")["detail"]
    assert "no unit" in judged(uom="CEL")["warnings"][0] and "no readings" in judged(type="Temp")["warnings"][0]
