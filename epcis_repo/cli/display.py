"""What the commands show people: progress on the terminal, and text that cannot steer it."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import click
from rich import filesize
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def progress_bar() -> Progress:
    """Shown on standard error, only where that is a terminal, and gone when the work is done."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False)


@contextmanager
def counting(work: str) -> Iterator[Callable[[int], None]]:
    """Progress for work on an unknown number of events. Yields the function that adds to their count."""
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        if (done + count) // 1000 > done // 1000:
            progress.update(task, description=f"{work}: {counted(done + count, 'event')}")
        done += count

    with progress_bar() as progress:
        task = progress.add_task(work, total=None)
        yield advance


def printable(text: str) -> str:
    return _CONTROLS.sub("\ufffd", text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size(count: float) -> str:
    return filesize.decimal(round(count))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Never wraps or cuts a cell, so that an identifier can be copied. A column with nothing in it is left out."""
    columns = [column for column in zip(headers, *rows, strict=True) if any(column[1:])]
    table = Table(*(column[0] for column in columns), box=None, pad_edge=False)
    for row in zip(*(column[1:] for column in columns), strict=True):
        table.add_row(*(Text(printable(cell)) for cell in row))
    if columns:
        Console(width=100_000).print(table)


def print_rows(rows: Sequence[Mapping[str, Any]], /, **headers: str) -> None:
    def cell(value: Any) -> str:
        if value is None or isinstance(value, bool):
            return "yes" if value else ""
        return f"{value:g}" if isinstance(value, float) else str(value)

    print_table(list(headers.values()), [[cell(row.get(key)) for key in headers] for row in rows])
    if not rows:
        click.echo("There are none.")


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


@contextmanager
def unless_json(reply: Mapping[str, Any], as_json: bool, exit_status: int = 0) -> Iterator[None]:
    """Ends a command. It prints the reply as JSON, or else the block shows it to people, and its warnings follow."""
    if as_json:
        print_json(reply)
    else:
        yield
        for warning in reply.get("warnings", ()):
            click.echo(printable(f"warning: {warning}"), err=True)
    raise click.exceptions.Exit(exit_status)


def in_full(row: Mapping[str, Any]) -> dict[str, Any]:
    """A quantity is never rounded."""
    return {key: str(value) if isinstance(value, float) else value for key, value in row.items()}
