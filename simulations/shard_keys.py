"""Experiment 1: how each shard key spreads the data and the writes, and what Q1-Q3 cost under it."""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pymongo import IndexModel, MongoClient
from rich.progress import Progress

from epcis_repo.cli.display import progress_bar
from epcis_repo.store.schema import SHARD_KEY
from simulations import sharded
from simulations.dataset import Stage, paper_form, simulated
from simulations.experiment import CLIENTS, experiment, plot, report
from simulations.explaining import paper_find
from simulations.workload import KINDS, Document

SHARDS = 3
OURS = "{readPoint, eventTime}, our placement"
KEYS: dict[str, Document] = {
    "{readPoint}": {"readPoint": 1},
    "{eventType}": {"eventType": 1},
    "{eventTime}": {"eventTime": 1},
    "{readPoint, eventTime}": SHARD_KEY,
    "{eventType, eventTime}": {"eventType": 1, "eventTime": 1},
    "{_id: hashed}": {"_id": "hashed"},
    OURS: SHARD_KEY,
}
_EVENTS_A_MEGABYTE_OF_RANGE = 250_000  # about a hundred ranges at any size
_DEFAULT_RANGE_MEGABYTES = 128


class Outcome(NamedTuple):
    held: list[int]
    ranges: int
    written: list[int]  # of the events that came after the balancer was done
    costs: list[sharded.Cost]


@experiment()
def main(events: int, queries: int, out: Path) -> None:
    """Compare shard keys on three shards."""
    with (
        progress_bar() as progress,
        simulated([events, max(1000, events // 100)], [paper_form], queries, progress) as (past, present),
        sharded.cluster(SHARDS) as (uri, client),
    ):
        outcomes = {name: _try(name, uri, client, past, present, progress) for name in KEYS}
    headers = ["Shard key", "Events by shard", "Ranges", "Fullest to mean", "Current writes by shard"]
    report(out, "shard-keys-spread", headers, [[name, *_spread(outcome)] for name, outcome in outcomes.items()])
    headers = ["Shard key", *(f"{kind} {what}" for kind in KINDS for what in ("ms", "keys", "shards"))]
    rows = [
        [
            name,
            *(cell for c in outcome.costs for cell in (f"{c.milliseconds:.1f}", f"{c.keys:,.0f}", f"{c.shards:.1f}")),
        ]
        for name, outcome in outcomes.items()
    ]
    report(out, "shard-keys-queries", headers, rows)
    _plot(out, outcomes)


def _try(name: str, uri: str, client: MongoClient[Document], past: Stage, present: Stage, bar: Progress) -> Outcome:
    events = client[f"key{list(KEYS).index(name)}"].events
    megabytes = _DEFAULT_RANGE_MEGABYTES if name == OURS else max(1, past.events_so_far // _EVENTS_A_MEGABYTE_OF_RANGE)
    client.config.settings.update_one({"_id": "chunksize"}, {"$set": {"value": megabytes}}, upsert=True)
    client.admin.command("shardCollection", events.full_name, key=KEYS[name])
    client.admin.command("balancerStart")
    advance = partial(bar.advance, bar.add_task(name, total=present.events_so_far))
    with sharded.our_placement(uri, events) if name == OURS else nullcontext():
        sharded.load(events, past.batches(paper_form), advance)
    sharded.until_balanced(events)
    client.admin.command("balancerStop")
    held = sharded.events_by_shard(events, SHARDS)
    sharded.load(events, present.batches(paper_form), advance)
    written = [now - before for now, before in zip(sharded.events_by_shard(events, SHARDS), held, strict=True)]
    events.create_indexes([IndexModel(field) for field in sharded.PAPER_INDEXES])
    costs = [sharded.cost_of(events, paper_find, past.questions[kind], CLIENTS) for kind in KINDS]
    outcome = Outcome(held, sharded.range_count(events), written, costs)
    client.drop_database(events.database)
    return outcome


def _spread(outcome: Outcome) -> list[str]:
    return [
        " / ".join(f"{count:,}" for count in outcome.held),
        str(outcome.ranges),
        f"{max(outcome.held) * SHARDS / sum(outcome.held):.2f}",
        " / ".join(f"{count / sum(outcome.written):.0%}" for count in outcome.written),
    ]


def _plot(out: Path, outcomes: dict[str, Outcome]) -> None:
    with plot(out, "shard-keys", 1, 3) as [[held, written, times]]:
        for axes, title, field in ((held, "Stored events", "held"), (written, "Current writes", "written")):
            shares = [[100 * n / sum(getattr(o, field)) for n in getattr(o, field)] for o in outcomes.values()]
            for shard in range(SHARDS):
                axes.barh(list(outcomes), [s[shard] for s in shares], left=[sum(s[:shard]) for s in shares])
            axes.set(title=title, xlabel="% on each shard")
        for number, kind in enumerate(KINDS):
            places = [row + (number - 1) * 0.27 for row in range(len(outcomes))]
            taken = [outcome.costs[number].milliseconds for outcome in outcomes.values()]
            times.barh(places, taken, 0.27, label=kind, color=f"C{number + 3}")
        times.set(title=f"Response time, {CLIENTS} clients", xlabel="ms")
        times.legend()
        for axes in (held, written, times):
            axes.set_ylim(len(outcomes) - 0.5, -0.5)
            axes.tick_params(labelleft=axes is held)


if __name__ == "__main__":
    main()
