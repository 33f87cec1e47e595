"""epcis-repo validate"""

import os
from pathlib import Path
from typing import Any

import click
import msgspec

from epcis_repo.cli.display import counted, progress_bar
from epcis_repo.cli.document_files import DocumentFile
from epcis_repo.cli.file_reports import Report, Reports, reporting, unreadable, with_progress
from epcis_repo.cli.options import files_argument, json_option, setting_options
from epcis_repo.model.errors import DocumentError, EpcisError
from epcis_repo.services.capture.parsing import load_schemas, options_of, read
from epcis_repo.settings import Settings


@click.command()
@files_argument
@setting_options("strict", "repair", "schema_dir", "max_document_mib", "max_document_events")
@json_option
def validate(files: tuple[str, ...], as_json: bool, **values: Any) -> None:
    """Judge EPCIS documents as capture would, with no server. A FILE may be a folder or a zip file."""
    options = options_of(Settings(**values))
    load_schemas(options.schema_dir)

    def examine(file: DocumentFile) -> Report:
        try:
            with file.open() as stream, progress_bar() as progress:
                parsed = read(with_progress(progress, stream, file.name), options, overflow=Path(os.devnull))
        except DocumentError as error:
            return {"error": str(error), "faults": msgspec.to_builtins(error.faults), "repairable": error.repairable}
        except EpcisError as error:
            return {"error": str(error)}
        except OSError as error:
            return unreadable(error)
        return {"events": parsed.capture.event_count, "warnings": parsed.warnings}

    with reporting(files, _summary, _totals, as_json=as_json) as reports:
        for file in reports.files.found:
            reports.add(file, examine(file))


def _summary(report: Report) -> str:
    return f"accepted, {counted(report['events'], 'event')}"


def _totals(reports: Reports) -> str:
    return f"{counted(reports.total('events'), 'event')} would be taken."
