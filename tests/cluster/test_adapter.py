"""A stock PyMongo client gets the whole cluster's answer, or a clear refusal."""

import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import bson
import gridfs
import pytest
from bson import Int64, MaxKey
from pymongo import CursorType, MongoClient, UpdateOne, WriteConcern
from pymongo.errors import CursorNotFound, OperationFailure

from tests.support.ranges import SHARDS
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def client(cluster_uri):
    with MongoClient(cluster_uri) as opened:
        yield opened


def sharded(client, database):
    """300 documents, a third on each shard."""
    things = client[database].things
    client.admin.command("shardCollection", things.full_name, key={"n": 1})
    for start, end, shard in ((100, 200, "shard2"), (200, MaxKey(), "shard3")):
        client.admin.command("moveRange", things.full_name, min={"n": start}, max={"n": end}, toShard=shard)
    things.insert_many([{"_id": n, "n": n, "third": n // 100} for n in range(300)])
    return things


@pytest.fixture(scope="module")
def things(client):
    return sharded(client, "read")


def test_it_looks_like_a_mongos(client, things):
    assert client.is_mongos and tuple(shard["_id"] for shard in client.admin.command("listShards")["shards"]) == SHARDS
    assert "read" in client.list_database_names() and client.read.list_collection_names() == ["things"]
    counts = {row["shard"]: row["count"] for row in things.aggregate([{"$collStats": {"count": {}}}])}
    assert counts == dict.fromkeys(SHARDS, 100)


def test_reads_cover_every_shard(things):
    assert [each["n"] for each in things.find(sort=[("n", -1)], batch_size=7)] == list(range(299, -1, -1))
    assert things.count_documents({}) == things.estimated_document_count() == 300
    assert things.database.command("count", "things", query={"n": {"$gte": 50}}, skip=10, limit=500)["n"] == 240
    groups = things.aggregate([{"$group": {"_id": "$third", "n": {"$sum": 1}}}], batchSize=1)
    assert sorted((row["_id"], row["n"]) for row in groups) == [(0, 100), (1, 100), (2, 100)]
    joined = [{"$match": {"n": 0}}, {"$lookup": {"from": "things", "pipeline": [{"$count": "n"}], "as": "all"}}]
    assert things.aggregate(joined).next()["all"] == [{"n": 300}]


def test_explain_shows_mongodbs_own_targeting(things):
    stages = [things.find(where).explain()["queryPlanner"]["winningPlan"]["stage"] for where in ({"n": 5}, {})]
    assert stages == ["SINGLE_SHARD", "SHARD_MERGE"]


def test_writes_and_changes_to_the_catalogue_reach_every_shard(client):
    things = sharded(client, "written")
    assert things.update_many({}, {"$set": {"seen": True}}).modified_count == 300
    changes = [UpdateOne({"n": n}, {"$inc": {"times": 1}}, upsert=True) for n in (5, 250, 1000)]
    assert things.bulk_write(changes).upserted_count == 1 and things.count_documents({"times": 1}) == 3
    things.with_options(write_concern=WriteConcern(w=0)).insert_one({"n": 150.5})
    assert eventually(lambda: things.find_one({"n": 150.5}))
    things.create_index("third")
    assert len(list(things.find(hint=[("third", 1)]))) == 302
    things.drop_index("third_1")
    assert {row["name"] for row in things.aggregate([{"$indexStats": {}}])} == {"_id_", "n_1"}
    assert things.delete_many({"third": {"$gte": 1}}).deleted_count == 200
    things.drop()
    assert things.count_documents({}) == 0
    things.insert_one({"n": 250})
    client.drop_database("written")
    assert "written" not in client.list_database_names()


def test_an_unsharded_collection_takes_the_commands_that_one_shard_can_answer(client):
    plain = client.implicit.plain
    plain.insert_many([{"n": n % 3} for n in range(9)])
    assert plain.distinct("n") == [0, 1, 2] and plain.find_one_and_delete({"n": 2})["n"] == 2
    files = gridfs.GridFSBucket(client.implicit)
    assert files.open_download_stream(files.upload_from_stream("f", b"x" * 600_000)).read() == b"x" * 600_000


def test_a_closed_cursor_is_gone(client, things):
    with client.start_session() as session:
        cursor = things.find(batch_size=2, session=session)
        next(cursor)
        number = Int64(cursor.cursor_id)
        cursor.close()
        with pytest.raises(CursorNotFound):
            things.database.command("getMore", number, collection="things", session=session)


def test_a_retried_write_is_never_applied_twice(client):
    update = {"update": "once", "updates": [{"q": {}, "u": {"$inc": {"n": 1}}, "upsert": True}], "txnNumber": Int64(99)}
    with client.start_session() as session:
        client.implicit.command(dict(update), session=session)
        with pytest.raises(OperationFailure, match="retrying a write"):
            client.implicit.command(dict(update), session=session)
    assert client.implicit.once.find_one()["n"] == 1


def in_a_transaction(things):
    with things.database.client.start_session() as session, session.start_transaction():
        things.insert_one({"n": -1}, session=session)


REFUSED = {
    "transactions": in_a_transaction,
    "change streams": lambda things: things.watch(),
    "tailable cursors": lambda things: list(things.find(cursor_type=CursorType.TAILABLE)),
    "distinct on read.things": lambda things: things.distinct("third"),
    "findAndModify on read.things": lambda things: things.find_one_and_delete({"n": 250}),
    "collStats on read.things": lambda things: things.database.command("collStats", "things"),
    "the command dataSize": lambda things: things.database.command("dataSize", things.full_name),
    "the command mapReduce": lambda things: things.database.command("mapReduce", "things"),
    "the command shutdown": lambda things: things.database.client.admin.command("shutdown"),
    r"the stage \$out": lambda things: things.aggregate([{"$facet": {"a": [{"$out": "copy"}]}}]),
    "explain of count": lambda things: things.database.command("explain", {"count": "things"}),
    "the database local": lambda things: things.database.client.local.oplog.rs.find_one(),
}


@pytest.mark.parametrize("what", REFUSED)
def test_what_one_shard_would_answer_wrongly_is_refused_by_name(things, what):
    with pytest.raises(OperationFailure, match=f"does not support {what}"):
        REFUSED[what](things)
    assert things.update_one({"n": 250}, {"$set": {"alive": what}}).modified_count == 1
    assert things.count_documents({}) == 300


@pytest.mark.parametrize("command", [{"shardCollection": 5}, {"shardCollection": "a.b"}, {"explain": {}}, {"count": 1}])
def test_a_malformed_command_gets_an_error(client, command):
    with pytest.raises(OperationFailure):
        client.admin.command(command)


def message(operation, body):
    return struct.pack("<iiii", 16 + len(body), 1, 0, operation) + body


@pytest.mark.parametrize(
    "data",
    [
        b"GET / HTTP/1.1\r\n\r\n",
        message(2013, bytes(9)),
        message(2012, bytes(9)),
        message(2013, bytes(5) + bson.encode({})),
    ],
)
def test_what_is_not_the_protocol_is_hung_up_on(client, things, data):
    with socket.create_connection(client.address, 30) as connection:
        connection.sendall(data)
        assert connection.recv(1) == b""
    assert things.count_documents({}) == 300


def test_a_pipeline_follows_a_range_that_moved_between_two_other_shards(client):
    things = sharded(client, "stale")
    for n in (110, 120):
        client.admin.command("moveRange", things.full_name, min={"n": n}, max={"n": n + 1}, toShard="shard3")
        assert things.count_documents({}) == 300


def test_reads_are_whole_while_ranges_move(client):
    things = sharded(client, "moving")

    def move():
        for n in range(30):
            client.admin.command(
                "moveRange", things.full_name, min={"n": n}, max={"n": n + 1}, toShard=SHARDS[1 + n % 2]
            )

    with ThreadPoolExecutor(1) as thread:
        moving = thread.submit(move)
        while not moving.done():
            assert things.count_documents({}) == things.estimated_document_count() == len(list(things.find())) == 300
        moving.result()


def test_indexes_keep_to_the_shard_key(things):
    with pytest.raises(OperationFailure, match="must begin with its shard key"):
        things.create_index("third", unique=True)
    for drop in (things.drop_indexes, lambda: things.drop_index("n_1")):
        with pytest.raises(OperationFailure, match="shard key's index"):
            drop()
