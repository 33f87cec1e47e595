import signal
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from random import Random

import pytest

from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.periods import Resolution
from epcis_repo.model.readings import Subject
from epcis_repo.model.times import LAST_MOMENT
from epcis_repo.sensors.rollups.builder import RollupBuilder
from epcis_repo.sensors.store.rollups import BehindError, Rollups
from epcis_repo.store.views.windows import CapturePosition
from simulations.harness import server
from tests.sensors.asking import DEVICE, ask, caught_up, sensed
from tests.support.api import Api
from tests.support.documents import DIALECT, START, V, at, encoded, epc, json_document, observation, place
from tests.support.ranges import spread
from tests.support.waiting import eventually
from tests.tracing.stories import tell, withdrawn

WIDTHS = {"second": 19, "minute": 16, "hour": 13, "day": 10, "month": 7}


def recomputed(events, subject, resolution):
    groups = defaultdict(list)
    for event in events:
        if subject in (DEVICE, event["readPoint"]["id"], event["epcList"][0]):
            for report in event["sensorElementList"][0]["sensorReport"]:
                celsius = report["value"] - 273.15 * (report["uom"] == "KEL")
                groups[report.get("time", event["eventTime"])[: WIDTHS[resolution]]].append(celsius)
    return [(start, len(v), sum(v), sum(x * x for x in v), min(v), max(v)) for start, v in sorted(groups.items())]


@pytest.mark.slow
def test_they_equal_a_recomputation_after_shuffling_resending_withdrawing_and_kills(mongo_uri, database):
    random = Random(1)

    def moment():
        return random.choice([0, 30, 31, 60]) * 86_400 + random.randrange(3) * 3600 + random.randrange(200)

    def report():
        own_time = {"time": at(moment())} if random.random() < 0.4 else {}
        return (
            random.choice([{"value": random.randint(-20, 20) / 4}, {"value": random.randint(260, 290), "uom": "KEL"}])
            | own_time
        )

    events = [sensed(moment(), report(), report(), where=n % 3, serial=n % 4, eventID=f"n:{n}") for n in range(200)]
    errors = random.sample(events, 25)
    declared = errors[:15] + [each | {"eventTime": at(90 * 86_400)} for each in errors[15:]]
    sent = random.sample([*events, *map(withdrawn, declared)], 225)
    documents = [sent[start : start + 15] for start in range(0, 225, 15)]
    with server(mongo_uri, database.name, "--manual-placement", "--no-rollups") as front:
        api = Api(front)
        spread(database)
        for share in (documents[:4], documents[3:8], documents[6:12]):
            with server(mongo_uri, database.name, "--manual-placement") as builder:
                for each in share:
                    tell(api, *each)
                # Killed in the middle of a window, if one can be caught.
                for _ in range(300):
                    if database.meta.find_one({"_id": "rollups", "until": {"$ne": None}}):
                        break
                builder.stop(signal.SIGKILL)
                database.meta.update_one({"_id": "rollups"}, {"$unset": {"lease": 1}})
        with (
            server(mongo_uri, database.name, "--manual-placement"),
            server(mongo_uri, database.name, "--manual-placement"),
        ):
            for each in documents[10:] + documents[:2]:
                tell(api, *each)
            standing = [event for event in events if event not in errors]
            for _ in range(2):
                for kind, subject in (("readPoint", place(1)), ("deviceID", DEVICE), ("epc", epc(2))):
                    for resolution, width in WIDTHS.items():
                        points = ask(api, "rollups", resolution=resolution, uom="CEL", **{kind: subject})
                        found = [
                            (p["start"][:width], *(p[key] for key in ("samples", "sum", "sum2", "min", "max")))
                            for p in points
                        ]
                        assert found == [
                            pytest.approx(row, abs=1e-6) for row in recomputed(standing, subject, resolution)
                        ]
                assert api.call("POST", "/sensors/rebuild").status_code == 204


async def test_a_window_counts_once_however_often_and_however_late_it_is_done(repository):
    rollups, builder, states = Rollups(repository.session), RollupBuilder(repository, None, {}), []
    key = Subject("readPoint", as_link(place(1))), "Temperature"

    async def write(progress):
        await builder.write(progress, await builder.work_out(progress, progress.aim))

    async def days():
        state = (await rollups.state())._replace(until=None)
        return [
            (each.samples, each.sum)
            for each in (await rollups.totals(state, key, Resolution.DAY, 0, LAST_MOMENT)).values()
        ]

    for events, expected in (([sensed(1, 1), sensed(2, 2)], (2, 3)), ([sensed(3, 4), withdrawn(sensed(1, 1))], (2, 6))):
        await repository.capture(encoded(json_document(*events)))
        aim, progress = CapturePosition(await repository.watermark.current()), await rollups.bookmark.progress()
        states.append(await rollups.bookmark.advance(progress, progress.aiming_at(aim)))
        await write(states[-1])
        with pytest.raises(BehindError):
            await days()
        for state in reversed(states):
            await write(state)
        await rollups.bookmark.advance(states[-1], states[-1].after(aim))
        assert await days() == [expected]


def test_units_are_converted_or_kept_apart(api):
    tell(
        api,
        sensed(1, 20, {"value": 86, "uom": "FAH"}, {"value": 3, "uom": "XYZ"}),
        sensed(2, {"value": 50, "uom": "FAH"}, where=2),
    )
    assert [(p["uom"], p["samples"], p["mean"], p["deviation"]) for p in ask(api, "rollups")] == [
        ("CEL", 2, pytest.approx(25), pytest.approx(5)),
        ("XYZ", 1, 3, 0),
    ]
    assert [(p["uom"], p["min"], p["max"]) for p in ask(api, "rollups", uom="FAH")] == [("FAH", 68, 86)]
    assert [(p["uom"], p["max"]) for p in ask(api, "rollups", readPoint=place(2))] == [("FAH", 50)]


