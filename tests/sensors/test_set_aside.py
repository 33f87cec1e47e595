"""An event that a derived view cannot use is set aside and reported, and does not block those after it."""

import asyncio
import math
from types import SimpleNamespace
from unittest.mock import patch

import bson
import pytest

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.readings import HOUR, Sample
from epcis_repo.model.sensors.preprocessing import Rule, preprocess
from epcis_repo.sensors.store.rollup_deltas import delta_of
from epcis_repo.services.views.following import follow_events
from epcis_repo.store.views.set_aside import SetAside
from simulations.harness import server
from tests.operation.commands import Operator
from tests.sensors.asking import ask, caught_up, sensed
from tests.support.api import Api
from tests.support.commits import until
from tests.support.documents import START, encoded, epc, json_document, place, sightings


@pytest.mark.slow
def test_a_series_with_thousands_of_long_units_stays_small(api):
    api.capture(json_document(*(sensed(n, {"value": 1, "uom": str(n).rjust(8000, "U")}) for n in range(2200))))
    caught_up(api)
    [series] = api.call("GET", "/sensors/series", params={"readPoint": place(1)}).json()["series"]
    assert len(series["uoms"]) == 100


def test_the_events_beside_one_that_is_set_aside_keep_their_positions():
    usable = {"_id": b"\3" + bytes(19), "recordTime": START, "readPoint": "geo:50.1,8.2"}
    unusable = {"_id": b"\3" + bytes(18) + b"\1", "recordTime": START, "bizStep": "x" * 20_000}
    delta = delta_of(bson.encode(usable) + bson.encode(unusable))
    assert len(delta.set_aside) == 1 and delta.positions == delta_of(bson.encode(usable)).positions != []


async def test_a_view_that_raises_for_one_event_gets_all_the_others(repository):
    taken, outages = set(), [UnavailableError("A passing fault.")]

    async def take(events):
        if outages:
            raise outages.pop()
        if any(each.epc_list[0] == epc(3) for each in events):
            raise KeyError("no such field")
        taken.update(each.epc_list[0] for each in events)

    await repository.capture(encoded(sightings(range(8))))
    job = asyncio.create_task(follow_events(SimpleNamespace(repository=repository), "mine", take))
    try:
        await until(lambda: asyncio.sleep(0, len(taken) == 7))
    finally:
        job.cancel()
        await asyncio.gather(job, return_exceptions=True)
    [note] = await SetAside(repository.session).some(10)
    assert (note.view, note.reason) == ("mine", "KeyError('no such field')") and "2024-01-01T00:00:03" in note.what


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: math.nan, lambda: 1e308, list])
def test_a_step_that_fails_drops_only_its_hour(fault):
    samples = [Sample(hour * HOUR, value) for hour, value in [(0, 1), (1, 2), (1, 13), (2, 3)]]

    def step(hour):
        for each in hour:
            each.value = fault() if each.value == 13 else -each.value

    with patch("epcis_repo.model.sensors.preprocessing._step", return_value=step):
        assert list(preprocess(samples, Rule(steps={"mine": {}}))) == [HOUR]
    assert [(each.value, each.state) for each in samples] == [(-1, ""), (2, "dropped"), (13, "dropped"), (-3, "")]


@pytest.mark.slow
def test_an_installed_step_that_raises_does_not_stop_the_rollups(mongod_uri, tmp_path, monkeypatch):
    (tmp_path / "inverse.py").write_text("def step(hour):\n    for each in hour: each.value = 1 / (each.value - 1)")
    (package := tmp_path / "inverse-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: inverse\nVersion: 1")
    (package / "entry_points.txt").write_text("[epcis_repo.steps]\ninverse = inverse:step")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with server(mongod_uri, "failingStep") as running:
        api = Api(running)
        assert api.call("PUT", "/sensors/preprocessing", json={"Temperature": {"steps": {"inverse": {}}}}).ok
        api.capture(json_document(sensed(0, 3), sensed(3600, 1), sensed(7200, 5)))
        assert [each.get("mean") for each in ask(api, "rollups")] == [0.5, None, 0.25]
        reply = api.call("GET", "/sensors/readings", params={"type": "Temperature", "readPoint": place(1)}).json()
        assert "2024-01-01T01:00:00" in reply["warnings"][0] and "ZeroDivisionError" in reply["warnings"][0]
    notes = Operator(mongod_uri, "failingStep").json("check")["default"]["setAside"]
    assert len(notes) == 2 and all("the step 'inverse' failed" in each for each in notes)  # a place's, and a device's
