"""Capture and Q1-Q3 over HTTP beside the bare driver, on one mongod in one run; and memory for a large document."""

import asyncio
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from statistics import median
from urllib.parse import urlencode

import click
import psutil
from pymongo import MongoClient, WriteConcern
from pymongo.collection import Collection

from epcis_repo.cli.display import print_table, progress_bar
from epcis_repo.formats.documents import capture_document
from epcis_repo.localdb.standalone import local_mongod
from epcis_repo.simulator.chain import START, SupplyChain
from simulations.harness import connect, post, request, server
from simulations.workload import BASELINE_INDEXES, KINDS, Document, Questions, paper_document

CLIENTS = 4
ROUNDS = 5
Row = list[str]


@click.command()
@click.option("--events", default=200_000, type=click.IntRange(1000), show_default=True, help="Events to capture.")
@click.option("--queries", default=500, type=click.IntRange(1), show_default=True, help="Queries of each kind.")
@click.option(
    "--large", default=100_000, type=click.IntRange(1), show_default=True, help="Events in the large document."
)
def main(events: int, queries: int, large: int) -> None:
    """Measure the server against the bare driver."""

    async def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            async with local_mongod(Path(folder)) as mongod:
                print_table(("Work", "Server", "Bare driver", "Ratio"), _speeds(mongod.uri, events, queries))
                click.echo(_memory(mongod.uri, large))

    asyncio.run(run())


def _speeds(uri: str, events: int, queries: int) -> list[Row]:
    questions = Questions()
    with MongoClient[Document](uri) as client, server(uri, "served") as served:
        bare = client.bare.get_collection("events", write_concern=WriteConcern(j=True))
        for index in BASELINE_INDEXES:
            bare.create_index(index)
        rows = [_capture(served.url, bare, events, questions)]
        return rows + [_query(served.url, bare, questions, kind, queries) for kind in KINDS]


def _capture(url: str, bare: Collection[Document], events: int, questions: Questions) -> Row:
    """The two take turns, each round on the same events, which are made before its clock starts."""
    chain, ours, theirs = SupplyChain(), [], []
    with progress_bar() as progress, ThreadPoolExecutor(CLIENTS) as clients:
        for _ in progress.track(range(ROUNDS), description="Capturing"):
            bodies, documents = [], []
            for batch in chain.batches(events // ROUNDS):
                questions.notice(batch)
                bodies.append(capture_document(batch, START))
                documents.append([paper_document(event) for event in batch])
            start = time.perf_counter()
            stored = sum(clients.map(lambda body: post(url, body), bodies))
            middle = time.perf_counter()
            inserted = sum(len(bare.insert_many(each).inserted_ids) for each in documents)
            ours.append(stored / (middle - start))
            theirs.append(inserted / (time.perf_counter() - middle))
            if stored != inserted:
                raise RuntimeError(f"The server stored {stored} events of {inserted}.")
    ratio = median(a / b for a, b in zip(ours, theirs, strict=True))
    return ["Capture, events a second", f"{median(ours):,.0f}", f"{median(theirs):,.0f}", f"{ratio:.2f}"]


def _query(url: str, bare: Collection[Document], questions: Questions, kind: str, count: int) -> Row:
    ours: list[float] = []
    theirs: list[float] = []
    sizes = []
    with closing(connect(url)) as connection:
        for question in questions.draw(kind, count):
            path, paper_filter = f"/events?perPage=1000&{urlencode(question.parameters)}", question.paper_filter
            start = time.perf_counter()
            reply = request(connection, "GET", path)
            middle = time.perf_counter()
            found = list(bare.find(paper_filter))
            theirs.append(time.perf_counter() - middle)
            ours.append(middle - start)
            sizes.append((len(reply["epcisBody"]["queryResults"]["resultsBody"]["eventList"]), len(found)))
    our_size, their_size = (f"{median(column):g}" for column in zip(*sizes, strict=True))
    size = our_size if our_size == their_size else f"{our_size} and {their_size}"
    times = [f"{median(column) * 1000:.2f}" for column in (ours, theirs)]
    return [f"{kind} ({size} events), ms", *times, f"{median(ours) / median(theirs):.2f}"]


def _memory(uri: str, events: int) -> str:
    body = capture_document(next(SupplyChain().batches(events, events)), START)
    with server(uri, "large") as served:
        peak = _peak_memory(served.family, lambda: post(served.url, body))
    return f"A document of {events:,} events ({len(body) / 1e6:.0f} MB): {peak / 1e6:.0f} MB of server memory."


def _peak_memory(processes: Callable[[], Sequence[psutil.Process]], work: Callable[[], object]) -> int:
    """The sum of each process's own greatest resident size, sampled every 10 ms."""
    peaks: dict[int, int] = {}
    with ThreadPoolExecutor(1) as thread:
        working = thread.submit(work)
        while not (peaks and working.done()):
            for process in processes():
                with suppress(psutil.NoSuchProcess):
                    peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
            time.sleep(0.01)
        working.result()
    return sum(peaks.values())


if __name__ == "__main__":
    main()
