"""The rows about traces, recalls, discovery and roll-ups."""

import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import timedelta
from functools import partial
from pathlib import Path
from statistics import median
from urllib.parse import quote, urlencode

import msgspec

from epcis_repo.discovery.publisher import Signer
from epcis_repo.formats.documents import capture_document
from epcis_repo.model.events.event import Event, Field, Location, Quantity
from epcis_repo.model.times import format_utc, parse_instant
from epcis_repo.simulator.chain import START
from simulations.bench.querying import in_turn, path_of
from simulations.bench.rig import Row, capture, fetch, seconds
from simulations.bench.sources import Source
from simulations.harness import Running, connect, request

_LOT = "urn:epc:class:lgtin:9529999.000001.L1"
_STORE = "urn:epc:id:sgln:9529999.00001.1"
_IOT = "https://example.com/iot"


def _parts(source: Source, count: int) -> list[str]:
    """Only a supplier's parts travel in a case, on a pallet, in a truck. A maker's prefix ends in 0."""
    names = (each.subject for each in source.questions.draw("Q2", 3 * count))
    return [name for name in names if not name.split(".")[0].endswith("0")][:count]


def trace_paths(source: Source, count: int) -> list[str]:
    return [f"/epcs/{quote(name)}/trace" for name in _parts(source, count)]


def traces(small: Running, large: Running, sources: tuple[Source, Source], count: int) -> Iterator[Row]:
    before, after = (trace_paths(source, count) for source in sources)
    plain = list(map(path_of, sources[1].questions.draw("Q2", count)))
    (at_small, _), (at_large, steps), (q2, _) = in_turn((small, before), (large, after), (large, plain))
    yield Row(f"A trace through three levels ({steps:g} steps), ms; Q2", at_large, q2, "<= 10")
    yield Row(f"That trace at {sources[1].count:,} events, ms; at {sources[0].count:,}", at_large, at_small, "<= 1.5")


def _event(kind: str, minute: float, **fields: object) -> Event:
    time = parse_instant(format_utc(START - timedelta(days=400) + timedelta(minutes=minute)))
    return Event(kind, time, "+00:00", read_point=Location(_STORE), **fields)  # type: ignore[arg-type]


def _documents(events: list[Event]) -> list[bytes]:
    return [capture_document(events[start : start + 1000], START) for start in range(0, len(events), 1000)]


def recall(server: Running, items: int) -> Row:
    """A lot goes into items, which go into cases of 20, on pallets of 20."""
    level = [f"urn:epc:id:sgtin:9529999.000002.{number}" for number in range(items)]
    made = partial(_event, "TransformationEvent", 0, input_quantity_list=(Quantity(_LOT),))
    events = [made(output_epc_list=(item,)) for item in level]
    for depth in (1, 2):
        loads = {f"urn:epc:id:sscc:9529999.{depth}{n:09}": tuple(level[n : n + 20]) for n in range(0, len(level), 20)}
        events += [
            _event("AggregationEvent", depth, parent_id=name, child_epcs=load, action="ADD")
            for name, load in loads.items()
        ]
        level = list(loads)
    capture(server, _documents(events))
    with closing(connect(server.url)) as connection:
        found = len(request(connection, "GET", path := f"/epcs/{_LOT}/recall")["objects"]) - 1
        return Row(
            f"A recall of {found:,} items, s", median(seconds(partial(fetch, connection, path)) for _ in range(3))
        )


def year_by_day(server: Running, source: Source, readings: int, count: int) -> Row:
    fields = (Field(_IOT, "humidity", ", ".join(str(40 + n % 7) for n in range(100))),)
    total = readings // 100
    sensed = partial(_event, "ObjectEvent", epc_list=(), action="OBSERVE", extensions=fields)
    capture(server, _documents([sensed(number * 365 * 1440 / total) for number in range(total)]))
    path = "/sensors/rollups?" + urlencode({"type": f"{_IOT}#humidity", "readPoint": _STORE, "resolution": "day"})
    with closing(connect(server.url)) as connection:
        points = request(connection, "GET", path)["points"]
    (year, _), (q1, _) = in_turn(
        (server, [path] * count), (server, list(map(path_of, source.questions.draw("Q1", count))))
    )
    return Row(
        f"{len(points)} days of a series of {sum(p['samples'] for p in points):,} readings, ms; Q1", year, q1, "<= 5"
    )


def discovery(serve: Callable[..., Running], source: Source, events: int, count: int) -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as folder,
        serve("index", "--discovery") as server,
        closing(connect(server.url)) as connection,
    ):
        signer = Signer.create(Path(folder, "key"))
        request(
            connection,
            "POST",
            "/discovery/publishers",
            json.dumps({"publicKey": signer.public_key, "url": server.url}).encode(),
        )
        batches = [list(signer.signed(batch)) for batch in source.batches(events)]
        bodies = list(map(msgspec.json.encode, batches))
        paths = [f"/discovery/epcs/{name}" for name in _parts(source, count)]
        taken = seconds(lambda: [request(connection, "POST", "/discovery/records", body) for body in bodies])
        yield Row("Records published a second, one client", sum(map(len, batches)) / taken)
        yield Row(
            "Discoveries a second, one client",
            len(paths) / seconds(lambda: [fetch(connection, path) for path in paths]),
        )
