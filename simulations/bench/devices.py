"""The rows about readers and alerts."""

import json
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from queue import Queue
from statistics import median
from threading import Thread

from epcis_repo.model.events.alarms import ALERTING
from epcis_repo.model.times import format_utc
from epcis_repo.simulator import readers
from epcis_repo.simulator.chain import START
from simulations import pharma
from simulations.bench.capturing import Serve
from simulations.bench.rig import CLIENTS, Row, peak_megabytes, seconds
from simulations.harness import Running, connect, post, request

_READS_A_TAG, _TAGS, _READS_A_BODY = 100, 50, 2500
_STAGES = 4
_ALARMS = 20
_FRIDGE = "urn:epc:id:giai:9520001.FRIDGE"


def rows(serve: Serve, reads: int) -> Iterator[Row]:
    with serve("devices") as server:
        for format in ("impinj", "zebra"):
            yield from _reading(server, format, reads)
        yield from _alarms(server)


def _ask(server: Running, method: str, path: str, body: object = None) -> dict[str, object]:
    with closing(connect(server.url)) as connection:
        return request(connection, method, path, None if body is None else json.dumps(body).encode())


def _reading(server: Running, format: str, reads: int) -> Iterator[Row]:
    """A hundredth of the reads are new sightings. Each client is a reader of its own."""
    names, passes = [f"{format}{number}" for number in range(CLIENTS)], reads // (CLIENTS * _TAGS * _READS_A_TAG)
    for number, name in enumerate(names):
        _ask(server, "PUT", f"/sources/{name}", {"format": format, "readPoint": pharma.site(number)})
    rates, megabytes = [], []
    for stage in range(_STAGES):
        start = START + timedelta(days=stage)
        made = (readers.passes(hash((stage, x)), start, passes, _TAGS, _READS_A_TAG) for x in range(CLIENTS))
        bodies = [list(readers.bodies(format, each, _READS_A_BODY)) for each in made]
        begun = time.perf_counter()
        megabytes.append(peak_megabytes(server, partial(_send_all, server, names, bodies)))
        rates.append(passes * CLIENTS * _TAGS * _READS_A_TAG / (time.perf_counter() - begun))
    yield Row(f"Reads a second, as {format} writes them", median(rates), goal=">= 50000")
    yield Row(f"Memory in the last of {_STAGES} stages, MB; in the second", megabytes[-1], megabytes[1], "<= 1.1")


def _send_all(server: Running, names: Sequence[str], bodies: Sequence[Sequence[bytes]]) -> None:
    def send(name: str, own: Sequence[bytes]) -> None:
        with closing(connect(server.url)) as connection:
            for body in own:
                request(connection, "POST", f"/sources/{name}/reads", body)

    with ThreadPoolExecutor(CLIENTS) as clients:
        list(clients.map(send, names, bodies))


def _alarms(server: Running) -> Iterator[Row]:
    """The fridge stands at a wholesaler, whose goods the alarm lists."""
    lots = range(50)
    for body in pharma.documents(lots, pharma.ORDERS):
        post(server.url, body)
    logger = {"format": "json", "readPoint": pharma.site(10), "deviceID": _FRIDGE, "paths": {"time": "t"}}
    _ask(server, "PUT", "/sources/fridge", logger | {"readings": [{"type": "Temperature", "uom": "CEL", "path": "c"}]})
    _ask(server, "PUT", "/alerts/fridge", {"type": "Temperature", "max": 8, "deviceID": _FRIDGE})

    def until_told(number: int) -> None:
        reading = {"t": format_utc(pharma.START + timedelta(days=30, minutes=number)), "c": 4 if number % 2 else 12}
        _ask(server, "POST", "/sources/fridge/reads", reading)
        listener.deliveries.get(timeout=60)

    with closing(Listener(server, {"EQ_bizStep": [ALERTING]})) as listener:
        times = [seconds(partial(until_told, number)) for number in range(_ALARMS)]
    yield Row("From a reading to its alarm or all-clear at a webhook, s; the median", median(times))
    yield Row("The longest of those, s", max(times), goal="<= 2")


class Listener:
    """A webhook that is subscribed to a query."""

    def __init__(self, server: Running, query: object) -> None:
        deliveries = self.deliveries = Queue[bytes]()

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                deliveries.put(self.rfile.read(int(self.headers["Content-Length"])))
                self.send_response(204)
                self.end_headers()

            def log_message(self, *_: object) -> None:
                pass

        self._http = HTTPServer(("127.0.0.1", 0), Handler)
        Thread(target=self._http.serve_forever, daemon=True).start()
        _ask(server, "POST", "/queries", {"name": "heard", "query": query})
        dest = f"http://127.0.0.1:{self._http.server_port}/"
        _ask(server, "POST", "/queries/heard/subscriptions", {"dest": dest, "stream": True})

    def close(self) -> None:
        self._http.shutdown()
