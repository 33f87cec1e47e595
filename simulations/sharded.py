"""A sharded collection under test: loading it, placing its ranges, and what a query on it costs."""

import asyncio
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, contextmanager
from typing import NamedTuple

from bson.raw_bson import RawBSONDocument
from pymongo import MongoClient
from pymongo.collection import Collection
from pymongo.errors import OperationFailure

from epcis_repo.store.connection import connect, open_database
from epcis_repo.store.coordination.clock import Clock
from epcis_repo.store.schema import BY_RECORD_TIME
from epcis_repo.store.sharding.placement import Placement
from simulations.dataset import RAW
from simulations.experiment import mean_milliseconds
from simulations.explaining import ToFind, counts_of
from simulations.harness import Running
from simulations.workload import Document, Question

PAPER_INDEXES = ("readPoint", "eventTime", "epcList", "parentID", "eventType")
_STILL_SECONDS = 25  # the balancer looks every 10 s


class Cost(NamedTuple):
    milliseconds: float
    events: float
    keys: float
    shards: float


@contextmanager
def cluster(shards: int) -> Iterator[tuple[str, MongoClient[Document]]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Running("cluster", "up", "--port", 0, "--shards", shards, "--data-dir", folder) as running,
        MongoClient[Document](running.url) as client,
    ):
        yield running.url, client


def load(
    events: Collection[Document], batches: Iterable[list[RawBSONDocument]], advance: Callable[[int], None]
) -> None:
    for batch in batches:
        events.insert_many(batch, ordered=False)
        advance(len(batch))


@contextmanager
def our_placement(uri: str, events: Collection[Document]) -> Iterator[None]:
    """Runs the server's own placement beside the block, and once more after it."""
    if "recordTime_1__id_1" not in events.index_information():
        events.create_index(BY_RECORD_TIME)
    done = threading.Event()

    async def place() -> None:
        async with aclosing(connect(uri, 600)) as client:
            placement = Placement(open_database(client, events.database.name), Clock())
            failures = 0
            while True:
                last = done.is_set()
                try:
                    await placement.round()
                    if last:
                        return
                except OperationFailure:  # as when a shard is still clearing a range that left it
                    if (failures := failures + 1) > 100:
                        raise
                await asyncio.to_thread(done.wait, 1)

    with ThreadPoolExecutor(1) as thread:
        placing = thread.submit(asyncio.run, place())
        try:
            yield
        finally:
            done.set()
        placing.result()


def events_by_shard(events: Collection[Document], shards: int) -> list[int]:
    """From a scan. A shard's own counters are wrong for a moment while it deletes a range that has left it."""
    plan = events.database.command("explain", {"find": events.name}, verbosity="executionStats")
    held = {each["shardName"]: each["nReturned"] for each in plan["executionStats"]["executionStages"]["shards"]}
    return [held.get(f"shard{number + 1}", 0) for number in range(shards)]


def range_count(events: Collection[Document]) -> int:
    return len(_ranges(events))


def _ranges(events: Collection[Document]) -> list[Document]:
    config = events.database.client.config
    [record] = config.collections.find({"_id": events.full_name})
    return list(config.chunks.find({"uuid": record["uuid"]}, {"shard": 1}, sort=[("min", 1)]))


def until_balanced(events: Collection[Document]) -> None:
    """Or until the balancer has given up, as it does on ranges that it cannot split."""
    seen, since = None, time.monotonic()
    admin = events.database.client.admin
    while not admin.command("balancerCollectionStatus", events.full_name)["balancerCompliant"]:
        if seen != (seen := _ranges(events)):
            since = time.monotonic()
        if time.monotonic() - since > _STILL_SECONDS:
            return
        time.sleep(1)


def cost_of(events: Collection[Document], find: ToFind, questions: Sequence[Question], clients: int) -> Cost:
    """Replies are not decoded, so that the clients, which share the cores, cost as little as they can."""
    raw = events.with_options(codec_options=RAW)
    finds = {question: find(question) for question in questions}
    taken = mean_milliseconds(lambda q: list(raw.find(**finds[q], batch_size=100_000)), questions, clients)
    counts = counts_of(events, find, questions)
    return Cost(taken, counts.events, counts.keys, counts.shards)
