"""An event as its one embedded document. Where a date or a number would lose the sender's text, both are kept."""

from collections.abc import Callable
from datetime import UTC, datetime
from operator import itemgetter
from typing import Any

import zstandard

from epcis_repo.model.events.event import (
    STANDARD_FIELDS,
    ErrorDeclaration,
    Event,
    Location,
    Quantity,
    Reference,
    Shape,
    Syntax,
    standard_values,
)
from epcis_repo.model.identifiers.digital_link import HOST, canonical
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
from epcis_repo.store.events.lookup_keys import LINK, keys_for_event
from epcis_repo.store.events.sensor_elements import read_sensors, write_sensors

NOT_NEEDED_TO_READ = {"keys": 0, "eventTime": 0}
_KIND = itemgetter(1)  # of a key
_UNSTAMPED = datetime(1970, 1, 1, tzinfo=UTC)


def to_document(event: Event, stored_id: bytes) -> Document:
    prefixes = event.prefixes or {}
    document: Document = {
        "_id": stored_id,
        "recordTime": _UNSTAMPED,  # second, so that a commit finds it at a fixed place in the encoded bytes
        "eventType": event.type,
        "eventTime": event.event_time.utc,
        "eventTimeText": event.event_time.text,
        "eventTimeZoneOffset": event.event_time_zone_offset,
    }
    for name, write, value in zip(STANDARD_FIELDS, WRITERS, standard_values(event), strict=True):
        if value is None:
            continue
        if write is None:
            document[name] = value
        else:
            write(document, name, value, prefixes)
    _write_extras(document, event, prefixes)
    if event.reserved:
        document["reserved"] = write_fields(event.reserved, prefixes)
    if "#" in event.type and (namespace := event.type.rpartition("#")[0]) in prefixes:
        document["eventTypePrefix"] = prefixes[namespace]
    if event.syntax is not Syntax.XML_1:
        document["syntax"] = event.syntax.value
        document |= {name: text for name, text in (("json", event.json), ("context", event.context)) if text}
    if keys := keys_for_event(event):
        document["keys"] = keys
    return document


def with_json_packed(document: Document) -> Document:
    """For a JSON event that has no room for both its fields and its text."""
    fields = {name: value for name, value in document.items() if name != "json"}
    return fields | {"jsonPacked": zstandard.compress(document["json"].encode())}


def retyped_fields(stored: Document) -> Document:
    """The parts of a stored event in which release 0.1.0 took readings for positions, as they are written now."""
    suspects = [name for name, value in stored.items() if isinstance(value, list | dict) and _positions_in(value)]
    again = to_document(to_event(stored), stored["_id"]) if suspects else {}
    return {name: again[name] for name in suspects if _positions_in(again[name]) != _positions_in(stored[name])}


def _positions_in(value: object) -> int:
    if isinstance(value, dict):
        return 1 if value.get("type") == "Point" and "coordinates" in value else sum(map(_positions_in, value.values()))
    return sum(map(_positions_in, value)) if isinstance(value, list) else 0


def has_links(document: Document) -> bool:
    return document.get("readPoint", "").startswith(HOST) or LINK in map(_KIND, document.get("keys", ()))


def _write_identifier(document: Document, name: str, text: str) -> Document:
    """A Digital Link is stored in its canonical form, which queries compare."""
    document[name] = stored = canonical(text)
    if stored != text:
        document[name + "Text"] = text
    return document


def to_event(document: Document) -> Event:
    prefixes: Prefixes = {}
    values = {}
    for name, value in document.items():
        if name in _READERS:
            attribute, read = _READERS[name]
            values[attribute] = value if read is None else read(document, name, prefixes)
    if "eventTypePrefix" in document:
        prefixes[document["eventType"].rpartition("#")[0]] = document["eventTypePrefix"]
    return Event(event_time=parse_instant(document["eventTimeText"]), **values, prefixes=prefixes or None)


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
    extensions = document.get(name + "Extensions")
    return Location(
        document.get(name + "Text") or document[name], read_fields(extensions, prefixes) if extensions else ()
    )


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


# None where the value is stored as it is.
_Write = Callable[[Document, str, Any, Prefixes], None] | None
_Read = Callable[[Document, str, Prefixes], Any] | None

_BY_SHAPE: dict[Shape, tuple[_Write, _Read]] = {
    Shape.TEXT: (None, None),
    Shape.TERM: (None, None),
    Shape.EPCS: (None, lambda document, name, prefixes: tuple(document[name])),
    Shape.NUMBER: (write_number, read_number),
    Shape.QUANTITIES: (_write_quantities, _read_quantities),
    Shape.REFERENCES: (_write_references, _read_references),
    Shape.CHANGES: (_write_references, _read_references),
    Shape.URIS: (None, lambda document, name, prefixes: tuple(document[name])),
    Shape.SENSORS: (write_sensors, read_sensors),
    Shape.LOCATION: (_write_location, _read_location),
    Shape.ERROR_DECLARATION: (_write_declaration, _read_declaration),
    Shape.ILMD: (
        lambda document, name, ilmd, prefixes: document.update({name: write_field(ilmd, prefixes)}),
        lambda document, name, prefixes: read_field(document[name], prefixes),
    ),
}
WRITERS = [_BY_SHAPE[field.shape][0] for field in STANDARD_FIELDS.values()]
_READERS: dict[str, tuple[str, _Read]] = {
    "eventType": ("type", None),
    "recordTime": ("record_time", None),
    "syntax": ("syntax", lambda document, name, prefixes: Syntax(document[name])),
    "json": ("json", None),
    "jsonPacked": ("json", lambda document, name, prefixes: zstandard.decompress(document[name]).decode()),
    "context": ("context", None),
    "eventTimeZoneOffset": ("event_time_zone_offset", None),
    "attributes": ("attributes", lambda document, name, prefixes: read_attributes(document[name], prefixes)),
    "reserved": ("reserved", lambda document, name, prefixes: read_fields(document[name], prefixes)),
    "extensions": ("extensions", lambda document, name, prefixes: read_fields(document[name], prefixes)),
    **{name: (attribute, _BY_SHAPE[shape][1]) for name, attribute, shape in STANDARD_FIELDS.values()},
}
