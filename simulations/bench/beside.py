"""The rows that set this checkout beside another installation, such as a release. The two take turns."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

from pymongo import MongoClient

from epcis_repo.formats.documents import Rendering
from epcis_repo.model.events.event import Syntax
from epcis_repo.simulator.chain import START
from simulations.bench import capturing, deriving, querying
from simulations.bench.rig import ROUNDS, Row, capture, paired, peak_megabytes, seconds
from simulations.bench.sources import Source
from simulations.harness import Running, post, server, wait_for_view
from simulations.workload import KINDS, Document


def rows(uri: str, other: Path, new_source: Callable[[], Source], events: int) -> Iterator[Row]:
    for syntax, name in ((Syntax.XML_1, "XML"), (Syntax.JSON, "JSON-LD")):
        flags = "serve", "--port", 0, "--mongo-uri", uri, "--database", f"theirs{name}"
        with server(uri, f"ours{name}") as ours, Running(*flags, command=[str(other)]) as theirs:
            source, both = new_source(), (ours, theirs)
            yield _capturing(both, source, Rendering(syntax), events, f"{name} capture, events a second")
            yield from _querying(both, source, events, name)
            with MongoClient[Document](uri) as client:
                sizes = [querying.bytes_an_event(client[side + name]) for side in ("ours", "theirs")]
            yield Row(f"Disk an event of {name}, bytes", sizes[0], sizes[1], "<= 1")
            if syntax is Syntax.XML_1:
                yield from _single_and_large(both, source, events)


def _in_turns(
    both: Sequence[Running], rounds: int, measure: Callable[[], Callable[[Running], float]]
) -> list[list[float]]:
    """Each round has its own input, and the other server goes first."""
    figures: dict[Running, list[float]] = {each: [] for each in both}
    for number in range(rounds):
        of_server = measure()
        for each in both if number % 2 else reversed(both):
            figures[each].append(of_server(each))
            wait_for_view(each.url, "summary")
    return list(figures.values())


def _capturing(both: Sequence[Running], source: Source, rendering: Rendering, events: int, work: str) -> Row:
    def a_round() -> Callable[[Running], float]:
        bodies = [rendering.capture_document(batch, START) for batch in source.batches(events // ROUNDS)]
        return lambda each: capture(each, bodies)

    ours, theirs = _in_turns(both, ROUNDS, a_round)
    return paired(work, ours, theirs, ">= 1")


def _querying(both: Sequence[Running], source: Source, events: int, name: str) -> Iterator[Row]:
    paths = {kind: list(map(querying.path_of, source.questions.draw(kind, 500))) for kind in KINDS}
    if source.is_simulated:
        paths["A trace"] = deriving.trace_paths(source, 200)
    for kind, some in paths.items():
        (ours, _), (theirs, _) = querying.in_turn(*((each, some) for each in both))
        yield Row(f"{kind} of {name}, ms", ours, theirs, "<= 1")
    rates = _in_turns(both, ROUNDS, lambda: lambda each: events / seconds(partial(querying.read_out, each, events)))
    yield paired(f"Reading all events of {name} out, a second", rates[0], rates[1], ">= 1")


def _single_and_large(both: Sequence[Running], source: Source, events: int) -> Iterator[Row]:
    def singles() -> Callable[[Running], float]:
        bodies = list(source.documents(events // 100, 1))
        return lambda each: len(bodies) / capturing.post_at_once(each, bodies)

    def large() -> Callable[[Running], float]:
        [body] = source.documents(events // 5, events // 5)
        return lambda each: peak_megabytes(each, partial(post, each.url, body))

    ours, theirs = _in_turns(both, ROUNDS, singles)
    yield paired("One event a document, events a second", ours, theirs, ">= 1")
    ours, theirs = _in_turns(both, 2, large)
    yield Row(f"Memory for a document of {events // 5:,} events, MB", median(ours), median(theirs), "<= 1")
