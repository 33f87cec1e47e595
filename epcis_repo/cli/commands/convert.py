"""epcis-repo convert"""

import sys
import tempfile
from pathlib import Path
from shutil import copyfileobj
from typing import Any

import click

from epcis_repo.cli.display import printable, progress_bar
from epcis_repo.cli.file_reports import seekable, with_progress
from epcis_repo.cli.options import setting_options
from epcis_repo.formats.documents import Rendering
from epcis_repo.model.errors import DocumentError
from epcis_repo.model.events.event import Syntax
from epcis_repo.services.capture.convert import convert_document
from epcis_repo.services.capture.parsing import options_of
from epcis_repo.settings import Settings


@click.command()
@click.argument("file", type=click.Path(allow_dash=True))
@click.option(
    "--to", required=True, type=click.Choice([each.value for each in Syntax]), help="json, xml-2.0 or xml-1.2."
)
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Write this file, not standard output.")
@click.option("--hash-ids", is_flag=True, help="Give each event that has no eventID its CBV hash ID.")
@setting_options("strict", "repair", "schema_dir", "max_document_mib", "max_document_events")
def convert(file: str, to: str, out: Path | None, hash_ids: bool, **values: Any) -> None:
    """Turn an EPCIS document into another syntax, with no server."""
    with tempfile.TemporaryFile() as result:  # so that --out may be the file itself
        try:
            with seekable(file) as stream, progress_bar() as progress:
                source = with_progress(progress, stream, file)
                options, rendering = options_of(Settings(**values)), Rendering(Syntax(to))
                warnings = convert_document(source, result, options, rendering, hash_ids=hash_ids)
        except DocumentError as error:
            hint = "\nRepair would take it: add --repair." if error.repairable else ""
            raise click.ClickException(printable(f"{error}{hint}")) from None
        result.seek(0)
        if out:
            with out.open("wb") as target:
                copyfileobj(result, target)
        else:
            copyfileobj(result, sys.stdout.buffer)
    for warning in warnings:
        click.echo(printable(f"warning: {warning}"), err=True)
