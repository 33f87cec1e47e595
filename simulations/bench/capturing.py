"""The rows about capture."""

import selectors
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from statistics import median

from pymongo.collection import Collection

from epcis_repo.formats.documents import Rendering, capture_document
from epcis_repo.simulator.chain import START
from simulations.bench.rig import ROUNDS, Row, capture, paired, peak_megabytes, seconds, settle
from simulations.bench.sources import Source
from simulations.harness import Running, post
from simulations.workload import Document, paper_document

SINGLE_CLIENTS = 32
Serve = Callable[..., Running]


def beside_the_driver(server: Running, bare: Collection[Document], source: Source, events: int) -> Row:
    ours, theirs = [], []
    for _ in range(ROUNDS):
        bodies, documents = in_both_forms(source, events // ROUNDS)
        ours.append(capture(server, bodies))
        theirs.append(events // ROUNDS / seconds(partial(insert, bare, documents)))
    if not source.is_simulated:
        goal = 0.45
    else:
        goal = 0.4 if bare.database.client.is_mongos else 0.65
    return paired("XML capture, events a second; bare driver", ours, theirs, f">= {goal}")


def in_both_forms(source: Source, events: int) -> tuple[list[bytes], list[list[Document]]]:
    """The same events, as the server's documents and as the driver's batches."""
    bodies, documents = [], []
    for batch in source.batches(events):
        bodies.append(capture_document(batch, START))
        documents.append(list(map(paper_document, batch)))
    return bodies, documents


def insert(bare: Collection[Document], batches: list[list[Document]]) -> None:
    for batch in batches:
        # A router sends an ordered batch to one shard after the other, which is many times slower.
        bare.insert_many(batch, ordered=not bare.database.client.is_mongos)


def variants(serve: Serve, source: Source, events: int) -> Iterator[Row]:
    """The same events go to three empty repositories in turn."""
    with serve("xml") as xml, serve("json") as json, serve("plain", "--no-rollups") as plain:
        rates = []
        for _ in range(ROUNDS):
            batches = list(source.batches(events))
            bodies = [capture_document(batch, START) for batch in batches]
            as_json = [Rendering().capture_document(batch, START) for batch in batches]
            rates.append((capture(xml, bodies), capture(json, as_json), capture(plain, bodies)))
    in_xml, in_json, without = zip(*rates, strict=True)
    yield paired("JSON-LD capture, events a second; XML", in_json, in_xml, ">= 0.9")
    yield paired("Capture with roll-ups, events a second; without", in_xml, without, ">= 0.8")


def singles(serve: Serve, bare: Collection[Document], source: Source, events: int) -> Row:
    ours, theirs = [], []
    with serve("singles") as server:
        for _ in range(ROUNDS):
            batch = next(source.batches(events, events))
            bodies = [capture_document([each], START) for each in batch]
            documents = list(map(paper_document, batch))
            ours.append(events / post_at_once(server, bodies))
            settle(server)
            start = time.perf_counter()
            for document in documents:
                bare.insert_one(document)
            theirs.append(events / (time.perf_counter() - start))
    return paired("One event a document, events a second; insert_one", ours, theirs, ">= 1")


def post_at_once(server: Running, bodies: Sequence[bytes]) -> float:
    """Seconds. It uses bare sockets, since the clients share the machine's cores with the server."""
    head = b"POST /capture HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s"
    waiting = [head % (len(body), body) for body in reversed(bodies)]
    with ExitStack() as stack:
        selector, replies = stack.enter_context(selectors.DefaultSelector()), {}
        address = ("127.0.0.1", int(server.url.rpartition(":")[2]))
        start = time.perf_counter()
        for _ in range(min(SINGLE_CLIENTS, len(waiting))):
            client = stack.enter_context(socket.create_connection(address))
            selector.register(client, selectors.EVENT_READ, client)
            client.sendall(waiting.pop())
            replies[client] = b""
        while replies:
            for key, _ in selector.select():
                replies[key.data] += (part := key.data.recv(2**16))
                if not (part and replies[key.data].startswith(b"HTTP/1.1 200")):
                    raise RuntimeError(replies[key.data])
                if part.endswith(b"}"):
                    del replies[key.data]
                    if waiting:
                        key.data.sendall(waiting.pop())
                        replies[key.data] = b""
        return time.perf_counter() - start


def growth(small: Running, large: Running, sources: tuple[Source, Source], events: int) -> Row:
    work = f"Capture at {sources[1].count:,} events, a second; at {sources[0].count:,}"
    rates = [
        [
            capture(server, list(source.documents(events)))
            for server, source in zip((small, large), sources, strict=True)
        ]
        for _ in range(ROUNDS)
    ]
    at_small, at_large = zip(*rates, strict=True)
    return paired(work, at_large, at_small, ">= 0.7")


def large_documents(serve: Serve, source: Source, events: int) -> Iterator[Row]:
    times: dict[int, list[float]] = {events // 10: [], events: []}
    peaks = []
    with serve("documents") as server:

        def timed(size: int, body: bytes) -> None:
            times[size].append(seconds(lambda: post(server.url, body)))
            settle(server)

        for size in [*times] * 3:
            [body] = source.documents(size, size)
            peaks.append(peak_megabytes(server, partial(timed, size, body)))
    yield Row(
        f"A document of {events:,} events, s; a tenth of it",
        median(times[events]),
        median(times[events // 10]),
        "<= 11",
    )
    yield Row(f"The server's memory for its {len(body) / 1e6:.0f} MB, in MB", max(peaks), goal="<= 400")
