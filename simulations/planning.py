"""Measures what an event costs, for `cluster plan`, and the model's error at sizes that it was not fitted on."""

import asyncio
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
from pymongo import MongoClient

from epcis_repo.cli.display import progress_bar, size
from epcis_repo.formats.documents import capture_document
from epcis_repo.localdb.standalone import local_mongod
from epcis_repo.model.results import StoredSize
from epcis_repo.operations.capacity import Costs
from epcis_repo.simulator.chain import START, SupplyChain
from epcis_repo.store.sharding.status import stored_size
from simulations.experiment import experiment, plot, report
from simulations.harness import post, server
from simulations.workload import Document

STAGES = 4
_CLIENTS = 4
_AT_A_TIME = 50_000


@experiment(events=2_000_000, questions=False)
def main(events: int, out: Path) -> None:
    """Capture simulated events, fit the costs on the first quarter, and hold them against the rest."""
    loads, seconds = asyncio.run(_capture(events))
    costs = Costs.of(loads[0], least=1)
    click.echo(
        f"Fitted on {loads[0].events:,} events: {costs.disk_bytes:.0f} bytes each, {costs.index_bytes:.0f} in indexes."
    )
    click.echo(f"Captured at {loads[-1].events / seconds:,.0f} events a second.")
    series = {
        "Storage": [(s.events * (costs.disk_bytes + costs.index_bytes), s.disk_bytes + s.index_bytes) for s in loads],
        "Indexes": [(s.events * costs.index_bytes, s.index_bytes) for s in loads],
    }
    rows = [
        [f"{load.events:,}", *(cell for a, b in pairs for cell in (size(a), size(b), f"{a / b - 1:+.1%}"))]
        for load, *pairs in zip(loads, *series.values(), strict=True)
    ]
    headers = ["Events", *(cell for name in series for cell in (f"{name} planned", "Measured", "Error"))]
    report(out, "planning", headers, rows[1:])
    with plot(out, "planning", 1, 2) as [row]:
        for axes, (name, pairs) in zip(row, series.items(), strict=True):
            axes.plot([s.events for s in loads], [(a / 1e6, b / 1e6) for a, b in pairs], label=["planned", "measured"])
            axes.set(title=name, xlabel="events", ylabel="MB", ylim=0)
            axes.legend()


async def _capture(events: int) -> tuple[list[StoredSize], float]:
    chain, loads, seconds = SupplyChain(), [], 0.0
    with tempfile.TemporaryDirectory() as folder, progress_bar() as bar, ThreadPoolExecutor(_CLIENTS) as clients:
        async with local_mongod(Path(folder)) as mongod:
            with server(mongod.uri, "planned") as served, MongoClient[Document](mongod.uri) as client:
                task = bar.add_task("Capturing", total=events)
                for _ in range(STAGES):
                    for left in range(events // STAGES, 0, -_AT_A_TIME):
                        bodies = [capture_document(batch, START) for batch in chain.batches(min(left, _AT_A_TIME))]
                        start = time.perf_counter()
                        bar.advance(task, sum(clients.map(lambda body: post(served.url, body), bodies)))
                        seconds += time.perf_counter() - start
                    client.admin.command("fsync")  # sizes on disk move only with a checkpoint
                    loads.append(await stored_size(mongod.uri, "planned"))
    return loads, seconds


if __name__ == "__main__":
    main()
