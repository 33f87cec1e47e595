"""make bench"""

import asyncio
import gc
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path

import click
from pymongo import MongoClient

from epcis_repo.cli.display import print_table
from epcis_repo.localdb.standalone import local_mongod
from simulations.bench import beside, capturing, deriving, devices, histories, lasting, querying, serials
from simulations.bench.rig import ROUNDS, Row, baseline, capture
from simulations.bench.sources import Source
from simulations.harness import Running, server
from simulations.workload import Document

_PARTS = ("driver", "derived", "growth", "lookups", "variants", "histories", "lasting", "serials", "devices")
_FILL = 200_000  # events that are made at a time


@click.command()
@click.option(
    "--events",
    default=1_000_000,
    type=click.IntRange(20_000),
    show_default=True,
    help="The size at which most is measured.",
)
@click.option(
    "--growth", default=5, type=click.IntRange(1), show_default=True, help="The largest size, as a multiple of that."
)
@click.option("--cluster", is_flag=True, help="Run on three shards.")
@click.option("--samples", type=click.Path(exists=True, path_type=Path), help="Use this folder's documents, scaled up.")
@click.option("--only", multiple=True, type=click.Choice(_PARTS), help="Run only this part; it may be given again.")
@click.option(
    "--beside",
    "other",
    type=click.Path(exists=True, path_type=Path),
    help="Measure against another installation's epcis-repo command instead.",
)
def main(
    events: int, growth: int, cluster: bool, samples: Path | None, only: tuple[str, ...], other: Path | None
) -> None:
    """Measure the server against the bare driver."""

    async def run(folder: str) -> list[Row]:
        async with AsyncExitStack() as stack:
            if cluster:
                uri = stack.enter_context(Running("cluster", "up", "--port", 0, "--data-dir", folder)).url
            else:
                uri = (await stack.enter_async_context(local_mongod(Path(folder)))).uri
            if other:
                return list(_shown(beside.rows(uri, other, partial(Source, samples), events)))
            parts = set(only or _PARTS)
            if samples:
                parts &= {"driver", "growth", "variants"}
            if cluster:
                parts.discard("serials")  # `simulations.volume` does the like there
            return list(_shown(_rows(uri, partial(Source, samples), events, growth, parts)))

    gc.disable()  # or the bare driver would pay for walking all that this process holds
    with tempfile.TemporaryDirectory() as folder:
        rows = asyncio.run(run(folder))
    print_table(("Work; what it is beside", "Figure", "Beside", "Ratio", "Goal", "Met"), [row.cells() for row in rows])


def _shown(rows: Iterable[Row]) -> Iterator[Row]:
    for row in rows:
        click.echo("  ".join(row.cells()), err=True)
        yield row
        gc.collect()


def _rows(uri: str, new_source: Callable[[], Source], events: int, growth: int, parts: set[str]) -> Iterator[Row]:
    serve, questions = partial(server, uri), min(events // 500, 1000)
    with MongoClient[Document](uri) as client:
        if parts & {"driver", "derived", "growth"}:
            with serve("small") as small, serve("large") as large:
                sources = few, many = new_source(), new_source()
                capture(small, few.documents(events // 10))
                bare = baseline(client, "bare", "small")
                yield capturing.beside_the_driver(large, bare, many, events)
                if "driver" in parts:
                    yield querying.disk(client.large, bare.database, many)
                    yield from querying.beside_the_driver(large, bare, many, questions)
                    yield from querying.keys_read(large, many, questions)
                    yield from querying.reading_out(large, bare, many, events)
                if "derived" in parts:
                    yield from deriving.traces(small, large, sources, questions // 3)
                    yield deriving.year_by_day(large, many, events, questions // 3)
                    yield deriving.recall(large, events // 100)
                if "driver" in parts:
                    yield from querying.under_load(large, bare, many, events // 4)
                if "growth" in parts:
                    while many.count < events * growth:
                        capture(large, many.documents(min(_FILL, events * growth - many.count)))
                    yield from querying.growth(small, large, sources, questions)
                    yield capturing.growth(small, large, sources, events // 10 // ROUNDS)
        if "derived" in parts:
            yield from deriving.discovery(serve, new_source(), events // 30, questions // 3)
        if "lookups" in parts:
            with serve("lots", "--no-rollups") as lots:
                yield from querying.business_look_ups(lots, events, questions)
        if "histories" in parts:
            yield from histories.growth(serve, events / 1_000_000)
        if "variants" in parts:
            yield from capturing.variants(serve, new_source(), events // 20)
            yield capturing.singles(serve, baseline(client, "single"), new_source(), events // 200)
            yield from capturing.large_documents(serve, new_source(), events // 5)
        if "lasting" in parts:
            yield lasting.sensor_events(serve, baseline(client, "lastingBare"), new_source(), events // 5)
            yield from lasting.shares_kept(serve, events // 5)
        if "devices" in parts:
            yield from devices.rows(serve, events // 2)
        if "serials" in parts:
            yield from serials.rows(serve, client, round(events * 3.84))


if __name__ == "__main__":
    main()
