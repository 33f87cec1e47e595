"""With one shard of three dead, the others go on taking captures."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import count

import pytest
from bson import MinKey, ObjectId
from pymongo.asynchronous.collection import AsyncCollection
from pymongo.asynchronous.database import AsyncDatabase

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.query.event_query import where
from epcis_repo.store.commit.lanes import lane_of
from epcis_repo.store.connection import connect
from epcis_repo.store.query.pages import Pages
from epcis_repo.store.schema import LEDGER
from epcis_repo.store.sharding.probes import LEDGER_SHARD, ShardProbes
from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import document, place, sighting, sightings
from tests.support.ranges import spread, until_spread
from tests.support.stores import open_repository
from tests.support.waiting import eventually

pytestmark = pytest.mark.slow


def test_captures_for_healthy_shards_succeed_beside_those_for_the_dead_one(breakable):
    def post(number):
        return api.post(document(sighting(number, read_point=place(number % 3)))).status_code

    database = breakable.database_on_shard1("beside")
    with server(breakable.uri, database.name, "--manual-placement") as running, ThreadPoolExecutor(150) as threads:
        spread(database)  # the read point 2 is on shard3
        (api := Api(running)).capture(sightings(range(1000, 1012)))
        breakable.kill("shard3")
        for numbers in (range(42), range(42, 492), range(42)):  # at once, in a crowd, and as resends
            statuses = dict(zip(numbers, threads.map(post, numbers), strict=True))
            assert {statuses.pop(number) for number in numbers if number % 3 == 2} == {503}
            assert set(statuses.values()) == {200}
        api.capture(document(*(sighting(n, read_point=f"urn:x:place:{n}") for n in range(2000, 4000))))
        assert database.meta.find_one(LEDGER)["pending"] == []
        now = datetime.now(UTC)
        eventually(lambda: datetime.fromisoformat(api.get(EQ_readPoint=place(1)).headers["EPCIS-Watermark"]) > now)
        breakable.start("shard3")
        eventually(lambda: post(2) == 200, pause=0.2)
        stored = [number for number in api.serials() if number < 1000]
        assert stored == [number for number in range(492) if number % 3 != 2 or number == 2]


def test_captures_keep_to_the_lanes_on_healthy_shards(breakable):
    def capture(number):
        return api.capture(document(sighting(number, read_point=place(0))))["captureID"]

    database = breakable.database_on_shard1("lanes")
    with server(breakable.uri, database.name) as running:
        api = Api(running)
        with ThreadPoolExecutor(20) as threads:
            list(threads.map(capture, range(240)))
        until_spread(database, ["journal", "captures"])
        breakable.kill("shard3")  # it has lanes 6 to 11, and no events
        ids = list(map(capture, range(240, 280)))
        assert max(lane_of(ObjectId(each)) for each in ids) < 6
        assert api.call("GET", f"/capture/{ids[-1]}").status_code == 200
        assert len(api.serials(EQ_readPoint=place(0))) == 280
        assert api.call("GET", "/health").status_code == 503
        breakable.start("shard3")
        numbers = count(280)
        eventually(lambda: lane_of(ObjectId(capture(next(numbers)))) >= 6, 60)


async def test_slow_work_is_given_up_only_if_it_needs_the_dead_shard(breakable, monkeypatch):
    may_answer = asyncio.Event()

    def slowed(method):
        async def slow(*arguments, **options):
            await may_answer.wait()
            return await method(*arguments, **options)

        return slow

    database = breakable.database_on_shard1("slowed")
    with server(breakable.uri, database.name, "--manual-placement") as running:
        spread(database)
        Api(running).capture(sightings(range(6)))
    async with open_repository(breakable.uri, database.name) as repository:
        await asyncio.to_thread(breakable.kill, "shard3")
        monkeypatch.setattr(Pages, "_cursor", slowed(Pages._cursor))
        monkeypatch.setattr(AsyncCollection, "distinct", slowed(AsyncCollection.distinct))
        healthy = asyncio.gather(repository.page(where(EQ_readPoint=place(1)), 10), repository.api_key_store.tenants())
        for query in (where(), where(EQ_readPoint=place(2))):
            with pytest.raises(UnavailableError):
                await repository.page(query, 10)
        may_answer.set()
        page, tenants = await healthy
        assert ([event.read_point.id for event in page.events], tenants) == ([place(1)], [])


def test_a_server_starts_and_recover_runs_while_a_shard_is_dead(breakable):
    """A router asks for a collection's indexes on the shard that has its first range."""
    database = breakable.database_on_shard1("started")
    with server(breakable.uri, database.name, "--manual-placement"):
        spread(database)
    lowest = {"readPoint": MinKey(), "eventTime": MinKey()}
    breakable.client.admin.command("moveRange", database.events.full_name, min=lowest, toShard="shard3")
    breakable.kill("shard3")
    with server(breakable.uri, database.name, "--manual-placement") as running:
        (api := Api(running)).capture(document(sighting(1, read_point=place(1))))
        assert api.serials(EQ_readPoint=place(1)) == [1]
    assert Operator(breakable.uri, database.name).json("recover") == {"default": {"finished": 0, "stuck": []}}


async def test_a_process_that_has_stood_still_does_not_blame_a_shard(cluster_uri, monkeypatch):
    async def stand_still_once(database, *arguments, **options):
        if arguments[0] == "count" and not stood_still:
            stood_still.append(time.sleep(6))
            await asyncio.Future()
        return await command(database, *arguments, **options)

    stood_still, command = [], AsyncDatabase.command
    async with connect(cluster_uri, 30) as client:
        monkeypatch.setattr(AsyncDatabase, "command", stand_still_once)
        await ShardProbes(client.stood_still).ask(LEDGER_SHARD)
    assert stood_still
