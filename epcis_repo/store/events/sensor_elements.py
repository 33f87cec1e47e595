"""Sensor elements as subdocuments, with numbers as numbers and times as dates."""

from epcis_repo.model.events.event import METADATA, REPORT, SENSOR_NUMBERS, SENSOR_TIMES, SensorElement, SensorPart
from epcis_repo.model.times import parse_instant
from epcis_repo.store.events.extensions import (
    Document,
    Prefixes,
    read_attributes,
    read_fields,
    read_number,
    write_attributes,
    write_fields,
    write_number,
)

_STANDARD = frozenset(METADATA + REPORT)


def write_sensors(document: Document, name: str, elements: tuple[SensorElement, ...], prefixes: Prefixes) -> None:
    document[name] = []
    for element in elements:
        stored: Document = {"sensorReport": [_write_part(report, prefixes) for report in element.reports]}
        if element.metadata:
            stored["sensorMetadata"] = _write_part(element.metadata, prefixes)
        if element.extensions:
            stored["extensions"] = write_fields(element.extensions, prefixes)
        document[name].append(stored)


def _write_part(part: SensorPart, prefixes: Prefixes) -> Document:
    stored: Document = {}
    for name, text in part.values.items():
        if name in SENSOR_NUMBERS:
            write_number(stored, name, text, prefixes)
        elif name in SENSOR_TIMES:
            stored[name], stored[name + "Text"] = parse_instant(text).utc, text
        elif name == "booleanValue":
            stored[name], stored[name + "Text"] = text in ("true", "1"), text
        else:
            stored[name] = text
    if part.extensions:
        stored["extensions"] = write_fields(part.extensions, prefixes)
    if part.bindings:
        stored["bindings"] = write_attributes(part.bindings, prefixes)
    if part.text:
        stored["text"] = part.text
    return stored


def read_sensors(document: Document, name: str, prefixes: Prefixes) -> tuple[SensorElement, ...]:
    return tuple(
        SensorElement(
            _read_part(stored["sensorMetadata"], prefixes) if "sensorMetadata" in stored else None,
            tuple([_read_part(report, prefixes) for report in stored["sensorReport"]]),
            read_fields(stored.get("extensions", ()), prefixes),
        )
        for stored in document[name]
    )


def _read_part(stored: Document, prefixes: Prefixes) -> SensorPart:
    return SensorPart(
        {name: read_number(stored, name, prefixes) for name in stored if name in _STANDARD},
        read_fields(stored.get("extensions", ()), prefixes),
        read_attributes(stored.get("bindings", []), prefixes),
        stored.get("text", ""),
    )


def sensor_parts(document: Document) -> list[Document]:
    elements = document.get("sensorElementList", ())
    return [part for each in elements for part in (each.get("sensorMetadata", {}), *each["sensorReport"])]
