"""A declaration with a reading's eventID withdraws it from any time, and leaves its correction."""

import pytest

from epcis_repo.store.query.declarations import DeclarationSearch
from simulations.harness import server
from tests.sensors.asking import DEVICE, ask, caught_up, reply_of, sensed
from tests.sensors.test_after_a_prune import prune, totals, watermark
from tests.support.api import Api
from tests.support.documents import at, encoded, epc, json_document, observation, place
from tests.support.profiling import on_collection, profiled
from tests.tracing.stories import tell, withdrawn

DAY = 86_400
MISTAKE = sensed(2, 99, eventID="urn:x:2")
MOVED = withdrawn(MISTAKE | {"eventTime": at(40 * DAY)})
BARE = withdrawn(observation(7, eventID="urn:x:2", eventTime=at(40 * DAY)))  # with no readings, place or device


def tell_in_turn(api, *events):
    for each in events:
        tell(api, each)
        caught_up(api)


def check_readings(api, values):
    for subject in ({"readPoint": place(1)}, {"deviceID": DEVICE}, {"epc": epc(1)}):
        assert [each["value"] for each in reply_of(api, "readings", to=at(60), **subject)["readings"]] == values
        assert [each["peak"] for each in reply_of(api, "excursions", max=8, **subject)["excursions"]] == [max(values)]
    assert [each["peak"] for each in reply_of(api, "breaches", max=8)["breaches"]] == [max(values)] * 2


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("declaration", [MOVED, BARE])
def test_whichever_is_captured_first(api, declaration, order):
    tell_in_turn(api, sensed(1, 9), *[MISTAKE, declaration][::order])
    check_readings(api, [9])
    assert totals(api) == totals(api, "month", deviceID=DEVICE) == [(1, 9, 9, 9)]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("original", [MISTAKE, sensed(2, 99)])
@pytest.mark.parametrize("time", [2, 3 * 3600])
def test_a_correction_with_the_same_id_stands(api, time, original, order):
    correction = sensed(time, {"value": 12, "time": at(2)}, eventID="urn:x:2")
    elsewhere = sensed(5 * DAY, 3, where=2, serial=2, eventID="urn:x:2")
    tell_in_turn(api, *[original, withdrawn(MISTAKE), correction, elsewhere][::order])
    check_readings(api, [12])
    assert totals(api) == [(1, 12, 12, 12)]
    assert totals(api, readPoint=place(2)) == [(1, 3, 3, 3)]


@pytest.mark.parametrize("order", [1, -1])
def test_also_while_the_roll_ups_lack_one_of_them(mongo_uri, database, order):
    first, second = [MISTAKE, BARE][::order]
    with server(mongo_uri, database.name, "--no-rollups") as running:
        api = Api(running, database)
        with server(mongo_uri, database.name):
            tell_in_turn(api, sensed(1, 9), first)
        tell(api, second)
        check_readings(api, [9])


def test_a_prune_does_not_bring_it_back(api, mongod_uri):
    tell(api, sensed(1, 9), MISTAKE)
    cut = watermark(api)
    tell_in_turn(api, BARE)
    prune(api, mongod_uri, cut)
    assert api.call("POST", "/sensors/rebuild").ok
    assert totals(api) == [(1, 9, 9, 9)]


def test_a_senders_constant_withdraws_only_what_is_repeated_and_hides_no_other_id(api):
    alike = [sensed(time, 1, eventID="urn:x:1") for time in range(10, 50)]
    tell_in_turn(api, sensed(1, 9))
    tell(api, *alike, MISTAKE, BARE, withdrawn(alike[-1]), BARE | {"eventID": "urn:x:1"})
    assert len(ask(api, "readings")) == 40
    assert totals(api) == [(40, 48, 1, 9)]


@pytest.mark.parametrize("count", [3, 2000])
async def test_ids_that_no_declaration_has_take_one_read(repository, database, count):
    if database.client.is_mongos:
        pytest.skip("mongos has no profiler")
    event_ids = {f"urn:y:{n}" for n in range(count)}
    await repository.capture(encoded(json_document(MISTAKE, BARE, *(sensed(1, 1, eventID=x) for x in event_ids))))
    search = DeclarationSearch(repository.session, {})
    with profiled(database) as entries:
        assert await search.under_declared_ids(event_ids) == []
    [read] = on_collection(entries, "events")
    assert read["docsExamined"] <= 3
    assert len(await search.under_declared_ids(event_ids | {"urn:x:2"})) == 2
