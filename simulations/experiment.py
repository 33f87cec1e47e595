"""What the experiments share: their options, concurrent clients, and the table and plot that each leaves."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import mean
from typing import Any, TypeVar

import click
from matplotlib.figure import Figure

from epcis_repo.cli.display import print_table
from simulations.workload import Question

F = TypeVar("F", bound=Callable[..., Any])
CLIENTS = 10  # as in the paper


def experiment(events: int = 1_000_000, questions: bool = True) -> Callable[[F], click.Command]:
    def decorate(function: F) -> click.Command:
        options = [
            click.option("--events", default=events, type=click.IntRange(2000), help="Events to store."),
            click.option("--out", default="results", type=click.Path(path_type=Path), help="For the table and plot."),
        ]
        if questions:
            options.append(click.option("--queries", default=300, type=click.IntRange(1), help="Of each kind."))
        for option in options:
            function = option(function)
        return click.command(context_settings={"show_default": True})(function)

    return decorate


def mean_milliseconds(ask: Callable[[Question], object], questions: Sequence[Question], clients: int) -> float:
    """The mean response time, while `clients` threads work through the questions."""

    def timed(question: Question) -> float:
        start = time.perf_counter()
        ask(question)
        return (time.perf_counter() - start) * 1000

    with ThreadPoolExecutor(clients) as threads:
        list(threads.map(ask, questions[: 2 * clients]))  # opens the connections
        return mean(threads.map(timed, questions))


def report(out: Path, name: str, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Prints a table, and writes it as Markdown."""
    out.mkdir(parents=True, exist_ok=True)
    lines = [headers, ["---"] * len(headers), *rows]
    (out / f"{name}.md").write_text("".join(f"| {' | '.join(line)} |\n" for line in lines))
    print_table(headers, rows)
    click.echo()


@contextmanager
def plot(out: Path, name: str, rows: int, columns: int) -> Iterator[Any]:
    """Yields a grid of axes."""
    figure = Figure(figsize=(4 * columns, 3.2 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    yield grid
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / f"{name}.png", dpi=90)
    click.echo(f"The table and the plot are in {out}.")
