"""python -m simulations.volume"""

import asyncio
import subprocess
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path

import click
from pymongo import MongoClient

from epcis_repo.cli.display import size
from epcis_repo.operations.capacity import Costs
from epcis_repo.store.sharding.status import cluster_status, stored_size
from simulations import pharma
from simulations.bench.rig import ROUNDS, paired
from simulations.experiment import experiment, report
from simulations.harness import (
    COMMAND,
    Running,
    clean_environment,
    connect,
    lag_of_view,
    request,
    server,
    wait_for_view,
)
from simulations.volume.lookups import INDEXED_FIELD, LOOK_UPS, SUMMARISED, LookUp
from simulations.volume.rig import Meter, Repository, drop_from_file_cache
from simulations.workload import Document

SMALL = 100_000  # events
STAGES = 20
_TIMED = 20_000  # events


@experiment(events=20_000_000)
@click.option("--cache-gb", default=0.5, help="Each shard's cache.")
def main(events: int, out: Path, queries: int, cache_gb: float) -> None:
    """Fill three shards with pharmaceutical traffic, and hold capture and look-ups against a small repository's."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        uri = stack.enter_context(
            Running("cluster", "up", "--port", 0, "--data-dir", folder, "--cache-gb", cache_gb)
        ).url
        client = stack.enter_context(MongoClient[Document](uri))
        hosts = [each["host"].partition("/")[2] for each in client.admin.command("listShards")["shards"]]
        meter = Meter([stack.enter_context(MongoClient(each, directConnection=True)) for each in hosts], queries)
        small, large = (Repository(stack.enter_context(_server(uri, name))) for name in ("small", "large"))
        small.fill(min(SMALL, events // 2))
        _grow(large, events, uri, out)
        for view in ("rollup", "summary"):
            wait_for_view(small.server.url, view)
            wait_for_view(large.server.url, view)
        _compare(meter, LOOK_UPS | SUMMARISED, small, large, out, "volume-lookups")
        _all_of_it(large, out)
        drop_from_file_cache(folder)
        _compare(meter, LOOK_UPS | SUMMARISED, small, large, out, "volume-lookups-from-disk")
        _compare_capture(small, large, min(_TIMED, events // STAGES), out)


def _server(uri: str, name: str) -> Running:
    running = server(uri, name)
    for command in (["add", INDEXED_FIELD], ["build"]):
        arguments = [*COMMAND, "index", *command, "--mongo-uri", uri, "--database", name]
        subprocess.run(arguments, check=True, capture_output=True, env=clean_environment())
    return running


def _grow(large: Repository, events: int, uri: str, out: Path) -> None:
    """The costs that `cluster plan --measure` takes from the first stage are held against the later ones."""
    headers = ["Events", "Minutes", "Captured a second", "Storage", "Planned", "Indexes", "Planned", "Fullest to mean"]
    rows, costs, start = [], None, time.monotonic()
    for _ in range(STAGES):
        timed = min(_TIMED, events // STAGES)
        large.fill(events // STAGES - timed)
        rate = large.capture_rate(timed)
        now, count = Costs.of(asyncio.run(stored_size(uri, "large")), least=1), large.events
        costs = costs or now
        loads = [each.load for each in asyncio.run(cluster_status(uri, "large")).shards if each.load]
        rows.append(
            [
                f"{count:,}",
                f"{(time.monotonic() - start) / 60:.0f}",
                f"{rate:,.0f}",
                *(size(count * (each.disk_bytes + each.index_bytes)) for each in (now, costs)),
                *(size(count * each.index_bytes) for each in (now, costs)),
                f"{max(load.events for load in loads) * len(loads) / count:.2f}",
            ]
        )
        lag = lag_of_view(large.server.url, "summary")
        click.echo(f"{'  '.join(rows[-1])}  The summaries are {lag:.0f} s behind.", err=True)
    report(out, "volume-growth", headers, rows)


def _compare(
    meter: Meter, look_ups: Mapping[str, LookUp], small: Repository, large: Repository, out: Path, name: str
) -> None:
    headers = ["Look-up", "Entries", "Keys read", "Documents read", "ms", "Ratio"]
    rows = []
    for label, look_up in look_ups.items():
        before, after = meter.costs(look_up, (small, large))
        counts = (f"{first:,.0f} / {second:,.0f}" for first, second in zip(before[1:], after[1:], strict=True))
        times = f"{before.milliseconds:.1f} / {after.milliseconds:.1f}"
        rows.append([label, *counts, times, f"{after.milliseconds / before.milliseconds:.2f}"])
    click.echo(f"At {small.events:,} / {large.events:,} events:")
    report(out, name, headers, rows)


def _all_of_it(large: Repository, out: Path) -> None:
    """Every item and case is shipped, and every one of them and each pallet visits its maker and its wholesaler."""
    goods = large.lots * pharma.CASES * (pharma.ITEMS_A_CASE + 1)
    sold_on = 2 * goods // 3
    expected = {"/shipped?period=month": goods, "/dwell": 2 * (goods + large.lots) + sold_on}
    rows = []
    with closing(connect(large.server.url)) as connection:
        for path, count in expected.items():
            start, reply = time.perf_counter(), request(connection, "GET", path)
            found = sum(each["quantity"] for each in reply.get("shipped", ()))
            found += sum(each["visits"] + each["stillThere"] for each in reply.get("locations", ()))
            rows.append([f"`{path}`", f"{time.perf_counter() - start:.1f}", f"{found:,}", f"{count:,}"])
    report(out, "volume-totals", ["All of the time", "Seconds", "Counted", "True count"], rows)


def _compare_capture(small: Repository, large: Repository, events: int, out: Path) -> None:
    work = f"Capture at {large.events:,} events, a second; at {small.events:,}"
    early, late = list[float](), list[float]()
    for _ in range(ROUNDS):
        for repository, rates in ((small, early), (large, late)):
            rates.append(repository.capture_rate(events))
            wait_for_view(repository.server.url, "summary")
    row = paired(work, late, early, ">= 0.7")
    report(out, "volume-capture", ["Work", "Figure", "Beside", "Ratio", "Goal", "Met"], [row.cells()])


if __name__ == "__main__":
    main()
