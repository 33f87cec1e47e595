"""The rows about queries and about size."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import cycle
from random import Random
from statistics import mean, median, quantiles
from urllib.parse import urlencode

from pymongo.collection import Collection
from pymongo.database import Database

from simulations import pharma
from simulations.bench.rig import Row, capture, fetch, peak_megabytes, seconds
from simulations.bench.sources import Source
from simulations.harness import Running, connect, request
from simulations.volume.lookups import BY_LOT, BY_ORDER, Q2
from simulations.volume.rig import Repository
from simulations.workload import KINDS, Document, Question

_EXPLAINED = 30
_EVENT = b'"recordTime":'


def path_of(question: Question) -> str:
    return f"/events?perPage=1000&{urlencode(question.parameters)}"


def _pairs(
    server: Running, bare: Collection[Document], questions: Iterator[Question]
) -> dict[str, list[tuple[float, float, int]]]:
    """For each question, our milliseconds, the driver's, and the number of events."""
    found: dict[str, list[tuple[float, float, int]]] = {kind: [] for kind in KINDS}
    with closing(connect(server.url)) as connection:
        for question in questions:
            path, paper_filter = path_of(question), question.paper_filter
            start = time.perf_counter()
            body, _ = fetch(connection, path)
            middle = time.perf_counter()
            list(bare.find(paper_filter, limit=1000))
            found[question.kind].append(
                ((middle - start) * 1000, (time.perf_counter() - middle) * 1000, body.count(_EVENT))
            )
    return found


def beside_the_driver(server: Running, bare: Collection[Document], source: Source, count: int) -> Iterator[Row]:
    for kind in KINDS:
        ours, theirs, sizes = zip(*_pairs(server, bare, iter(source.questions.draw(kind, count)))[kind], strict=True)
        goal = "<= 2.5" if kind == "Q1" else "<= 3"
        yield Row(f"{kind} ({median(sizes):g} events), ms; bare find", median(ours), median(theirs), goal)


def business_look_ups(server: Running, events: int, count: int) -> Iterator[Row]:
    """On pharmaceutical traffic, since the simulator's has few orders."""
    repository, random = Repository(server, pharma.ORDERS), Random(1)
    capture(server, repository.documents(events))
    paths = [list(map(each.path, repository.some_lots(random, count))) for each in (Q2, BY_ORDER, BY_LOT)]
    (q2, _), *others = in_turn(*((server, each) for each in paths))
    for name, (taken, found) in zip(("order", "lot"), others, strict=True):
        yield Row(f"A look-up by {name} ({found:g} events), ms; Q2", taken, q2, "<= 2")


def keys_read(server: Running, source: Source, count: int) -> Iterator[Row]:
    with closing(connect(server.url)) as connection:
        for kind in KINDS:
            paths = list(map(path_of, source.questions.draw(kind, min(count, _EXPLAINED))))
            keys = [request(connection, "GET", path.replace("/events", "/explain"))["keysRead"] for path in paths]
            events = [fetch(connection, path)[0].count(_EVENT) for path in paths]
            yield Row(f"{kind}, index keys read; events found", mean(keys), mean(events))


def under_load(server: Running, bare: Collection[Document], source: Source, events: int) -> Iterator[Row]:
    """Another process captures, so that its threads do not hold up the one that asks."""
    mixed = [each for some in zip(*(source.questions.draw(kind, 2000) for kind in KINDS), strict=True) for each in some]
    load = multiprocessing.get_context("fork").Process(target=capture, args=(server, list(source.documents(events))))

    def while_it_lasts() -> Iterator[Question]:
        for number, question in enumerate(cycle(mixed)):
            if number >= 2 * len(KINDS) and not load.is_alive():
                return
            yield question

    load.start()
    for kind, pairs in _pairs(server, bare, while_it_lasts()).items():
        ours, theirs = (quantiles([pair[side] for pair in pairs], n=100, method="inclusive")[98] for side in (0, 1))
        yield Row(f"{kind} during capture, 99th percentile, ms; bare find", ours, theirs, "<= 10")


def in_turn(*contenders: tuple[Running, list[str]]) -> list[tuple[float, float]]:
    """For each, the median milliseconds of its paths and the median number of events."""
    connections = [connect(server.url) for server, _ in contenders]
    samples: list[list[tuple[float, int]]] = [[] for _ in contenders]
    for paths in zip(*(paths for _, paths in contenders), strict=True):
        for connection, path, own in zip(connections, paths, samples, strict=True):
            start, (body, _) = time.perf_counter(), fetch(connection, path)
            own.append(((time.perf_counter() - start) * 1000, body.count(_EVENT)))
    for connection in connections:
        connection.close()
    return [(median(each[0] for each in own), median(each[1] for each in own)) for own in samples]


def growth(small: Running, large: Running, sources: tuple[Source, Source], count: int) -> Iterator[Row]:
    for kind in KINDS:
        paths = [list(map(path_of, source.questions.draw(kind, count))) for source in sources]
        (before, few), (after, many) = in_turn((small, paths[0]), (large, paths[1]))
        work = f"{kind} at {sources[1].count:,} events ({many:g} found), ms; at {sources[0].count:,} ({few:g})"
        yield Row(work, after, before, "<= 1.5")


def read_out(server: Running, most: int) -> None:
    count, path = 0, "/events?perPage=10000"
    with closing(connect(server.url)) as connection:
        while count < most:
            body, path = fetch(connection, path)
            count += body.count(_EVENT)


def reading_out(server: Running, bare: Collection[Document], source: Source, events: int) -> Iterator[Row]:
    pages = partial(read_out, server)

    def rate(work: Callable[[], object]) -> float:
        return events / seconds(work)

    rates = [(rate(partial(pages, events)), rate(lambda: sum(1 for _ in bare.find(limit=events)))) for _ in range(3)]
    ours, theirs = map(median, zip(*rates, strict=True))
    yield Row(
        "Reading all events out, a second; bare cursor", ours, theirs, ">= 0.7" if source.is_simulated else ">= 0.35"
    )
    tenth, whole = (peak_megabytes(server, partial(pages, most)) for most in (events // 10, events))
    yield Row("The server's memory for that, MB; for a tenth of them", whole, tenth)


def bytes_an_event(database: Database[Document]) -> float:
    database.client.admin.command("fsync")
    stats = database.command("dbStats")
    total = sum(node["storageSize"] + node["indexSize"] for node in stats.get("raw", {"": stats}).values())
    return float(total / database.events.count_documents({}))


def disk(ours: Database[Document], bare: Database[Document], source: Source) -> Row:
    goal = "<= 2" if source.is_simulated else "<= 3"
    return Row("Disk an event, with all else, bytes; baseline", bytes_an_event(ours), bytes_an_event(bare), goal)
