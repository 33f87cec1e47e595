"""Goes through the files of `capture` or `validate`, and reports on each."""

import json
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import click

from epcis_repo.cli.display import printable, progress_bar

Report = dict[str, Any]  # has "error" if the file was refused


def report_on(
    files: Sequence[str], examine: Callable[[IO[bytes]], Report], summary: Callable[[Report], str], *, as_json: bool
) -> None:
    """Exits with status 1 if any file was refused."""
    reports: list[Report] = []
    try:
        for name in files:
            try:
                with opened(name) as stream:
                    reports.append({"file": name, **examine(stream)})
            except OSError as error:
                reports.append({"file": name, "error": f"Cannot read it: {error.strerror}."})
            if not as_json:
                _show(reports[-1], summary)
    finally:
        if as_json:
            click.echo(json.dumps(reports, indent=2))
    if any("error" in report for report in reports):
        sys.exit(1)


@contextmanager
def seekable(name: str) -> Iterator[IO[bytes]]:
    with click.open_file(name, "rb") as given, tempfile.TemporaryFile() as copy:
        if name != "-" and given.seekable():
            yield given
        else:
            shutil.copyfileobj(given, copy)
            copy.seek(0)
            yield copy


@contextmanager
def opened(name: str) -> Iterator[IO[bytes]]:
    """A stream that can seek, and that moves a progress bar as it is read."""
    stream: Any
    with seekable(name) as stream, progress_bar() as progress:
        size = stream.seek(0, 2)
        stream.seek(0)
        yield progress.wrap_file(stream, size, description=printable(Path(name).name))


def _show(report: Report, summary: Callable[[Report], str]) -> None:
    if "error" in report:
        headline, *lines = report["error"].splitlines()
        headline = f"refused. {headline}"
        lines = [line for line in lines if not line.startswith("Repair would")]
        if report.get("repairable"):
            lines.append("Repair would take it: add --repair.")
    else:
        headline = summary(report)
        lines = [f"warning: {warning}" for warning in report["warnings"]]
    click.echo(printable("\n  ".join([f"{click.format_filename(report['file'])}: {headline}", *lines])))
