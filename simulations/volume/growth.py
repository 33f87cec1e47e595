"""Fills the large repository in stages. Each stage is noted in a file, so that a run can go on after it was stopped."""

import asyncio
import time
from pathlib import Path
from statistics import median

import click
import msgspec

from epcis_repo.cli.display import size
from epcis_repo.operations.capacity import Costs
from epcis_repo.store.sharding.status import cluster_status, stored_size
from simulations.bench.rig import Row
from simulations.harness import lag_of_view
from simulations.volume.rig import Repository

DATABASE = "large"
STAGES = 20
HEADERS = ["Events", "Minutes", "Captured a second", "Made a second"]
HEADERS += ["Storage", "Planned", "Indexes", "Planned", "Fullest to mean"]
_AT_EACH_END = 3  # stages


class Stage(msgspec.Struct):
    events: int
    seconds: float  # since the first stage began, without stages that were stopped halfway
    capture_rate: float
    making_rate: float  # of the documents. That work is the same all along, so it shows the machine's speed.
    costs: Costs
    fullest_to_mean: float

    def cells(self, planned: Costs) -> list[str]:
        return [
            f"{self.events:,}",
            f"{self.seconds / 60:.0f}",
            f"{self.capture_rate:,.0f}",
            f"{self.making_rate:,.0f}",
            *(size(self.events * (each.disk_bytes + each.index_bytes)) for each in (self.costs, planned)),
            *(size(self.events * each.index_bytes) for each in (self.costs, planned)),
            f"{self.fullest_to_mean:.2f}",
        ]


def grow(large: Repository, events: int, uri: str, notes: Path) -> list[Stage]:
    stages = msgspec.json.decode(notes.read_bytes(), type=list[Stage]) if notes.exists() else []
    start = time.monotonic() - (stages[-1].seconds if stages else 0)
    for number in range(len(stages) + 1, STAGES + 1):
        # All of it is timed. A few seconds of it would show only whether a shard was writing its checkpoint then.
        count = max(number * events // STAGES - large.events, events // STAGES // 4)  # a stop may have left less
        before = large.making_seconds
        rates = large.capture_rate(count), count / (large.making_seconds - before)
        costs = Costs.of(asyncio.run(stored_size(uri, DATABASE)), least=1)
        held = [each.load.events for each in asyncio.run(cluster_status(uri, DATABASE)).shards if each.load]
        stages.append(Stage(large.events, time.monotonic() - start, *rates, costs, max(held) * len(held) / sum(held)))
        notes.write_bytes(msgspec.json.encode(stages))
        lag = lag_of_view(large.server.url, "summary")
        click.echo(f"{'  '.join(stages[-1].cells(stages[0].costs))}  The summaries are {lag:.0f} s behind.", err=True)
    return stages


def rows(stages: list[Stage]) -> list[list[str]]:
    """The costs that `cluster plan --measure` takes from the first stage are held against the later ones."""
    return [each.cells(stages[0].costs) for each in stages]


def late_against_early(stages: list[Stage]) -> list[Row]:
    """A shared machine's speed can halve within an hour. The second row takes that out."""
    count, usual = min(_AT_EACH_END, len(stages) // 2), median(each.making_rate for each in stages)
    rates = {
        "Capture in the last stages, a second; in the first": [each.capture_rate for each in stages],
        "The same, at the machine's median speed": [each.capture_rate * usual / each.making_rate for each in stages],
    }
    return [Row(work, median(some[-count:]), median(some[:count]), ">= 0.7") for work, some in rates.items()]
