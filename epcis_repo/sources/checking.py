"""Refuses a source's settings unless every event that they could make would be valid."""

import re
from collections.abc import Iterator

from epcis_repo.model.errors import ValidationError
from epcis_repo.model.events.cbv import BIZ_STEP, DISPOSITION, MEASUREMENT, Vocabulary
from epcis_repo.model.identifiers.epc_patterns import check_identifier, matcher
from epcis_repo.model.identifiers.uris import as_uri
from epcis_repo.model.messages import quoted, suggestion
from epcis_repo.model.readings import type_name
from epcis_repo.model.sensors.units import check_unit
from epcis_repo.sources.formats.paths import list_of_rows
from epcis_repo.sources.model import Meaning, Measure, Source, zone_named

_PLACES_OF_VALUES = {"table": ("columns", "column"), "json": ("paths", "path")}
_EXAMPLE = "urn:epc:id:sgln:9520001.00001.1"


def check_source(source: Source) -> None:
    faults = list(_faults_of(source))
    if faults:
        raise ValidationError(" ".join(faults))


def _faults_of(source: Source) -> Iterator[str]:
    yield from _faults_of_meaning(source, "")
    for antenna, meaning in source.antennas.items():
        yield from _faults_of_meaning(meaning, f"antennas.{antenna}.")
    yield from _unless_a_uri("deviceID", source.device_id, "urn:epc:id:giai:9520001.FRIDGE")
    has_device = source.device_id or source.value_names.device_id or any(x.device_id for x in source.readings)
    if not (source.read_point or source.biz_location or source.antennas or has_device):
        yield "Say where the device is, with readPoint, bizLocation or antennas, or which it is, with deviceID."
    yield from _faults_of_values(source)
    yield from _faults_of_reading(source)


def _faults_of_meaning(meaning: Meaning, start: str) -> Iterator[str]:
    yield from _unless_a_uri(f"{start}readPoint", meaning.read_point, _EXAMPLE)
    yield from _unless_a_uri(f"{start}bizLocation", meaning.biz_location, _EXAMPLE)
    yield from _unless_a_term(f"{start}bizStep", meaning.biz_step, BIZ_STEP)
    yield from _unless_a_term(f"{start}disposition", meaning.disposition, DISPOSITION)


def _faults_of_values(source: Source) -> Iterator[str]:
    for kind, (several, _) in _PLACES_OF_VALUES.items():
        if getattr(source, several) and source.format != kind:
            yield f"Only the format {kind} has {several}."
    if source.use_arrival_time and (source.format != "json" or source.value_names.time):
        yield "useArrivalTime is for the format json, in place of paths.time."
    if source.format not in _PLACES_OF_VALUES:
        if source.readings:
            yield "Only the formats table and json have readings."
        return
    several, one = _PLACES_OF_VALUES[source.format]
    if not (source.value_names.time or source.use_arrival_time):
        yield f"Give {several}.time, the {one} of the time."
    if not (source.value_names.epc or source.readings):
        yield f"Give {several}.epc for what was scanned, or readings for what was measured."
    try:
        if source.format == "json":
            list_of_rows(source)
    except ValueError as error:
        yield f"paths: {error}."
    for number, measure in enumerate(source.readings):
        if not getattr(measure, one) or (measure.column and measure.path):
            yield f"readings[{number}] needs a {one}, and nothing else that says where its value is."
        yield from _faults_of_measure(measure, f"readings[{number}].")


def _faults_of_measure(measure: Measure, start: str) -> Iterator[str]:
    yield from _unless_a_term(f"{start}type", measure.type, MEASUREMENT)
    yield from _unless_a_uri(f"{start}deviceID", measure.device_id, "urn:epc:id:giai:9520001.PROBE2")
    if type_name(measure.type) == "Temperature" and not measure.uom:
        yield f"Give {start}uom: CEL, FAH or KEL."
    try:
        check_unit(measure.uom)
    except ValueError as error:
        yield f"{start}uom: {error}."


def _faults_of_reading(source: Source) -> Iterator[str]:
    for pattern in source.patterns:
        try:
            matcher(check_identifier(pattern))
        except ValueError as error:
            yield f"patterns: {error}."
    try:
        zone_named(source.time_zone or "UTC")
    except ValueError:
        yield f"timeZone: {quoted(source.time_zone or '')} is not a zone such as Europe/Berlin, or an offset."
    try:
        "a".encode(source.encoding or "utf-8")
    except (LookupError, ValueError):
        yield f"encoding: {quoted(source.encoding or '')} is not an encoding such as windows-1252."


def _unless_a_uri(name: str, value: str | None, example: str) -> Iterator[str]:
    if value is None:
        return
    try:
        if as_uri(value) != value or not re.match(r"[A-Za-z][\w+.-]*:", value):
            raise ValueError(f"{quoted(value)} is not a URI such as {example}")
        check_identifier(value)
    except ValueError as error:
        yield f"{name}: {error}."


def _unless_a_term(name: str, value: str | None, vocabulary: Vocabulary) -> Iterator[str]:
    if value is not None and not vocabulary.knows(value) and (":" not in value or as_uri(value) != value):
        hint = suggestion(value, vocabulary.words)
        yield f"{name}: {quoted(value)} is neither one of the standard's words nor a URI.{hint}"
