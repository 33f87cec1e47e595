"""Each query reads about as many index keys as it returns events."""

import asyncio
from datetime import UTC, datetime

import pytest

from epcis_repo.formats.documents import capture_document
from epcis_repo.model.query.event_query import Binding, parse_query
from epcis_repo.simulator.chain import START, SupplyChain
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.events.serial_keys import EpochGiver
from epcis_repo.store.query.planner import SortKeys, candidate_index_scan, plan
from epcis_repo.store.query.rewrite import rewritten
from epcis_repo.store.schema import BY_READ_POINT, BY_TIME, LEDGER
from simulations.harness import server
from simulations.workload import KINDS, Questions
from tests.support.api import Api
from tests.support.documents import FULL_JSON
from tests.support.ranges import until_placed

EVERYTHING = Snapshot(datetime(3000, 1, 1, tzinfo=UTC), (START,))
SLACK = 8  # a key past the end of each range, on each shard


@pytest.fixture(scope="module")
def loaded(mongo_uri, mongo):
    questions = Questions()
    with server(mongo_uri, "indexed", "--no-rollups") as running:
        for batch in SupplyChain().batches(8000, 2000):
            questions.notice(batch)
            Api(running).capture(capture_document(batch, START))
        until_placed(mongo.indexed)
    return mongo.indexed, questions


class OneEpoch:
    """The directory of a repository as small as this one."""

    async def stored_keys(self, keys):
        return [EpochGiver(0).keys_to_store([key])[0] if isinstance(key, str) else key for key in keys]


def explain(database, parameters, limit=1000, after=None):
    query = asyncio.run(rewritten(parse_query(parameters.items(), Binding.REST), EVERYTHING, None, OneEpoch()))
    find = plan(query, EVERYTHING, after, narrow.hint if (narrow := candidate_index_scan(query)) else None)[0]
    command = {"find": "events", "filter": find.filter, "sort": find.sort, "limit": limit}
    return database.command("explain", command | ({"hint": find.hint} if find.hint else {}), verbosity="executionStats")


def assert_reads_what_it_returns(explained, index):
    stats, winner = explained["executionStats"], str(explained["queryPlanner"]["winningPlan"])
    assert f"'indexName': '{index}'" in winner and "'stage': 'SORT'" not in winner
    shards = stats["executionStages"].get("shards", [stats])  # MongoDB 8.3 gives the total after the router's limit
    assert 0 < stats["totalKeysExamined"] <= sum(each["nReturned"] for each in shards) + SLACK


@pytest.mark.parametrize("kind", KINDS)
def test_q1_q2_and_q3(loaded, kind):
    database, questions = loaded
    for question in questions.draw(kind, 10):
        explained = explain(database, question.parameters)
        assert explained["executionStats"]["nReturned"] > 0
        assert_reads_what_it_returns(explained, "readPoint_1_eventTime_1__id_1" if kind == "Q1" else "keys_1__id_1")


def test_q1_goes_to_one_shard(loaded):
    database, questions = loaded
    for question in questions.draw("Q1", 10):
        winner = explain(database, question.parameters)["queryPlanner"]["winningPlan"]
        assert winner["stage"] == "SINGLE_SHARD" if database.client.is_mongos else "shards" not in winner


def test_hundreds_of_read_points_are_sorted_only_if_they_hold_few_events(loaded):
    places = [f"urn:epc:id:sgln:9520011.00001.{number}" for number in range(300)]
    query = parse_query([("EQ_readPoint", places)], Binding.REST)
    assert (candidate_index_scan(query).hint, plan(query, EVERYTHING)[0].hint) == (BY_READ_POINT, BY_TIME)


def test_time_bounds_narrow_the_scan_of_an_object_with_a_long_history(loaded):
    database, _ = loaded
    truck = {"MATCH_anyEPC": database.events.find_one({"bizStep": {"$regex": "transporting"}})["epcList"][0]}
    events = list(database.events.find({"epcList": truck["MATCH_anyEPC"]}).sort("eventTime"))
    bounds = {"GE_eventTime": events[12]["eventTimeText"], "LT_eventTime": events[15]["eventTimeText"]}
    explained = explain(database, truck | bounds)
    assert explained["executionStats"]["nReturned"] == 3 and len(events) > 25
    assert_reads_what_it_returns(explained, "keys_1__id_1")


@pytest.mark.parametrize("direction", ["ASC", "DESC"])
@pytest.mark.parametrize("index", ["_id_", "readPoint_1_eventTime_1__id_1", "recordTime_1__id_1"])
def test_a_late_page_costs_no_more_than_the_first(loaded, index, direction):
    database, _ = loaded
    place = {"readPoint": "urn:epc:id:sgln:9520011.00001.1"}
    middle = database.events.find_one(place, sort=[("eventTime", 1)], skip=80)
    parameters = {"orderBy": "recordTime" if "recordTime" in index else "eventTime", "orderDirection": direction}
    if "readPoint" in index:
        parameters["EQ_readPoint"] = place["readPoint"]
    explained = explain(database, parameters, 10, SortKeys(middle["_id"], middle["recordTime"]))
    stages = explained["executionStats"]["executionStages"]
    assert {each["nReturned"] for each in stages.get("shards", [stages])} == {10}
    assert_reads_what_it_returns(explained, index)


def test_a_narrow_pattern_is_a_range_of_the_index(loaded):
    stats = explain(loaded[0], {"MATCH_parentID": "urn:epc:idpat:sscc:9520011.*"})["executionStats"]
    assert 0 < stats["totalKeysExamined"] <= stats["nReturned"] + SLACK


def test_links_are_looked_for_only_once_one_has_been_captured(loaded, stored):
    assert loaded[0].meta.find_one(LEDGER)["links"] is False
    stored.capture(FULL_JSON)
    assert stored.database.meta.find_one(LEDGER)["links"] is True
