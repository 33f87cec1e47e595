"""python -m simulations.features"""

import asyncio
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import click

from epcis_repo.localdb.standalone import local_mongod
from simulations import grocery
from simulations.bench.rig import Row, lasting_rate, seconds
from simulations.experiment import experiment, report
from simulations.features.site import Site
from simulations.features.table import BULK_JOBS, FAULTY, LOOK_UPS, WHOLE, Feature
from simulations.harness import server

_HEADERS = ["Feature", "Interface", "ms", "At a tenth", "Ratio", "Goal", "Met"]
_FLAT, _IN_STEP = "<= 2", "<= 15"
_LOOK_UP_ROUNDS = 7


@experiment(events=100_000, questions=False)
@click.option("--only", help="Time only the features whose names hold this text.")
def main(events: int, out: Path, only: str | None) -> None:
    """Time each feature through each interface, at this size and at a tenth of it."""

    async def run(folder: Path) -> list[list[str]]:
        async with local_mongod(folder / "data") as mongod:
            return await asyncio.to_thread(lambda: list(_shown(_rows(mongod.uri, folder, events, only or ""))))

    with tempfile.TemporaryDirectory() as folder:
        report(out, "features", _HEADERS, asyncio.run(run(Path(folder))))


def _shown(rows: Iterator[list[str]]) -> Iterator[list[str]]:
    for row in rows:
        click.echo("  ".join(row), err=True)
        yield row


def _rows(uri: str, folder: Path, events: int, only: str) -> Iterator[list[str]]:
    with ExitStack() as stack:
        sizes = {"large": events, "small": events // 10}
        sites = [stack.enter_context(_site(uri, folder / name, count)) for name, count in sizes.items()]
        yield _row(Feature("Capture, until the views have caught up", "REST", _fill), sites, 1, _IN_STEP)
        for features, rounds, goal in ((LOOK_UPS, _LOOK_UP_ROUNDS, _FLAT), (BULK_JOBS, 1, _IN_STEP)):
            yield from (_row(each, sites, rounds, goal) for each in features if only in each.name)


@contextmanager
def _site(uri: str, folder: Path, events: int) -> Iterator[Site]:
    deliveries = grocery.deliveries(events // grocery.EVENTS_A_DELIVERY)
    whole = grocery.document(deliveries)
    folder.mkdir()
    (folder / WHOLE).write_bytes(whole)
    (folder / FAULTY).write_bytes(whole.replace(b'"action": "OBSERVE"', b'"action": "observe"'))
    with server(uri, folder.name) as running:
        yield Site(running, uri, folder.name, deliveries, folder)


def _fill(site: Site) -> None:
    lasting_rate(site.server, grocery.documents(site.deliveries))


def _row(feature: Feature, sites: Sequence[Site], rounds: int, goal: str) -> list[str]:
    times = [[1000 * seconds(partial(feature.use, site)) for site in sites] for _ in range(rounds)]
    large, small = map(median, zip(*times, strict=True))
    name, *cells = Row(feature.name, large, small, goal).cells()
    return [name, feature.interface, *cells]


if __name__ == "__main__":
    main()
