"""Where a cluster's events lie, and moving them about. On a lone mongod these do nothing."""

import threading
from collections import Counter
from contextlib import contextmanager
from itertools import count

from bson import MaxKey, MinKey
from pymongo import MongoClient
from pymongo.errors import OperationFailure

from tests.support.documents import place
from tests.support.waiting import eventually

SHARDS = ("shard1", "shard2", "shard3")


def move(database, read_point, shard):
    low, high = ({"readPoint": read_point, "eventTime": time} for time in (MinKey(), MaxKey()))
    database.client.admin.command("moveRange", f"{database.name}.events", toShard=shard, min=low, max=high)


def members_of(client):
    """Each shard's name, with a client of its one member."""
    for shard in client.admin.command("listShards")["shards"]:
        with MongoClient(shard["host"].partition("/")[2], directConnection=True) as member:
            yield shard["_id"], member


def counts_by_shard(collection):
    plan = collection.database.command("explain", {"find": collection.name}, verbosity="executionStats")
    return Counter(
        {each["shardName"]: each["nReturned"] for each in plan["executionStats"]["executionStages"]["shards"]}
    )


def shards_with(collection):
    config = collection.database.client.config
    record = config.collections.find_one(collection.full_name)
    return set(config.chunks.distinct("shard", {"uuid": record["uuid"]})) if record else set()


@contextmanager
def clearing_slowly(client):
    """Gives the test cluster's shards a real cluster's delay before they clear a range that has left them."""

    def set_delay(seconds):
        for _, member in members_of(client):
            member.admin.command("setParameter", orphanCleanupDelaySecs=seconds)

    set_delay(900)
    try:
        yield
    finally:
        set_delay(0)


def spread(database):
    """Puts the read points of `sightings` on all three shards, whichever of them MongoDB has made the primary."""
    if database.client.is_mongos:
        primary = database.client.config.databases.find_one(database.name)["primary"]
        for number in range(6):
            if SHARDS[number % 3] != primary:
                move(database, place(number), SHARDS[number % 3])


def until_placed(database):
    """Waits until a running server has looked at nearly all the events."""

    def placed():
        state = database.meta.find_one("placement")
        events = database.events.count_documents({})
        return state and "lease" not in state and events - state["events"] < max(500, state["events"] / 10)

    if database.client.is_mongos:
        eventually(placed, 120, 0.2)


def until_spread(database, names=("journal", "captures", "series")):
    """Waits until a running server has put these on all three shards. The lowest range stays on the ledger's."""
    eventually(lambda: all(len(shards_with(database[name])) == 3 for name in names), 120, 0.2)
    eventually(lambda: "lease" not in database.meta.find_one("placement"), 60, 0.2)


@contextmanager
def moving_ranges(database):
    """Keeps two read points going round the shards. Yields a list that grows with each move."""
    moves, stop = [], threading.Event()

    def keep_moving():
        for step in count():
            try:
                move(database, place(step % 2), SHARDS[step // 2 % 3])
                moves.append(step)
            except OperationFailure:
                pass  # the shard is still clearing what the range left there
            if stop.wait(0.2):
                return

    thread = threading.Thread(target=keep_moving)
    if database.client.is_mongos:
        thread.start()
    try:
        yield moves
    finally:
        stop.set()
        if thread.is_alive():
            thread.join()
