"""Measures what an event of each kind of traffic costs, for `cluster plan`."""

import asyncio
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path

from epcis_repo.formats.documents import capture_document
from epcis_repo.localdb.standalone import local_mongod
from epcis_repo.operations.capacity import Costs
from epcis_repo.simulator.chain import START, SupplyChain
from epcis_repo.store.sharding.status import stored_size
from simulations import pharma
from simulations.bench.rig import CLIENTS
from simulations.experiment import experiment, report
from simulations.harness import post, server, wait_for_views

_DATABASE = "planned"
_DOCUMENTS_AT_A_TIME = 50


def _simulated(events: int) -> Iterator[bytes]:
    return (capture_document(batch, START) for batch in SupplyChain().batches(events))


def _pharmaceutical(shape: pharma.Shape, events: int) -> Iterator[bytes]:
    return pharma.documents(range(events // shape.events), shape)


_TRAFFIC: dict[str, Callable[[int], Iterator[bytes]]] = {
    "pharma": partial(_pharmaceutical, pharma.LOTS),
    "orders": partial(_pharmaceutical, pharma.ORDERS),
    "simulator": _simulated,
}


@experiment(events=200_000, questions=False)
def main(events: int, out: Path) -> None:
    """Capture each kind of traffic on one mongod, and then let the roll-ups and summaries catch up."""
    headers = ["Traffic", "Events", "Bytes an event", "In indexes", "Captured a second", "Summarised", "Both"]
    report(out, "planning", headers, [[name, *asyncio.run(_figures(made(events)))] for name, made in _TRAFFIC.items()])


async def _figures(documents: Iterator[bytes]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        async with local_mongod(Path(folder)) as mongod:
            capturing = _seconds_to_capture(mongod.uri, documents)
            deriving = _seconds_to_derive(mongod.uri)
            size = await stored_size(mongod.uri, _DATABASE)
    costs = Costs.of(size, least=1)
    rates = [size.events / seconds for seconds in (capturing, deriving, capturing + deriving)]
    return [f"{figure:,.0f}" for figure in (size.events, costs.disk_bytes, costs.index_bytes, *rates)]


def _seconds_to_capture(uri: str, documents: Iterator[bytes]) -> float:
    seconds = 0.0
    with server(uri, _DATABASE, "--no-rollups") as served, ThreadPoolExecutor(CLIENTS) as clients:
        while bodies := list(islice(documents, _DOCUMENTS_AT_A_TIME)):
            start = time.perf_counter()
            list(clients.map(lambda body: post(served.url, body), bodies))
            seconds += time.perf_counter() - start
    return seconds


def _seconds_to_derive(uri: str) -> float:
    with server(uri, _DATABASE) as served:
        start = time.perf_counter()
        wait_for_views(served.url)
        return time.perf_counter() - start


if __name__ == "__main__":
    main()
