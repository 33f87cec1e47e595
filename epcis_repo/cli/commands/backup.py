"""epcis-repo export and restore"""

import json
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO

import click

from epcis_repo.cli.client import Json
from epcis_repo.cli.database import chosen_tenants, on_deployment, tenant_option
from epcis_repo.cli.display import counted, counting
from epcis_repo.cli.file_reports import seekable
from epcis_repo.cli.options import json_option, parse_time_option, setting_options
from epcis_repo.model.times import format_utc
from epcis_repo.operations.backup.export import Export, header_of
from epcis_repo.operations.backup.restore import restore_export
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.deployment import Deployment


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True))
@click.option("--since", metavar="FILE|TIME", help="Only what came after this earlier export, or this watermark.")
@tenant_option
@json_option
@on_deployment()
async def export(deployment: Deployment, file: str, since: str | None, tenant: str | None, as_json: bool) -> None:
    """Write a backup, while servers go on working. FILE may be - for standard output."""
    tenants, start = await chosen_tenants(deployment, tenant), _start(since)
    with _written_whole(file) as output, counting("Exporting") as advance:
        work = Export(deployment, output, advance)
        watermark, counts = await work.write(tenants, start), work.counts
    sentence = f"Exported {_summary(counts)}, up to the watermark {format_utc(watermark)}."
    click.echo(json.dumps({"watermark": format_utc(watermark), **counts}) if as_json else sentence, err=file == "-")
    if work.damaged:
        raise click.ClickException(f"These media files are damaged, and were left out: {', '.join(work.damaged)}.")


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True))
@setting_options("manual_placement")
@json_option
@on_deployment(may_be_new=True)
async def restore(deployment: Deployment, file: str, manual_placement: bool, as_json: bool) -> None:
    """Read a backup into an empty database, or onto the backup before it. Run it again to resume it."""
    with seekable(file) as source, counting("Restoring") as advance:
        counts = await restore_export(deployment, source, advance, spread=not manual_placement)
        source.seek(0)
        if header_of(source)["hasKeys"] and not await (await deployment.repository()).api_key_store.tenants():
            click.echo(
                "warning: the exported tenants had no keys, so this repository is open until you make one.", err=True
            )
    click.echo(json.dumps(counts) if as_json else f"Restored {_summary(counts)}.")


def _start(since: str | None) -> Json | datetime:
    if since and Path(since).is_file():
        with Path(since).open("rb") as earlier:
            return header_of(earlier)
    return parse_time_option(since, "--since", "It is no file either.").utc if since else BEGINNING


@contextmanager
def _written_whole(name: str) -> Iterator[IO[bytes]]:
    """The file gets its name only once it is whole and on the disk. It holds secrets, so only its owner can read it."""
    path = Path(name)
    if name == "-":
        if sys.stdout.isatty():
            raise click.UsageError("An export is binary. Name a file, or redirect standard output.")
        yield sys.stdout.buffer
        return
    if path.exists() or not path.parent.is_dir():
        raise click.ClickException(f"{path} exists already." if path.exists() else f"There is no folder {path.parent}.")
    with NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.", delete=False) as file:
        try:
            yield file
            file.flush()
            os.fsync(file.fileno())
            Path(file.name).replace(path)
        finally:
            Path(file.name).unlink(missing_ok=True)


def _summary(counts: Counter[str]) -> str:
    events = counted(counts["events"], "event")
    captures = counted(counts["captures"], "capture")
    return f"{events} of {captures}, and {counted(counts['media'], 'media file')}"
