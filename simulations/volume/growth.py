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
from simulations.harness import Running
from simulations.volume.rig import Repository

DATABASE = "large"
STAGES = 20
HEADERS = ["Units", "Events", "Minutes", "Units a second", "Made a second", "MongoDB's µs a unit"]
HEADERS += ["Storage", "Planned", "Indexes", "Planned", "Fullest to mean"]
_AT_EACH_END = 3  # stages


class Stage(msgspec.Struct):
    units: int
    events: int
    seconds: float  # since the first stage began, without stages that were stopped halfway
    rate: float  # in units, until the views have caught up
    making_rate: float  # of the documents. That work is the same all along, so it shows the machine's speed.
    database_seconds: float  # of the processor, for a unit
    costs: Costs
    fullest_to_mean: float

    def cells(self, planned: Costs) -> list[str]:
        return [
            f"{self.units:,}",
            f"{self.events:,}",
            f"{self.seconds / 60:.0f}",
            f"{self.rate:,.0f}",
            f"{self.making_rate:,.0f}",
            f"{self.database_seconds * 1e6:.1f}",
            *(size(self.events * (each.disk_bytes + each.index_bytes)) for each in (self.costs, planned)),
            *(size(self.events * each.index_bytes) for each in (self.costs, planned)),
            f"{self.fullest_to_mean:.2f}",
        ]


def grow(large: Repository, events: int, cluster: Running, notes: Path) -> list[Stage]:
    stages = msgspec.json.decode(notes.read_bytes(), type=list[Stage]) if notes.exists() else []
    start = time.monotonic() - (stages[-1].seconds if stages else 0)
    for number in range(len(stages) + 1, STAGES + 1):
        # All of it is timed. A few seconds of it would show only whether a shard was writing its checkpoint then.
        count = max(number * events // STAGES - large.events, events // STAGES // 4)  # a stop may have left less
        units, making, working = large.units, large.making_seconds, _processor_seconds(cluster)
        rate = large.fill(count) * large.shape.units / large.shape.events
        units, making, working = (
            large.units - units,
            large.making_seconds - making,
            _processor_seconds(cluster) - working,
        )
        costs = Costs.of(asyncio.run(stored_size(cluster.url, DATABASE)), least=1)
        shards = asyncio.run(cluster_status(cluster.url, DATABASE)).shards
        held = [each.load.data_bytes for each in shards if each.load]
        figures = time.monotonic() - start, rate, units / making, working / units
        stages.append(Stage(large.units, large.events, *figures, costs, max(held) * len(held) / sum(held)))
        notes.write_bytes(msgspec.json.encode(stages))
        show(stages)
    return stages


def show(stages: list[Stage]) -> None:
    click.echo("  ".join(stages[-1].cells(stages[0].costs)), err=True)


def _processor_seconds(cluster: Running) -> float:
    return float(sum(sum(each.cpu_times()[:2]) for each in cluster.family()))


def rows(stages: list[Stage]) -> list[list[str]]:
    """The costs that `cluster plan --measure` takes from the first stage are held against the later ones."""
    return [each.cells(stages[0].costs) for each in stages]


def late_against_early(stages: list[Stage]) -> list[Row]:
    """A shared machine's speed can halve within an hour. The second row takes that out."""
    count, usual = min(_AT_EACH_END, len(stages) // 2), median(each.making_rate for each in stages)

    def row(work: str, figures: list[float], goal: str) -> Row:
        return Row(work, median(figures[-count:]), median(figures[:count]), goal)

    return [
        row(
            "Units a second with the views, in the last stages; in the first", [each.rate for each in stages], ">= 0.8"
        ),
        row("The same, at the machine's median speed", [x.rate * usual / x.making_rate for x in stages], ">= 0.8"),
        row("MongoDB's µs a unit", [each.database_seconds * 1e6 for each in stages], "<= 1.3"),
    ]