def test_extensions_are_series_too_and_text_is_counted(api):
    api.capture(DIALECT)
    tell(
        api,
        *(
            observation(n, readPoint={"id": place(1)}, **{"v:door": state})
            for n, state in enumerate(["open", "shut", "open"])
        ),
    )
    [point] = ask(
        api, "rollups", type="http://s.example/#heat", epc="urn:epcid:sgtin:9520001.011111.1", resolution="month"
    )
    assert (point["start"], point["samples"], point["sum"]) == ("2024-01-01T00:00:00.000Z", 2, 3.5)
    for resolution in ("minute", "day"):
        assert [p["occurrences"] for p in ask(api, "rollups", type=V + "#door", resolution=resolution)] == [
            {"open": 2, "shut": 1}
        ]
    assert [(each["readPoint"], each["type"]) for each in api.call("GET", "/sensors/series").json()["series"]] == [
        (place(1), V + "#door")
    ]
    asked = {"type": V + "#door", "readPoint": place(1), "format": "csv", "from": at(1), "to": at(2)}
    assert api.call("GET", "/sensors/readings", params=asked).text.splitlines()[1:] == [
        "2024-01-01T00:00:01.000Z,shut,,,,,,,"
    ]


def test_too_many_points_suggest_a_coarser_resolution(api):
    tell(api, sensed(0, *({"value": 1, "time": at(n)} for n in range(10_001))))
    caught_up(api)
    reply = api.call(
        "GET", "/sensors/rollups", params={"type": "Temperature", "deviceID": DEVICE, "resolution": "second"}
    )
    assert reply.status_code == 413 and "resolution=minute" in reply.text
    for wrong in (
        "type=a",
        "type=a&epc=a:b&deviceID=a",
        "type=a&epc=a:b&resolution=week",
        f"type=a&epc=a:b&from={at(2)}&to={at(1)}",
    ):
        assert api.call("GET", f"/sensors/rollups?{wrong}").status_code == 400


@pytest.mark.slow
def test_each_resolution_can_expire(mongod_uri, api):
    recent = (datetime.now(UTC) - timedelta(days=2) - START).total_seconds() // 1
    with server(mongod_uri, "expiring", "--rollup-expiry", "minute=1,hour=30") as running:
        tell(expiring := Api(running), sensed(0, 1), sensed(1, 5), sensed(recent, 2))
        assert [len(ask(expiring, "rollups", resolution=each)) for each in ("minute", "hour", "day")] == [0, 1, 2]
    buckets = api.database.client.expiring.rollups
    old_hours = {"sum": 6}  # of the read point and the device, each by hour, day and month
    assert buckets.count_documents(old_hours) == 6
    with server(mongod_uri, "expiring", "--rollup-expiry", "hour=30") as running:
        eventually(lambda: buckets.count_documents(old_hours) == 4)
        tell(expiring := Api(running), withdrawn(sensed(1, 5)))
        assert [point["max"] for point in ask(expiring, "rollups", resolution="day")] == [1, 2]


def preprocess(api, **rule):
    return api.call("PUT", "/sensors/preprocessing", json={"gs1:Temperature": rule})


def test_invalid_and_missing_readings_are_filled_whenever_they_arrive(api):
    preprocess(api, uom="FAH", min=32, max=104, fill=2)
    tell(api, sensed(3590, 999), sensed(3601, 99), sensed(3602, {"value": None}), sensed(3603, 9))
    assert [(p["samples"], p.get("filled"), p["dropped"]) for p in ask(api, "rollups")] == [(0, None, 1), (1, None, 2)]
    tell(api, sensed(3591, 1), sensed(3592, 2), sensed(3593, 4))
    assert [(each["value"], each.get("state")) for each in ask(api, "readings", **{"from": at(3600)})] == [
        (3, "filled"),
        (3, "filled"),
        (9, None),
    ]
    assert [(p["sum"], p["filled"], p["dropped"]) for p in ask(api, "rollups", resolution="day")] == [(22, 2, 1)]
    assert api.events()[0]["sensorElementList"][0]["sensorReport"][0]["value"] == 999
    api.call("PUT", "/sensors/preprocessing", json={})
    assert ask(api, "rollups", resolution="day")[0]["max"] == 999


def test_the_dead_band_drops_a_record_only_if_no_dimension_moved(api):
    preprocess(api, deadBand=1)
    points = [(0, 0), (0.5, 0.5), (0.5, 2), (1.4, 2), (1.6, 2)]
    tell(
        api,
        *(
            sensed(n, *({"value": v, "component": c} for v, c in zip(point, "xy", strict=True)))
            for n, point in enumerate(points)
        ),
    )
    assert [each["value"] for each in ask(api, "readings", component="x") if "state" not in each] == [0, 0.5, 1.6]


def test_a_custom_step_comes_from_an_entry_point(api):
    assert "entry points" in preprocess(api, steps={"unheardOf": {}}).text and preprocess(api, fil=1).status_code == 400
    assert preprocess(api, steps={"movingMedian": {"window": 3}}).ok
    tell(api, *(sensed(n, value) for n, value in enumerate([5, 5, 90, 6])))
    assert ask(api, "rollups")[0]["max"] == 6
