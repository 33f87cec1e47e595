"""Roll-ups outlive their events, whatever happens afterwards."""

import pytest
from pymongo import MongoClient

from epcis_repo.sensors.rollups.totals import Totals
from simulations.harness import server
from tests.operation.commands import Operator
from tests.sensors.asking import DEVICE, ask, caught_up, sensed
from tests.support.api import Api
from tests.tracing.stories import tell, withdrawn

HOUR, DAY = 3600, 86_400


def watermark(api):
    return api.get().headers["EPCIS-Watermark"]


def prune(api, uri, before=None):
    Operator(uri, api.database.name).json("prune", "--before", before or watermark(api))


def totals(api, resolution="hour", **subject):
    points = ask(api, "rollups", resolution=resolution, **subject)
    return [(each["samples"], each["sum"], each["min"], each["max"]) for each in points]


@pytest.mark.parametrize("rules", [{}, {"Temperature": {"max": 200}}])
def test_a_withdrawal_and_a_rebuild_keep_them(api, mongod_uri, rules):
    assert api.call("PUT", "/sensors/preprocessing", json=rules).ok
    early, late, mistake = sensed(4, 70), sensed(5, 80), sensed(6, 99)
    tell(api, sensed(1, 3), sensed(2, 4), sensed(3, 8), sensed(DAY, 1), early, withdrawn(early), late)
    cut = watermark(api)
    tell(api, mistake, sensed(7, 5), withdrawn(late))
    caught_up(api)
    prune(api, mongod_uri, cut)
    assert len(api.events()) == 3
    tell(api, withdrawn(mistake))
    for _ in range(2):
        assert totals(api) == totals(api, "day") == [(4, 20, 3, 8), (1, 1, 1, 1)]
        assert totals(api, "month", deviceID=DEVICE) == [(5, 21, 1, 8)]
        assert api.call("POST", "/sensors/rebuild").ok
    assert api.call("POST", "/sensors/rebuild?forgetPruned=true").ok
    assert totals(api, "month") == [(1, 5, 5, 5)]


@pytest.mark.slow
def test_exports_keep_them_also_if_the_roll_ups_never_had_them(mongo_uri, database, tmp_path):
    source, copy = Operator(mongo_uri, database.name), Operator(mongo_uri, f"{database.name}copy")
    with server(mongo_uri, database.name, "--no-rollups") as running:
        api = Api(running, database)
        tell(api, sensed(1, 3), sensed(2, 4))
        prune(api, mongo_uri)
        tell(api, sensed(3, 5))
        source.json("export", tmp_path / "whole")
        tell(api, sensed(4, 6))
        prune(api, mongo_uri)
        tell(api, sensed(5, 7))
        source.json("export", tmp_path / "later", "--since", tmp_path / "whole")
    for export, expected in (("whole", (3, 12, 3, 5)), ("later", (5, 25, 3, 7))):
        copy.json("restore", tmp_path / export)
        with server(mongo_uri, f"{database.name}copy") as running:
            assert totals(Api(running)) == totals(Api(running), "month") == [expected]


@pytest.mark.slow
def test_a_prune_that_overtakes_the_roll_ups_loses_nothing(mongod_uri):
    with MongoClient(mongod_uri) as client, server(mongod_uri, "overtaken", "--no-rollups") as front:
        api = Api(front, client.overtaken)
        with server(mongod_uri, "overtaken"):
            tell(api, sensed(1, 3))
            caught_up(api)
        tell(api, sensed(2, 4))
        prune(api, mongod_uri)
        tell(api, sensed(3, 5))
        with server(mongod_uri, "overtaken"):
            assert totals(api) == [(3, 12, 3, 5)]


def test_an_extreme_that_is_taken_out_leaves_a_bound_on_the_rest():
    rest = Totals.of([1, 2, 9, 50]).without(Totals.of([50]))
    assert (rest.samples, rest.sum, rest.min) == (3, 12, 1) and 9 <= rest.max < 10
