"""Reports on each document of `capture` or `validate`, and on all of them at the end."""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import click
from rich.progress import Progress

from epcis_repo.cli.display import counted, printable
from epcis_repo.cli.document_files import DocumentFile, DocumentFiles

Report = dict[str, Any]  # has "error" if the file was refused


class Reports:
    """Shows what became of each document. The work goes on if nobody reads that any more, as after `| head`."""

    def __init__(self, files: DocumentFiles, summary: Callable[[Report], str], as_json: bool) -> None:
        self.files = files
        self._summary = summary
        self._as_json = as_json
        self.given: list[Report] = []

    def add(self, file: DocumentFile, report: Report) -> None:
        self.given.append({"file": file.name, **report})
        if not self._as_json:
            _print(_lines_of(self.given[-1], self._summary))

    @property
    def unfinished(self) -> int:
        return len(self.files.found) - len(self.given)

    def total(self, key: str) -> int:
        return sum(report.get(key, 0) for report in self.given)

    def end(self, totals: str) -> None:
        """The summary goes to standard error, so that JSON stays JSON."""
        if self._as_json:
            _print(json.dumps(self.given, indent=2))
        found, skipped = self.files.found, self.files.skipped
        refused, left = sum("error" in each for each in self.given), self.unfinished
        lines = []
        if len(found) > 1 or left:
            counts = [f"{len(self.given) - refused:,} accepted", f"{refused:,} refused"]
            counts += [f"{left:,} not finished"] if left else []
            lines.append(f"{counted(len(found), 'document')}: {', '.join(counts)}. {totals}")
        if skipped:
            names = ", ".join(skipped[:3]) + (f" and {len(skipped) - 3:,} more" if len(skipped) > 3 else "")
            lines.append(f"Skipped what is neither XML nor JSON: {names}.")
        for line in lines:
            _print(printable(click.format_filename(line)), sys.stderr)


@contextmanager
def reporting(
    names: Iterable[str], summary: Callable[[Report], str], totals: Callable[[Reports], str], *, as_json: bool
) -> Iterator[Reports]:
    """Finds the documents, and ends with the totals, however the block ends. Exits with status 1 if any was refused."""
    with ExitStack() as stack:
        reports = Reports(DocumentFiles(stack, names), summary, as_json)
        try:
            yield reports
        finally:
            reports.end(totals(reports))
    if any("error" in report for report in reports.given):
        sys.exit(1)


def unreadable(error: OSError) -> Report:
    return {"error": f"Cannot read it: {error.strerror}."}


def _print(text: str, stream: IO[str] | None = None) -> None:
    try:
        click.echo(text, stream)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), (stream or sys.stdout).fileno())


@contextmanager
def seekable(name: str) -> Iterator[IO[bytes]]:
    with click.open_file(name, "rb") as given, tempfile.TemporaryFile() as copy:
        if name != "-" and given.seekable():
            yield given
        else:
            shutil.copyfileobj(given, copy)
            copy.seek(0)
            yield copy


def with_progress(progress: Progress, stream: Any, name: str) -> IO[bytes]:
    size = stream.seek(0, 2)
    stream.seek(0)
    return progress.wrap_file(stream, size, description=printable(click.format_filename(Path(name).name)))


def _lines_of(report: Report, summary: Callable[[Report], str]) -> str:
    if "error" in report:
        headline, *lines = report["error"].splitlines()
        headline = f"refused. {headline}"
        lines = [line for line in lines if not line.startswith("Repair would")]
        if report.get("repairable"):
            lines.append("Repair would take it: add --repair.")
    else:
        headline = summary(report)
        lines = [f"warning: {warning}" for warning in report["warnings"]]
    return printable("\n  ".join([f"{click.format_filename(report['file'])}: {headline}", *lines]))
