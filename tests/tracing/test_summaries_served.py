"""`/shipped` and `/dwell` answer from the summaries, and say when those lack something."""

from datetime import UTC, datetime

import psutil
import pytest
from pymongo import MongoClient

from simulations.harness import lag_of_view, server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import place
from tests.support.profiling import on_collection, profiled
from tests.support.waiting import eventually
from tests.tracing.stories import moved, seen, tell, withdrawn

FEW = ("--max-read-events", 100)


def stories(numbers):
    arriving = [seen(n, [str(n)], bizLocation={"id": place(1)}) for n in numbers]
    return arriving + [seen(n + 10 + n % 2, [str(n)], bizStep="shipping") for n in numbers]


def totals(api):
    shipped, dwell = (api.call("GET", path).json() for path in ("/shipped", "/dwell"))
    counts = sum(row["quantity"] for row in shipped["shipped"]), sum(row["visits"] for row in dwell["locations"])
    return *counts, shipped["truncated"] or dwell["truncated"]


def test_answers_that_take_more_than_the_most_events_are_whole_and_read_none(mongod_uri):
    with MongoClient(mongod_uri) as client, server(mongod_uri, "summed", *FEW) as running:
        tell(api := Api(running), *stories(range(1500)))
        eventually(lambda: totals(api) == (1500, 1500, False), 60, 0.2)
        tell(api, withdrawn(stories([7])[1]))
        assert totals(api) == (1499, 1499, False)
        eventually(lambda: lag_of_view(running.url, "summary") == 0, 60)  # or their reads would be counted too
        with profiled(client.summed) as entries:
            [row] = api.call("GET", "/dwell").json()["locations"]
        assert [row[name] for name in ("stillThere", "min", "p50", "p90")] == [1, 10, 10, 11]
        assert on_collection(entries, "summaries") and all(
            each["nreturned"] <= 1 for each in on_collection(entries, "events")
        )
        assert api.call("GET", "/shipped", params={"eventType": "ObjectEvent"}).json()["truncated"]


@pytest.mark.slow
@pytest.mark.long_on_a_cluster
def test_summaries_that_are_behind_say_so_and_go_on_after_a_kill_and_a_prune(mongo_uri, database):
    def builder_of(running):
        return next((each for each in running.family() if each.is_running() and each.nice() == 19), None)

    with server(mongo_uri, database.name, "--no-rollups", *FEW) as front:
        tell(api := Api(front), *stories(range(16_000)))
        between = datetime.now(UTC)
        tell(api, *stories(range(20_000, 22_000)))
        reply = api.call("GET", "/shipped")
        assert reply.json()["truncated"] and "The summaries lack the captures" in reply.json()["warnings"][0]
        assert datetime.fromisoformat(reply.headers["EPCIS-Watermark"]) < between
        with server(mongo_uri, database.name, "--workers", 1) as builder:
            eventually(lambda: (database.meta.find_one("summaries") or {}).get("token"), 120)
            psutil.Process(builder_of(builder).pid).kill()
            eventually(lambda: totals(api) == (18_000, 18_000, False), 200, 0.5)
            Operator(mongo_uri, database.name).json("prune", "--before", between.isoformat())
            eventually(lambda: totals(api) == (2000, 2000, True), 60, 0.5)  # they may lack what was pruned
        assert "Its process has died" in builder.output


@pytest.mark.slow
def test_a_rebuild_clears_what_was_set_aside_once_its_cause_is_withdrawn(mongod_uri):
    nested = [moved(n, "ADD", f"box{n + 1}", [f"box{n}"]) for n in range(400)]
    with server(mongod_uri, "rebuilt") as running:
        operator, api = Operator(mongod_uri, "rebuilt"), Api(running)
        tell(api, *stories(range(1100)), *nested, seen(999, ["box0"]))
        eventually(lambda: operator.json("check")["default"]["setAside"], 60, 0.5)
        tell(api, *map(withdrawn, nested))
        assert "builds the summaries again" in operator.run("summaries", "rebuild").output
        eventually(lambda: lag_of_view(running.url, "summary") == 0, 60)
        assert totals(api) == (1100, 1100, False) and not operator.json("check")["default"]["setAside"]
