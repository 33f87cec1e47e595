"""How the cost of an answer grows with the history behind it."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import islice
from statistics import median

from simulations.bench.rig import Row, fetch, seconds
from simulations.bench.shapes import SHAPES, Event, Shape, event, item
from simulations.harness import Running, connect, lag_of_view, post, wait_for_view

_CONTEXT = "https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld"
_FRAME = {"@context": _CONTEXT, "type": "EPCISDocument", "schemaVersion": "2.0", "creationDate": "2020-01-01T00:00:00Z"}
Serve = Callable[[str], Running]


def load(server: Running, events: Iterable[Event]) -> None:
    events = iter(events)
    while some := list(islice(events, 500)):
        post(server.url, json.dumps(_FRAME | {"epcisBody": {"eventList": some}}).encode())


def _timed(server: Running, shape: Shape, size: int, rounds: int = 3) -> float:
    load(server, shape.events(size))
    wait_for_view(server.url, "summary")
    with closing(connect(server.url)) as connection:
        reply = json.loads(fetch(connection, shape.path)[0])
        if reply["truncated"] or len(reply[shape.rows]) < size:
            raise RuntimeError(f"{shape.name.format(size)} is incomplete: {reply['warnings']}")
        del reply
        return median(seconds(partial(fetch, connection, shape.path)) for _ in range(rounds))


def _worst_wait(server: Running, path: str) -> float:
    """Of /health, while that is being answered."""
    waits: list[float] = []
    with ThreadPoolExecutor(1) as thread, closing(connect(server.url)) as slow, closing(connect(server.url)) as quick:
        answering = thread.submit(fetch, slow, path)
        while not (waits and answering.done()):
            waits.append(seconds(partial(fetch, quick, "/health")))
            time.sleep(0.02)
        answering.result()
    return max(waits)


def _summarised(server: Running, one: Event) -> float:
    """Processor time until the summaries have it, since they work only once a second."""

    def spent() -> float:
        return sum(sum(process.cpu_times()[:4]) for process in server.family())

    before = spent()
    load(server, [one])
    while lag_of_view(server.url, "summary"):
        time.sleep(0.5)
    return float(spent() - before)


def _one_more(server: Running, name: str, sale: Event) -> Row:
    time.sleep(12)  # until the process that took the history in has ended
    alone = [event(0, 1, epcList=[item(10**9 + number)]) for number in range(5)]
    sales = [sale | {"eventID": f"urn:x:sale:{number}"} for number in range(5)]
    times = [1000 * median(_summarised(server, each) for each in some) for some in (sales, alone)]
    return Row(f"{name}: one more sale in the summaries, ms; an event of a new object", *times)  # type: ignore[arg-type]


def growth(serve: Serve, scale: float) -> Iterator[Row]:
    """`scale` is 1 for the full sizes."""
    for number, shape in enumerate(SHAPES):
        size = max(round(shape.size * scale), 1000 if shape.size > 10_000 else 100)
        name = shape.name.format(size)
        with serve(f"tenth{number}") as small:
            tenth = _timed(small, shape, size // 10)
        with serve(f"whole{number}") as large:
            yield Row(f"{name}, s; a tenth of it", _timed(large, shape, size), tenth, "<= 15")
            if shape.sale:
                yield _one_more(large, name, shape.sale)
    size = max(round(5000 * scale), 10) * 100
    with serve("largest") as largest:
        yield Row(f"{SHAPES[0].name.format(size)}, s", _timed(largest, SHAPES[0], size, 1), goal="<= 10")
        yield Row("The longest wait for /health meanwhile, s", _worst_wait(largest, SHAPES[0].path))
