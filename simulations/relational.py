"""Experiment 2: one embedded document an event on MongoDB, against a normalised schema on MariaDB."""

import asyncio
import tempfile
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import bson
from bson.codec_options import CodecOptions
from pymongo import MongoClient
from pymongo.collection import Collection

from epcis_repo.cli.display import progress_bar, size
from epcis_repo.localdb.standalone import local_mongod
from simulations.dataset import Stage, paper_form, simulated
from simulations.experiment import CLIENTS, experiment, mean_milliseconds, plot, report
from simulations.mariadb import Relational, mariadb
from simulations.workload import BASELINE_INDEXES, KINDS, Document, Question

STAGES = 5
_AWARE: CodecOptions[Document] = CodecOptions(tz_aware=True)


class Outcome(NamedTuple):
    times: dict[str, tuple[float, float]]  # MongoDB's, then MariaDB's
    sizes: tuple[int, int]


@experiment()
def main(events: int, queries: int, out: Path) -> None:
    """Compare MongoDB with MariaDB. Both must give the same answers."""
    outcomes = asyncio.run(_run(events, queries))
    headers = ["Events", *(f"{what}, MongoDB / MariaDB" for what in (*(f"{kind} ms" for kind in KINDS), "Disk"))]
    rows = [
        [f"{count:,}", *(f"{a:.1f} / {b:.1f}" for a, b in outcome.times.values()), " / ".join(map(size, outcome.sizes))]
        for count, outcome in outcomes.items()
    ]
    report(out, "relational", headers, rows)
    with plot(out, "relational", 1, len(KINDS)) as [row]:
        for axes, kind in zip(row, KINDS, strict=True):
            axes.plot(list(outcomes), [each.times[kind] for each in outcomes.values()], label=["MongoDB", "MariaDB"])
            axes.set(title=f"{kind}, {CLIENTS} clients", xlabel="events", ylabel="ms", ylim=0)
        row[0].legend()


async def _run(count: int, queries: int) -> dict[int, Outcome]:
    outcomes = {}
    with mariadb() as relational, progress_bar() as bar, tempfile.TemporaryDirectory() as folder:
        async with local_mongod(Path(folder)) as mongod:
            with (
                simulated([count // STAGES] * STAGES, [paper_form], queries, bar) as stages,
                MongoClient[Document](mongod.uri, tz_aware=True) as client,
            ):
                events, task = client.paper.events, bar.add_task("Loading and asking", total=count)
                for index in BASELINE_INDEXES:
                    events.create_index(index)
                for stage in stages:
                    for batch in stage.batches(paper_form):
                        documents = [bson.decode(each.raw, _AWARE) for each in batch]
                        events.insert_many(documents)
                        relational.insert(documents)
                        bar.advance(task, len(batch))
                    outcomes[stage.events_so_far] = _compare(events, relational, stage)
    return outcomes


def _compare(events: Collection[Document], relational: Relational, stage: Stage) -> Outcome:
    def embedded(question: Question) -> list[Document]:
        return list(events.find(question.paper_filter, batch_size=100_000))

    events.database.client.admin.command("fsync")
    sizes = events.database.command("collStats", events.name)["totalSize"], relational.analyse()
    times = {}
    for kind, questions in stage.questions.items():
        for question in questions:
            check_same(question, embedded(question), relational.answer(question))
        times[kind] = (
            mean_milliseconds(embedded, questions, CLIENTS),
            mean_milliseconds(relational.answer, questions, CLIENTS),
        )
    return Outcome(times, sizes)


def check_same(question: Question, ours: list[Document], theirs: list[Document]) -> None:
    """Every field of every event is compared. Each question was drawn from an event, so none has an empty answer."""
    if not ours or sorted(ours, key=itemgetter("_id")) != sorted(theirs, key=itemgetter("_id")):
        raise RuntimeError(f"MongoDB's {len(ours)} events differ from MariaDB's {len(theirs)} for {question}.")


if __name__ == "__main__":
    main()
