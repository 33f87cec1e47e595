"""The contenders of a benchmark, and the rows of its table."""

import http.client
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import psutil
from pymongo import MongoClient, WriteConcern
from pymongo.collection import Collection

from epcis_repo.store.schema import SHARD_KEY
from simulations.harness import Running, post, wait_for_views
from simulations.workload import BASELINE_INDEXES, Document

CLIENTS = 4
ROUNDS = 5


class Row(NamedTuple):
    work: str
    figure: float
    beside: float | None = None
    goal: str = ""  # such as "<= 4", for the ratio, or for the figure if it stands alone

    def cells(self) -> list[str]:
        ratio = self.figure / self.beside if self.beside else None
        numbers = [f"{n:,.0f}" if n >= 100 else f"{n:.2f}" for n in (self.figure, self.beside or 0, ratio or 0)]
        way, _, limit = self.goal.partition(" ")
        is_met = limit and ((ratio or self.figure) <= float(limit)) == (way == "<=")
        return [
            self.work,
            *(numbers if self.beside else [numbers[0], "", ""]),
            self.goal,
            self.goal and ("yes" if is_met else "NO"),
        ]


def paired(work: str, figures: Sequence[float], beside: Sequence[float], goal: str = "") -> Row:
    """The round whose ratio is the median."""
    rounds = sorted(zip(figures, beside, strict=True), key=lambda pair: pair[0] / pair[1])
    return Row(work, *rounds[len(rounds) // 2], goal)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def fetch(connection: http.client.HTTPConnection, path: str) -> tuple[bytes, str]:
    """The body, not parsed, and the path of the next page."""
    connection.request("GET", path)
    response = connection.getresponse()
    body = response.read()
    if response.status != 200:
        raise RuntimeError(f"GET {path}: {body!r}")
    link = response.headers.get("Link", "").partition(">")[0]
    return body, link and "/" + link.split("/", 3)[3]


def capture(server: Running, bodies: Iterable[bytes]) -> float:
    """Events a second. It then waits for the views, so that they cannot slow whoever is measured next."""
    start = time.perf_counter()
    rate = post_all(server, bodies) / (time.perf_counter() - start)
    settle(server)
    return rate


def lasting_rate(server: Running, bodies: Iterable[bytes]) -> float:
    """Events a second, until the roll-ups and the summaries have caught up."""
    start = time.perf_counter()
    stored = post_all(server, bodies)
    wait_for_views(server.url)
    return stored / (time.perf_counter() - start)


def post_all(server: Running, bodies: Iterable[bytes]) -> int:
    with ThreadPoolExecutor(CLIENTS) as clients:
        return sum(clients.map(lambda body: post(server.url, body), bodies))


def settle(server: Running) -> None:
    if "--no-rollups" not in server.arguments:
        wait_for_views(server.url)


def baseline(client: MongoClient[Document], name: str, placed_like: str = "") -> Collection[Document]:
    """On a cluster it has the same shard key, and the same ranges as the named database of ours."""
    events = client[name].get_collection(
        "events", write_concern=WriteConcern("majority" if client.is_mongos else 1, j=True)
    )
    for index in BASELINE_INDEXES:
        events.create_index(index)
    if model := client.is_mongos and client.config.collections.find_one({"_id": f"{placed_like}.events"}):
        client.admin.command("shardCollection", events.full_name, key=SHARD_KEY)
        for chunk in client.config.chunks.find({"uuid": model["uuid"]}, sort=[("min", 1)]).to_list():
            client.admin.command(
                "moveRange", events.full_name, toShard=chunk["shard"], min=chunk["min"], max=chunk["max"]
            )
    return events


def peak_megabytes(server: Running, work: Callable[[], object]) -> float:
    """The greatest sum of the resident sizes of the server's processes, sampled every 20 ms."""
    peak, family = 0, server.family()
    with ThreadPoolExecutor(1) as thread:
        working = thread.submit(work)
        while not (peak and working.done()):
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(process.memory_info().rss for process in family))
            time.sleep(0.02)
        working.result()
    return peak / 1e6
