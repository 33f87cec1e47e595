"""Servers shard the events and spread them by themselves."""

import json
from contextlib import ExitStack, aclosing

import pytest
from bson import MaxKey, MinKey
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from pymongo import MongoClient

from epcis_repo.cli.main import main
from epcis_repo.formats.documents import capture_document
from epcis_repo.model.errors import SetupError
from epcis_repo.simulator.chain import START, SupplyChain
from epcis_repo.store.connection import connect
from epcis_repo.store.coordination.clock import Clock
from epcis_repo.store.schema import INDEXES
from epcis_repo.store.sharding import placement
from epcis_repo.store.sharding.balancing import TOLERANCE, next_move
from simulations.harness import server
from simulations.sharded import events_by_shard, our_placement
from tests.support.api import Api
from tests.support.documents import document, place, sighting
from tests.support.ranges import SHARDS, clearing_slowly, until_placed
from tests.support.stores import open_repository
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def client(cluster_uri):
    with MongoClient(cluster_uri, tz_aware=True) as opened:
        yield opened


@pytest.mark.slow
def test_servers_that_start_together_shard_once_and_spread_the_first_thousands(cluster_uri, client):
    with ExitStack() as stack:
        starting = [stack.enter_context(server(cluster_uri, "placed", wait=False)) for _ in range(3)]
        apis = [Api(running.wait_until_ready()) for running in starting]
        for number, batch in enumerate(SupplyChain().batches(9000)):
            apis[number % 3].capture(capture_document(batch, START))
        until_placed(client.placed)
    assert client.config.collections.find_one("placed.events")["key"] == {"readPoint": 1, "eventTime": 1}
    assert len(client.placed.events.index_information()) == 1 + len(INDEXES)
    flags = ["cluster", "status", "--mongo-uri", cluster_uri, "--database", "placed"]
    status = json.loads(CliRunner().invoke(main, [*flags, "--json"]).output)
    assert status["events"] == 9000 and status["fullestToMean"] <= 1.15
    assert all(shard["ranges"] and shard["dataBytes"] for shard in status["shards"]) and len(status["shards"]) == 3
    assert "9,000 events. The fullest shard holds 1." in CliRunner().invoke(main, flags).output


@pytest.mark.parametrize("heavy", [place(0), None])
@pytest.mark.slow
def test_a_dominant_read_point_or_none_gets_one_shard_and_the_rest_share_the_others(cluster_uri, client, heavy):
    events = client["dominant" if heavy else "nowhere"].events
    with server(cluster_uri, events.database.name) as running:
        places = [heavy if number % 10 < 7 else place(number % 100 + 1) for number in range(3000)]
        Api(running).capture(document(*(sighting(n, read_point=where) for n, where in enumerate(places))))
        until_placed(events.database)
        assert len(Api(running).events()) == 3000
    least, middle, most = sorted(events_by_shard(events, 3))
    assert most == 2100 and middle - least <= 60


@pytest.mark.slow
def test_in_a_large_repository_only_new_events_move(cluster_uri, client, monkeypatch):
    monkeypatch.setattr(placement, "SMALL", 0)
    events = client.large.events
    with server(cluster_uri, "large", "--manual-placement") as running:
        api = Api(running)
        api.capture(document(*(sighting(n, read_point=place(n % 6)) for n in range(1200))))
        with our_placement(cluster_uri, events):
            pass
        before = events_by_shard(events, 3)
        api.capture(document(*(sighting(n, read_point=place(n % 6)) for n in range(1200, 2400))))
    assert sorted(before) == [2, 2, 1196]
    assert events_by_shard(events, 3) == [count + 400 for count in before]


@pytest.mark.slow
def test_a_shard_that_is_still_clearing_a_range_does_not_keep_the_others_empty(cluster_uri, client):
    events, whole = client.clearing.events, [{"readPoint": end, "eventTime": end} for end in (MinKey(), MaxKey())]
    client.admin.command("enableSharding", "clearing", primaryShard="shard1")
    with server(cluster_uri, "clearing", "--manual-placement") as running:
        Api(running).capture(document(*(sighting(n, read_point=place(n % 6)) for n in range(1200))))
    with clearing_slowly(client):
        client.admin.command("moveRange", events.full_name, toShard="shard2", min=whole[0], max=whole[1])
        with server(cluster_uri, "clearing") as running:
            until_placed(client.clearing)
    assert events_by_shard(events, 3) == [0, 600, 600]
    assert running.output.count("shard1 is still clearing") == 1 and "tried again" not in running.output
    assert client.clearing.meta.find_one("placement")["unfinished"]


@pytest.mark.slow
async def test_a_round_that_left_a_shard_out_is_taken_up_again(cluster_uri, client):
    with server(cluster_uri, "resumed", "--manual-placement") as running:
        Api(running).capture(document(*(sighting(n, read_point=place(n % 6)) for n in range(1200))))
    client.resumed.meta.insert_one({"_id": "placement", "events": 1200, "shards": SHARDS, "unfinished": True})
    async with aclosing(connect(cluster_uri, 60)) as driver:
        await placement.Placement(driver.resumed, Clock()).round()
    eventually(lambda: events_by_shard(client.resumed.events, 3) == [400, 400, 400])  # once the orphans have gone


async def test_another_shard_key_is_refused(cluster_uri, client):
    client.admin.command("shardCollection", "miskeyed.events", key={"eventTime": 1})
    with pytest.raises(SetupError, match="is sharded on"):
        async with open_repository(cluster_uri, "miskeyed"):
            pass


@given(st.lists(st.tuples(st.integers(1, 100), st.sampled_from(SHARDS)), min_size=1), st.sampled_from([1, 1000]))
def test_moves_come_to_an_end_within_one_read_point_of_even(places, longest):
    weights, owners = map(list, zip(*places, strict=True))
    for _ in range(10 * len(weights)):
        if (move := next_move(weights, owners, SHARDS, longest)) is None:
            break
        assert 0 < move.stop - move.start <= longest
        owners[move.start : move.stop] = [move.to] * (move.stop - move.start)
    assert move is None
    fullest = max(sum(w for w, owner in zip(weights, owners, strict=True) if owner == shard) for shard in SHARDS)
    assert fullest <= sum(weights) / 3 * TOLERANCE + max(weights)
