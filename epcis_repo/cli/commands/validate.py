"""epcis-repo validate"""

import os
from pathlib import Path
from typing import IO, Any

import click
import msgspec

from epcis_repo.cli.display import counted
from epcis_repo.cli.file_reports import Report, report_on
from epcis_repo.cli.options import files_argument, json_option, setting_options
from epcis_repo.model.errors import DocumentError, EpcisError
from epcis_repo.services.capture.parsing import load_schemas, options_of, read
from epcis_repo.settings import Settings


@click.command()
@files_argument
@setting_options("strict", "repair", "schema_dir", "max_document_mib", "max_document_events")
@json_option
def validate(files: tuple[str, ...], as_json: bool, **values: Any) -> None:
    """Judge EPCIS documents as capture would, with no server."""
    options = options_of(Settings(**values))
    load_schemas(options.schema_dir)

    def examine(stream: IO[bytes]) -> Report:
        try:
            parsed = read(stream, options, overflow=Path(os.devnull))
        except DocumentError as error:
            return {"error": str(error), "faults": msgspec.to_builtins(error.faults), "repairable": error.repairable}
        except EpcisError as error:
            return {"error": str(error)}
        return {"events": parsed.capture.event_count, "warnings": parsed.warnings}

    report_on(files, examine, lambda report: f"accepted, {counted(report['events'], 'event')}", as_json=as_json)
