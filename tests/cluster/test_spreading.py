"""No shard takes most of the writes: the journal, the captures and the roll-ups are spread as well as the events."""

import asyncio
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from datetime import UTC, datetime

import pytest
from bson import MaxKey, MinKey
from gridfs import GridFSBucket
from pymongo import AsyncMongoClient, MongoClient
from pymongo.asynchronous.database import AsyncDatabase
from pymongo.errors import OperationFailure

from epcis_repo.media import store
from epcis_repo.media.store import Media
from epcis_repo.store.commit.lanes import LANES
from epcis_repo.store.schema import BY_LANE, LEDGER
from epcis_repo.store.sharding import spreading
from epcis_repo.store.sharding.ranges import move_range, rank_of
from epcis_repo.store.sharding.shards import ranges_of
from epcis_repo.store.sharding.spreading import Spreading, lane_blocks
from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import document, encoded, place, sighting, sightings
from tests.support.ranges import SHARDS, counts_by_shard, members_of, shards_with, until_placed, until_spread
from tests.support.stores import open_repository


@pytest.fixture(scope="module")
def client(cluster_uri):
    with MongoClient(cluster_uri, tz_aware=True) as opened:
        yield opened


@pytest.mark.parametrize(
    ("shards", "blocks"),
    [
        ("ab", [(0, 6, "a"), (6, 12, "b")]),
        ("abc", [(0, 6, "b"), (6, 12, "c")]),
        ("abcd", [(0, 4, "b"), (4, 8, "c"), (8, 12, "d")]),
        ("bcd", [(0, 4, "b"), (4, 8, "c"), (8, 12, "d")]),  # the ledger's shard is being drained
    ],
)
def test_lanes_are_shared_out_and_spare_the_ledgers_shard(shards, blocks):
    assert lane_blocks(list(shards), "a") == blocks


def test_values_are_ranked_as_mongodb_sorts_them(mongod_uri):
    values = [MaxKey(), b"\xff", b"\0\0", datetime(2020, 1, 1, tzinfo=UTC), "b", "a", 11, 2, None, MinKey()]
    with MongoClient(mongod_uri, tz_aware=True) as client:
        client.ranked.values.insert_many([{"_id": value} for value in values])
        assert [each["_id"] for each in client.ranked.values.find(sort=[("_id", 1)])] == sorted(values, key=rank_of)


@pytest.mark.slow
def test_the_busiest_shard_takes_at_most_45_percent_of_the_writes_of_one_event_captures(cluster_uri, client):
    def capture(number):
        api.capture(document(sighting(number, read_point=place(number % 90))))

    def counts(write):
        """Leases, bookmarks and summaries are written by the second, so their share tells the machine's speed."""
        if write["ns"] == "busy.meta":
            return write.get("o2", {}).get("_id") == LEDGER
        database, _, collection = write["ns"].partition(".")
        return database == "busy" and collection not in ("summaries", "stock", "checkpoints")

    def writes_since(start):
        """Counted in each shard's oplog, where a batch of inserts is one entry."""
        writes = Counter()
        for shard, member in members_of(client):
            for entry in member.local["oplog.rs"].find({"wall": {"$gte": start}, "fromMigrate": {"$ne": True}}):
                writes[shard] += sum(map(counts, entry["o"].get("applyOps", [entry])))
        return writes

    with server(cluster_uri, "busy") as running, ThreadPoolExecutor(32) as threads:
        api = Api(running)
        list(threads.map(capture, range(900)))
        until_placed(client.busy)
        until_spread(client.busy)
        for send, numbers in ((map, range(1000, 1180)), (threads.map, range(2000, 2900))):
            start = datetime.now(UTC)
            list(send(capture, numbers))
            writes = writes_since(start)
            assert writes.total() > 2 * len(numbers) and max(writes.values()) <= 0.45 * writes.total(), writes
        assert len(api.events()) == 1980
    assert "failed" not in running.output
    assert Operator(cluster_uri, "busy").json("check")["default"]["faults"] == []


@pytest.mark.slow
@pytest.mark.parametrize(("codes", "holder"), [([24] * 4, "shard2"), ([24] * 5, "shard1"), ([13], "shard1")])
async def test_a_move_is_tried_again_only_for_a_lock_that_it_did_not_get(
    cluster_uri, client, monkeypatch, codes, holder
):
    command, failures = AsyncDatabase.command, [OperationFailure("No move.", code) for code in codes]

    async def failing_at_first(database, name, *args, **options):
        if name == "moveRange" and failures:
            raise failures.pop()
        return await command(database, name, *args, **options)

    name = f"locked{len(codes)}"
    client.admin.command("enableSharding", name, primaryShard="shard1")
    client.admin.command("shardCollection", f"{name}.moved", key={"_id": 1})
    monkeypatch.setattr(AsyncDatabase, "command", failing_at_first)
    async with AsyncMongoClient(cluster_uri) as mover:
        moved = mover[name].moved
        with nullcontext() if holder == "shard2" else pytest.raises(OperationFailure, match="No move"):
            await move_range(moved, await ranges_of(moved), {"_id": MinKey()}, {"_id": MaxKey()}, "shard2")
    assert shards_with(client[name].moved) == {holder} and not failures


