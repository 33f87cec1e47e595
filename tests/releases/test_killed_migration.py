"""A migration on three shards survives `kill -9` in each of its stages."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice

import pytest
from pymongo import MongoClient

from epcis_repo.formats.documents import Rendering
from epcis_repo.model.events.event import Syntax
from epcis_repo.simulator.chain import START, SupplyChain
from simulations.harness import clean_environment, post, server, wait_for_view
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import json_document, observation, place
from tests.support.ranges import spread
from tests.support.released import Released
from tests.support.shared import ROOT

BLOCKED = place(99)


def documents(events):
    """In XML and in JSON by turns."""
    for number, batch in enumerate(SupplyChain().batches(events)):
        yield Rendering(Syntax.JSON if number % 2 else Syntax.XML_1).capture_document(batch, START)


@pytest.mark.timeout(3600)
@pytest.mark.parametrize(
    "events", [pytest.param(6000, marks=pytest.mark.slow), pytest.param(10**6, marks=pytest.mark.long)]
)
def test_nothing_is_lost(events, cluster_uri, tmp_path):
    name, released = f"killed{events}", Released("0.2.0", tmp_path)
    flags, sent = ("--mongo-uri", cluster_uri, "--database", name), documents(events)
    with MongoClient(cluster_uri) as client, released.start("serve", "--port", 0, *flags, "--workers", 2) as running:
        old, database = Api(running), client[name]
        if events < 10**6:  # too few for the server to place
            spread(database)
        post(running.url, next(sent))
        wait_for_view(running.url, "rollup")
        released.run("prune", "--before", old.get().headers["EPCIS-Watermark"], *flags)
        with ThreadPoolExecutor(4) as clients:
            while some := list(islice(sent, 20)):
                list(clients.map(partial(post, running.url), some))
                last = some[-2:]
        wait_for_view(running.url, "rollup")
        latest = old.events(orderDirection="DESC", orderBy="eventTime", eventCountLimit=1500)
        stats = old.call("GET", "/stats").json()
        database.command("collMod", "events", validator={"readPoint": {"$ne": BLOCKED}})
        assert old.post(json_document(observation(1), observation(2, readPoint={"id": BLOCKED}))).status_code == 503
        running.stop(signal.SIGKILL)
        database.command("collMod", "events", validator={})

    kills = {"ledger": 2, "events": events // 2000, "commits": 2, "bookmarks": 1, "pruned totals": 2, "roll-ups": 2}
    for stage, writes in kills.items():
        command = [sys.executable, "-m", "tests.releases.killed_in_stage", stage, str(writes), "migrate", *flags]
        killed = subprocess.run(command, cwd=ROOT, env=clean_environment(), capture_output=True, text=True)
        assert killed.returncode == -signal.SIGKILL, (stage, killed.stderr)
        with MongoClient(cluster_uri) as client:
            client[name].meta.delete_one({"_id": "migration"})  # the lease, which would run out by itself

    with server(cluster_uri, name, "--no-rollups") as running:
        api = Api(running)
        assert api.events(orderDirection="DESC", orderBy="eventTime", eventCountLimit=1500) == latest
        assert sum(each["events"] for each in api.call("GET", "/stats").json()["periods"]) - events in (0, 2)
        assert [post(running.url, each) for each in last] == [0, 0] and stats["events"] == events - 1000
    report = Operator(cluster_uri, name).json("check")["default"]
    assert (report["events"], report["faults"]) == (events - 1000 + 2, [])
