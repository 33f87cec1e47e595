"""Experiment 3: one, two and three shards, by volume and by clients, with the paper's indexes and with ours."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pymongo import IndexModel
from rich.progress import Progress

from epcis_repo.cli.display import progress_bar
from epcis_repo.store.schema import INDEXES, SHARD_KEY
from simulations import sharded
from simulations.dataset import Form, Stage, our_form, paper_form, simulated
from simulations.experiment import CLIENTS, experiment, plot, report
from simulations.explaining import ToFind, our_find, paper_find
from simulations.workload import KINDS

STAGES = 5
SHARD_COUNTS = (1, 2, 3)
CLIENT_COUNTS = (1, 5, 10, 15, 20)


DESIGNS: dict[str, tuple[Form, Sequence[Any], ToFind]] = {
    "paper": (paper_form, sharded.PAPER_INDEXES, paper_find),
    "ours": (our_form, INDEXES, our_find),
}


class Case(NamedTuple):
    design: str
    shards: int
    kind: str
    events: int
    clients: int


@experiment()
def main(events: int, queries: int, out: Path) -> None:
    """Compare one, two and three shards."""
    costs: dict[Case, sharded.Cost] = {}
    with progress_bar() as bar, simulated([events // STAGES] * STAGES, [paper_form, our_form], queries, bar) as stages:
        for shards in SHARD_COUNTS:
            costs |= _measure(shards, stages, bar)
    volumes = [stage.events_so_far for stage in stages]
    series = [(design, shards, kind) for kind in KINDS for design in DESIGNS for shards in SHARD_COUNTS]
    by_volume = {each: [costs[Case(*each, volume, CLIENTS)] for volume in volumes] for each in series}
    by_clients = {each: [costs[Case(*each, volumes[-1], clients)] for clients in CLIENT_COUNTS] for each in series}
    rows = []
    for design, shards, kind in series:
        small, *_, full = by_volume[design, shards, kind]
        alone, *_, crowded = by_clients[design, shards, kind]
        times = [f"{cost.milliseconds:.1f}" for cost in (small, full, alone, crowded)]
        rows.append(
            [kind, design, str(shards), *times, f"{full.events:.0f}", f"{full.keys:,.0f}", f"{full.shards:.1f}"]
        )
    headers = ["Query", "Indexes", "Shards", f"ms at {volumes[0]:,}", f"ms at {volumes[-1]:,}"]
    headers += [
        f"ms, {CLIENT_COUNTS[0]} client",
        f"ms, {CLIENT_COUNTS[-1]} clients",
        "Events",
        "Keys read",
        "Shards asked",
    ]
    report(out, "scaling", headers, rows)
    with plot(out, "scaling", 2, len(KINDS)) as grid:
        for row, label, steps, results in zip(
            grid, ("events", "clients"), (volumes, CLIENT_COUNTS), (by_volume, by_clients), strict=True
        ):
            for (design, shards, kind), line in results.items():
                style = f"C{shards - 1}{'-' if design == 'ours' else '--'}"
                axes = row[KINDS.index(kind)]
                axes.plot(steps, [cost.milliseconds for cost in line], style, label=f"{design}, {shards} shard(s)")
                axes.set(title=kind, xlabel=label, ylabel="ms")
            for axes in row:
                axes.set_ylim(0)
        grid[1][0].legend(fontsize="small")


def _measure(shards: int, stages: list[Stage], bar: Progress) -> dict[Case, sharded.Cost]:
    costs = {}
    advance = partial(bar.advance, bar.add_task(f"{shards} shard(s)", total=stages[-1].events_so_far * len(DESIGNS)))
    with sharded.cluster(shards) as (uri, client):
        client.admin.command("balancerStop")  # so that no migration runs under a measurement
        for design, (_, indexes, _) in DESIGNS.items():
            client.admin.command("shardCollection", f"{design}.events", key=SHARD_KEY)
            client[design].events.create_indexes([IndexModel(index) for index in indexes])
        for stage in stages:
            for design, (form, _, find) in DESIGNS.items():
                events = client[design].events
                with sharded.our_placement(uri, events):
                    sharded.load(events, stage.batches(form), advance)
                client.admin.command("fsync")
                for clients in CLIENT_COUNTS if stage is stages[-1] else [CLIENTS]:
                    for kind in KINDS:
                        case = Case(design, shards, kind, stage.events_so_far, clients)
                        costs[case] = sharded.cost_of(events, find, stage.questions[kind], clients)
    return costs


if __name__ == "__main__":
    main()