@pytest.mark.slow
async def test_in_a_large_repository_only_new_captures_move(cluster_uri, client, monkeypatch):
    monkeypatch.setattr(spreading, "SMALL", 0)
    client.admin.command("enableSharding", "lanes", primaryShard="shard2")
    async with open_repository(cluster_uri, "lanes") as repository:
        old = [{"events": 0, "recordTime": datetime(2020, 1, 1, tzinfo=UTC)} for _ in range(300)]
        old[100:] = [each | {"lane": n % LANES} for n, each in enumerate(old[100:])]
        client.lanes.captures.insert_many(old)
        while not await Spreading(repository.session).round():
            await repository.watermark.current()
        new = [(await repository.capture(encoded(sightings([n])))).capture_id for n in range(40)]
        for capture_id in (*new, str(old[0]["_id"]), str(old[-1]["_id"])):
            assert (await repository.capture_jobs.get(capture_id)).capture_id == capture_id
    counts = counts_by_shard(client.lanes.captures)
    assert counts["shard2"] == 300 and counts.total() == 340 and set(counts) == set(SHARDS)


@pytest.mark.slow
@pytest.mark.parametrize("has_old_files", [False, True])
async def test_media_are_sharded_by_the_first_upload(cluster_uri, client, has_old_files):
    async def chunks(number):
        yield b"file %d" % number

    database = client["old_files" if has_old_files else "files"]
    if has_old_files:
        old = {"file": GridFSBucket(database, "media").upload_from_stream("old", b"old"), "size": 3, "interests": []}
        database.media.insert_one({"_id": "0" * 64, "contentType": "a/b", "storedAt": datetime.now(UTC), **old})
    async with open_repository(cluster_uri, database.name) as repository:
        media = Media(repository)
        added = [(await media.add(chunks(number), "text/plain", []))[0] for number in range(40)]
        assert all([await media.is_intact(each) for each in added])
        assert len(await media.find()) == 40 + has_old_files
        if has_old_files:
            assert [each async for each in media.read("0" * 64, 0, 3)] == [b"old"]
    for name in ("media", "media.files", "media.chunks"):
        assert "hashed" in client.config.collections.find_one(database[name].full_name)["key"].values()
        assert has_old_files or len(+counts_by_shard(database[name])) == 3


@pytest.mark.slow
async def test_an_upload_does_not_wait_until_the_media_are_sharded(cluster_uri, client, monkeypatch, caplog):
    async def chunks():
        yield b"file"

    async with open_repository(cluster_uri, "slow_files") as repository:
        media = Media(repository)
        with monkeypatch.context() as patch:
            patch.setattr(store, "_SHARDING_SECONDS", 0.1)
            patch.setattr(store, "shard", lambda *_: asyncio.Future())
            added, _ = await media.add(chunks(), "text/plain", [])
        assert await media.is_intact(added) and "not sharded yet" in caplog.text
        await media.add(chunks(), "text/plain", [])
    assert client.config.collections.find_one("slow_files.media.chunks")["key"]["files_id"] == "hashed"


@pytest.mark.slow
async def test_a_lane_that_is_too_large_to_move_leaves_its_history_behind(cluster_uri, client):
    client.admin.command("enableSharding", "heavy", primaryShard="shard2")
    async with open_repository(cluster_uri, "heavy") as repository:
        client.admin.command("shardCollection", "heavy.captures", key=BY_LANE)
        client.admin.command("configureCollectionBalancing", "heavy.captures", chunkSize=1)
        client.config.collections.update_one({"_id": "heavy.captures"}, {"$set": {"noBalance": True}})
        old = {"events": 0, "recordTime": datetime(2020, 1, 1, tzinfo=UTC), "header": bytes(30_000)}
        client.heavy.captures.insert_many([old | {"lane": n % LANES} for n in range(300)])
        while not await Spreading(repository.session).round():
            await repository.watermark.current()
        for number in range(40):
            await repository.capture(encoded(sightings([number])))
    counts = counts_by_shard(client.heavy.captures)
    assert counts.total() == 340 and set(+counts) == set(SHARDS)
