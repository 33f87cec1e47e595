"""A document's way from bytes to a capture that is ready to commit. It needs no database, and runs in a worker."""

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO

from epcis_repo.formats.base_reader import Options, Tolerance
from epcis_repo.formats.documents import begins_as_xml_or_json, open_reader
from epcis_repo.formats.jsonld.documents import with_event_id
from epcis_repo.formats.jsonld.validator import JsonValidator
from epcis_repo.formats.xml.layout import EDITIONS
from epcis_repo.formats.xml.schemas import capture_schema
from epcis_repo.model.errors import DocumentError, UnsupportedMediaTypeError
from epcis_repo.model.events.event import Event, Syntax
from epcis_repo.model.events.event_hash import hash_id
from epcis_repo.model.events.withdrawals import Marks
from epcis_repo.model.findings import Finding
from epcis_repo.model.master_data.elements import Element
from epcis_repo.settings import MIB, Settings
from epcis_repo.store.commit.encoding import CaptureEncoder, EncodedCapture
from epcis_repo.store.events.business_keys import DEFAULT_RULES, KeyRules

_GROWTH = 8  # stored events may take this many times the limit on a document


@dataclass(frozen=True)
class Parsed:
    """A document that has been read, and is ready to commit."""

    capture: EncodedCapture
    syntax: Syntax
    master_data: list[Element]
    warnings: tuple[str, ...]
    errors: tuple[str, ...]  # of the events that were left out
    only_event: Event | None
    declarations: dict[Marks, Finding]  # each with its place in the document


def options_of(settings: Settings, repair: bool | None = None, proceed: bool = False) -> Options:
    """`repair`, where given, overrules the setting."""
    tolerance = Tolerance.of(strict=settings.strict, repair=settings.repair if repair is None else repair)
    return Options(
        tolerance, settings.max_document_mib * MIB, settings.schema_dir, proceed, settings.max_document_events
    )


def load_schemas(schema_dir: Path | None) -> None:
    for edition in EDITIONS.values():
        capture_schema(edition.version, schema_dir)
    JsonValidator(schema_dir)


def read_upload(upload: bytes | Path, options: Options, rules: KeyRules = DEFAULT_RULES) -> Parsed:
    if isinstance(upload, bytes):
        return _read_unless_foreign(BytesIO(upload), options, None, rules)
    overflow = upload.with_name("batches")
    overflow.write_bytes(b"")
    with upload.open("rb") as stream:
        return _read_unless_foreign(stream, options, overflow, rules)


def _read_unless_foreign(stream: IO[bytes], options: Options, overflow: Path | None, rules: KeyRules) -> Parsed:
    """A body is in another syntax, and not just faulty, if both its sender and its first character say so."""
    try:
        return read(stream, options, overflow, rules)
    except DocumentError as error:
        if options.other_type and not begins_as_xml_or_json(stream, options):
            raise UnsupportedMediaTypeError(f"The body is {options.other_type}. Send XML or JSON.\n{error}") from None
        raise


def read(stream: IO[bytes], options: Options, overflow: Path | None = None, rules: KeyRules = DEFAULT_RULES) -> Parsed:
    reader = open_reader(stream, options)
    encoder = CaptureEncoder(overflow, rules)
    event, declarations = None, {}
    for run in filter(None, reader.runs()):
        events = [each for each, _ in run]
        if reader.syntax is not Syntax.XML_1:
            events = [each if each.event_id else with_event_id(each, hash_id(each)) for each in events]
        encoder.add(events, [place for _, place in run], _GROWTH * options.max_bytes)
        declarations.update({Marks.of(each): place for each, place in run if each.error_declaration})
        event = events[-1]
    capture, findings = encoder.finish(reader.envelope), reader.findings
    errors = list(map(str, findings.faults))
    if findings.fault_count > len(errors):
        errors.append(f"{findings.fault_count - len(errors):,} more faults are not listed")
    only_event = event if capture.event_count == 1 else None
    return Parsed(
        capture, reader.syntax, reader.master_data, tuple(findings.warnings), tuple(errors), only_event, declarations
    )
