"""An event as its one embedded document. Where a date or a number would lose the sender's text, both are kept."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import msgspec
import zstandard

from epcis_repo.model.events.event import (
    STANDARD_FIELDS,
    ErrorDeclaration,
    Event,
    Field,
    Location,
    Quantity,
    Reference,
    Shape,
    Syntax,
    standard_values,
)
from epcis_repo.model.identifiers.digital_link import canonical
from epcis_repo.model.times import parse_instant
from epcis_repo.store.events.extensions import (
    Document,
    Prefixes,
    read_attributes,
    read_field,
    read_fields,
    read_number,
    write_attributes,
    write_field,
    write_fields,
    write_number,
)
from epcis_repo.store.events.ids import time_key
from epcis_repo.store.events.sensor_elements import read_sensors, write_sensors

NOT_NEEDED_TO_READ = {"keys": 0, "eventTime": 0}
_XML_1 = Syntax.XML_1
_BESIDE_A_LOCATION = {name: (f"{name}Text", f"{name}Extensions") for name in ("readPoint", "bizLocation")}
_UNSTAMPED = datetime(1970, 1, 1, tzinfo=UTC)


def to_document(event: Event, stored_id: bytes) -> Document:
    """Without its keys."""
    prefixes = event.prefixes or {}
    document: Document = {
        "_id": stored_id,
        "recordTime": _UNSTAMPED,  # second, so that a commit finds it at a fixed place in the encoded bytes
        "eventType": event.type,
        "eventTime": event.event_time.utc,
        "eventTimeText": event.event_time.text,
        "eventTimeZoneOffset": event.event_time_zone_offset,
    }
    for number, value in enumerate(standard_values(event)):
        if value is not None:
            name, write = _WRITERS[number]
            if write is None:
                document[name] = value
            else:
                write(document, name, value, prefixes)
    _write_extras(document, event, prefixes)
    if event.reserved:
        document["reserved"] = write_fields(event.reserved, prefixes)
    if "#" in event.type:
        _write_type_prefix(document, prefixes)
    if event.syntax is not _XML_1:
        document["syntax"] = event.syntax.value
        if event.remainder:
            document["remainder"] = event.remainder
        if event.context:
            document["context"] = event.context
    return document


def _write_type_prefix(document: Document, prefixes: Prefixes) -> None:
    namespace = document["eventType"].rpartition("#")[0]
    if namespace in prefixes:
        document["eventTypePrefix"] = prefixes[namespace]


def with_remainder_packed(document: Document) -> Document:
    """For a JSON event that has no room otherwise."""
    fields = {name: value for name, value in document.items() if name != "remainder"}
    return fields | {"remainderPacked": zstandard.compress(document["remainder"].encode())}


def _write_identifier(document: Document, name: str, text: str) -> Document:
    """A Digital Link is stored in its canonical form, which queries compare."""
    document[name] = stored = canonical(text)
    if stored != text:
        document[name + "Text"] = text
    return document


def to_event(document: Document) -> Event:
    """The library takes over the fields that are stored as they are."""
    prefixes: Prefixes = {}
    members = document.copy()
    for name in filter(_READERS.__contains__, document):
        members[name] = _READERS[name](document, name, prefixes)
    if "eventTypePrefix" in document:
        prefixes[document["eventType"].rpartition("#")[0]] = document["eventTypePrefix"]
    if "remainderPacked" in document:
        members["remainder"] = zstandard.decompress(document["remainderPacked"]).decode()
    members["type"] = document["eventType"]
    members["eventTime"] = parse_instant(document["eventTimeText"])
    members["prefixes"] = prefixes or None
    return msgspec.convert(members, Event)


def _write_extras(document: Document, owner: Event | ErrorDeclaration, prefixes: Prefixes) -> None:
    if owner.attributes:
        document["attributes"] = write_attributes(owner.attributes, prefixes)
    if owner.extensions:
        document["extensions"] = write_fields(owner.extensions, prefixes)


def _write_quantities(document: Document, name: str, elements: tuple[Quantity, ...], prefixes: Prefixes) -> None:
    document[name] = []
    for element in elements:
        entry = {"epcClass": element.epc_class}
        if element.quantity is not None:
            write_number(entry, "quantity", element.quantity, prefixes)
        if element.uom is not None:
            entry["uom"] = element.uom
        document[name].append(entry)


def _read_quantities(document: Document, name: str, prefixes: Prefixes) -> tuple[Quantity, ...]:
    return tuple(
        Quantity(e["epcClass"], read_number(e, "quantity", prefixes) if "quantity" in e else None, e.get("uom"))
        for e in document[name]
    )


def _write_references(document: Document, name: str, references: tuple[Reference, ...], prefixes: Prefixes) -> None:
    document[name] = [_write_identifier({"type": entry.type}, "value", entry.value) for entry in references]


def _read_references(document: Document, name: str, prefixes: Prefixes) -> tuple[Reference, ...]:
    return tuple([Reference(entry["type"], entry.get("valueText", entry["value"])) for entry in document[name]])


def _write_location(document: Document, name: str, location: Location, prefixes: Prefixes) -> None:
    _write_identifier(document, name, location.id)
    if location.extensions:
        document[name + "Extensions"] = write_fields(location.extensions, prefixes)


def _read_location(document: Document, name: str, prefixes: Prefixes) -> Location:
    text_name, extensions_name = _BESIDE_A_LOCATION[name]
    identifier = document.get(text_name) or document[name]
    if extensions_name in document:
        return Location(identifier, read_fields(document[extensions_name], prefixes))
    return Location(identifier)


def _write_declaration(document: Document, name: str, declaration: ErrorDeclaration, prefixes: Prefixes) -> None:
    document[name] = {
        "declarationTime": declaration.declaration_time.utc,
        "declarationTimeText": declaration.declaration_time.text,
        "declarationTimeKey": time_key(declaration.declaration_time),
        "reason": declaration.reason,
        "correctiveEventIDs": declaration.corrective_event_ids,
        **({"places": declaration.places} if declaration.places else {}),
    }
    _write_extras(document[name], declaration, prefixes)


def _read_declaration(document: Document, name: str, prefixes: Prefixes) -> ErrorDeclaration:
    stored = document[name]
    return ErrorDeclaration(
        parse_instant(stored["declarationTimeText"]),
        stored["reason"],
        None if stored["correctiveEventIDs"] is None else tuple(stored["correctiveEventIDs"]),
        read_attributes(stored.get("attributes", []), prefixes),
        read_fields(stored.get("extensions", []), prefixes),
        tuple(stored.get("places", ())),
    )


def _write_ilmd(document: Document, name: str, ilmd: Field, prefixes: Prefixes) -> None:
    document[name] = write_field(ilmd, prefixes)


_Write = Callable[[Document, str, Any, Prefixes], None]
_Read = Callable[[Document, str, Prefixes], Any]

# A value of any other shape is stored as it is.
_BY_SHAPE: dict[Shape, tuple[_Write, _Read]] = {
    Shape.NUMBER: (write_number, read_number),
    Shape.QUANTITIES: (_write_quantities, _read_quantities),
    Shape.REFERENCES: (_write_references, _read_references),
    Shape.CHANGES: (_write_references, _read_references),
    Shape.SENSORS: (write_sensors, read_sensors),
    Shape.LOCATION: (_write_location, _read_location),
    Shape.ERROR_DECLARATION: (_write_declaration, _read_declaration),
    Shape.ILMD: (_write_ilmd, lambda document, name, prefixes: read_field(document[name], prefixes)),
}
_WRITERS = [(name, _BY_SHAPE.get(shape, [None])[0]) for name, _, shape in STANDARD_FIELDS.values()]
_READERS: dict[str, _Read] = {
    "attributes": lambda document, name, prefixes: read_attributes(document[name], prefixes),
    "reserved": lambda document, name, prefixes: read_fields(document[name], prefixes),
    "extensions": lambda document, name, prefixes: read_fields(document[name], prefixes),
    **{name: _BY_SHAPE[shape][1] for name, _, shape in STANDARD_FIELDS.values() if shape in _BY_SHAPE},
}
