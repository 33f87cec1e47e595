"""python -m simulations.volume"""

import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import click
from pymongo import MongoClient

from epcis_repo.operations.capacity import CACHED_SHARE
from epcis_repo.settings import MIB
from epcis_repo.store.schema import EVENTS
from simulations import pharma
from simulations.bench.rig import Row
from simulations.experiment import experiment, report
from simulations.harness import COMMAND, Running, clean_environment, connect, request, server
from simulations.volume import growth
from simulations.volume.lookups import INDEXED_FIELD, LOOK_UPS, SUMMARISED, LookUp
from simulations.volume.rig import Meter, Repository, drop_from_file_cache
from simulations.workload import Document

SMALL = 50_000  # events
_LEAST_CACHE_MIB = 100
_CAPTURE_HEADERS = ["Work", "Figure", "Beside", "Ratio", "Goal", "Met"]
_HEADERS = ["Look-up", "Entries", "Keys read", "Documents read", "ms", "Ratio", "From disk"]


@experiment(events=3_440_000)  # 50 million units
@click.option("--cache-gb", default=0.25, help="Each shard's cache.")
@click.option("--data-dir", type=click.Path(path_type=Path), help="Keep the cluster here, or go on with the one here.")
def main(events: int, out: Path, queries: int, cache_gb: float, data_dir: Path | None) -> None:
    """Fill three shards with pharmaceutical traffic, and hold capture and look-ups against a small repository's."""
    with ExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster = Running("cluster", "up", "--port", 0, "--data-dir", folder / "cluster", "--cache-gb", cache_gb)
        uri = stack.enter_context(cluster).url
        client = stack.enter_context(MongoClient[Document](uri, tz_aware=True))
        hosts = [each["host"].partition("/")[2] for each in client.admin.command("listShards")["shards"]]
        shards = [stack.enter_context(MongoClient[Document](each, directConnection=True)) for each in hosts]
        meter = Meter(shards, queries)
        large = stack.enter_context(_served(uri, growth.DATABASE))
        if latest := client[growth.DATABASE][EVENTS].find_one(sort={"_id": -1}):
            large.fill_up_to(latest["eventTime"])
        stages = growth.grow(large, events, cluster, folder / "stages.json")
        report(out, "volume-growth", growth.HEADERS, growth.rows(stages))
        report(out, "volume-capture", _CAPTURE_HEADERS, [each.cells() for each in growth.late_against_early(stages)])
        small = stack.enter_context(_small(uri, client, events))
        report(out, "volume-summaries", _HEADERS, _compared(meter, SUMMARISED, small, large, folder))
        _all_of_it(large, out)
        report(out, "volume-lookups", _HEADERS, _compared(meter, LOOK_UPS, small, large, folder))
        rows = _with_planned_caches(shards, meter, small, large, stages)
        report(out, "volume-planned", _CAPTURE_HEADERS, [each.cells() for each in rows])


@contextmanager
def _served(uri: str, name: str) -> Iterator[Repository]:
    with server(uri, name) as running:
        for command in (["add", INDEXED_FIELD], ["build"]):
            arguments = [*COMMAND, "index", *command, "--mongo-uri", uri, "--database", name]
            subprocess.run(arguments, check=True, capture_output=True, env=clean_environment())
        yield Repository(running, pharma.LOTS)


@contextmanager
def _small(uri: str, client: MongoClient[Document], events: int) -> Iterator[Repository]:
    client.drop_database("small")
    with _served(uri, "small") as small:
        small.fill(min(SMALL, events // 2))
        yield small


def _compared(
    meter: Meter, look_ups: Mapping[str, LookUp], small: Repository, large: Repository, folder: Path
) -> list[list[str]]:
    rows = []
    for label, look_up in look_ups.items():
        before, after = meter.costs(look_up, (small, large))
        counts = (f"{first:,.0f} / {second:,.0f}" for first, second in zip(before[1:], after[1:], strict=True))
        times = f"{before.milliseconds:.1f} / {after.milliseconds:.1f}"
        rows.append([label, *counts, times, f"{after.milliseconds / before.milliseconds:.2f}"])
    for row, look_up in zip(rows, look_ups.values(), strict=True):
        drop_from_file_cache(folder)
        before, after = meter.costs(look_up, (small, large))
        row.append(f"{after.milliseconds / before.milliseconds:.2f}")
    click.echo(f"At {small.events:,} / {large.events:,} events:")
    return rows


def _with_planned_caches(
    shards: Sequence[MongoClient[Document]],
    meter: Meter,
    small: Repository,
    large: Repository,
    stages: Sequence[growth.Stage],
) -> list[Row]:
    """One more stage, with only the share of the indexes that `cluster plan` gives the caches."""
    last = stages[-1]
    planned = last.events * last.costs.index_bytes * CACHED_SHARE / len(shards)
    megabytes = max(round(planned / MIB), _LEAST_CACHE_MIB)
    for shard in shards:
        shard.admin.command("setParameter", wiredTigerEngineRuntimeConfig=f"cache_size={megabytes}M")
    rate = large.fill(last.events // len(stages)) * large.shape.units / large.shape.events
    before, after = meter.costs(LOOK_UPS["Q2"], (small, large))
    return [
        Row(f"Units a second with caches of {megabytes} MiB; in the last stage", rate, last.rate, ">= 0.8"),
        Row("Q2 with those caches, ms; on the small repository", after.milliseconds, before.milliseconds, "<= 2"),
    ]


def _all_of_it(large: Repository, out: Path) -> None:
    """Each item and case is shipped, and it and its pallet visit a maker and a wholesaler. Some are shipped on."""
    cases, with_its_items = range(large.shape.cases), large.shape.items_a_case + 1
    goods = large.lots * len(cases) * with_its_items
    sold_on = large.lots * (len(cases) - len(cases[2::3])) * with_its_items
    expected = {"/shipped?period=month": goods + sold_on, "/dwell": 2 * (goods + large.lots) + sold_on}
    rows = []
    with closing(connect(large.server.url)) as connection:
        for path, count in expected.items():
            start, reply = time.perf_counter(), request(connection, "GET", path)
            found = sum(each["quantity"] for each in reply.get("shipped", ()))
            found += sum(each["visits"] + each["stillThere"] for each in reply.get("locations", ()))
            rows.append([f"`{path}`", f"{time.perf_counter() - start:.1f}", f"{found:,}", f"{count:,}"])
    report(out, "volume-totals", ["All of the time", "Seconds", "Counted", "True count"], rows)


if __name__ == "__main__":
    main()
