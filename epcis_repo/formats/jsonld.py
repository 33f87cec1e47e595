"""Writes events as EPCIS 2.0 JSON-LD."""

from collections.abc import Callable, Iterable
from datetime import datetime
from decimal import Decimal
from typing import Any

import msgspec

from epcis_repo.model.events import (
    STANDARD_FIELDS,
    STANDARD_TYPES,
    XMLNS,
    XSI,
    Attribute,
    ErrorDeclaration,
    Event,
    Field,
    Location,
    Quantity,
    Reference,
    Shape,
)
from epcis_repo.model.query import QUERY_NAME
from epcis_repo.model.times import format_utc
from epcis_repo.model.values import parse_number
from epcis_repo.model.vocabulary import COMPONENT, DISPOSITION, ERROR_REASON, VOCABULARIES

CONTEXT = "https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld"
UNQUALIFIED = "urn:epcis-repo:unqualified:"  # JSON-LD needs a namespace where XML had none

Json = dict[str, Any]

_CBVMDA = "urn:epcglobal:cbv:mda"
# GS1's context protects these prefixes, so they cannot be bound again.
_PROTECTED = {"epcis", "cbv", "cbvmda", "gs1", "rdfs", "owl", "xsd", "dcterms", "id", "type", *STANDARD_FIELDS}
# Bound as a prefix, a URI scheme would change the meaning of every identifier that begins with it.
_PROTECTED |= {"urn", "http", "https", "geo", "ni", "mailto", "tel", "tag", "did", "data", "file", "ftp"}
_SENSOR_NUMBERS = {"value", "minValue", "maxValue", "meanValue", "sDev", "percRank", "percValue"}
_SENSOR_PREFIXES = ("gs1:", "https://gs1.org/voc/", "https://ref.gs1.org/voc/")
_encode = msgspec.json.Encoder(decimal_format="number").encode


def query_document(events: Iterable[Event], created: datetime) -> bytes:
    shared: dict[str, str] = {}
    event_list = [msgspec.Raw(_encode(_EventWriter(event).write(shared))) for event in events]
    return _encode(
        {
            "@context": [CONTEXT, shared] if shared else [CONTEXT],
            "type": "EPCISQueryDocument",
            "schemaVersion": "2.0",
            "creationDate": format_utc(created),
            "epcisBody": {"queryResults": {"queryName": QUERY_NAME, "resultsBody": {"eventList": event_list}}},
        }
    )


class _EventWriter:
    def __init__(self, event: Event) -> None:
        self._event = event
        self._bound: dict[str, str] = {}

    def write(self, shared: dict[str, str]) -> Json:
        """Adds the event's prefixes to `shared`. One that an earlier event bound otherwise stays in this event."""
        event = self._event
        namespace, _, name = event.type.rpartition("#")
        data: Json = {
            "type": event.type if event.type in STANDARD_TYPES else self._key(namespace, name),
            "eventTime": _time(event),
            "eventTimeZoneOffset": event.event_time_zone_offset,
        }
        if event.record_time:
            data["recordTime"] = format_utc(event.record_time)
        for name, attribute, write in _FIELDS:
            value = getattr(event, attribute)
            if value is not None and value != "":
                data[name] = write(self, name, value)
        if event.type == "QuantityEvent":  # 2.0 says the same with an ObjectEvent
            element = {"epcClass": data.pop("epcClass", ""), "quantity": data.pop("quantity")}
            data |= {"type": "ObjectEvent", "action": "OBSERVE", "epcList": [], "quantityList": [element]}
        self._add_reserved(data, event.reserved)
        self._add_extensions(data, event.extensions, event.attributes)
        own = {prefix: uri for prefix, uri in self._bound.items() if shared.setdefault(prefix, uri) != uri}
        return {"@context": own, **data} if own else data

    def _text(self, name: str, text: str) -> str:
        return text

    def _term(self, name: str, text: str) -> str:
        return VOCABULARIES[name].word(text)

    def _number(self, name: str, text: str) -> Decimal:
        return Decimal(text)

    def _epcs(self, name: str, epcs: tuple[str, ...]) -> list[str]:
        return list(dict.fromkeys(epcs))  # GS1's JSON Schema forbids a repeat

    def _quantities(self, name: str, elements: tuple[Quantity, ...]) -> list[Json]:
        return [
            _present(epcClass=e.epc_class, quantity=e.quantity and Decimal(e.quantity), uom=e.uom or None)
            for e in elements
        ]

    def _references(self, name: str, references: tuple[Reference, ...]) -> list[Json]:
        key, word = name.removesuffix("List"), VOCABULARIES[name].word
        return [
            {"type": word(entry.type), key: entry.value} if entry.type else {key: entry.value} for entry in references
        ]

    def _location(self, name: str, location: Location) -> Json:
        return self._add_extensions({"id": location.id}, location.extensions)

    def _error_declaration(self, name: str, declaration: ErrorDeclaration) -> Json:
        data = _present(
            declarationTime=declaration.declaration_time.text,
            reason=ERROR_REASON.word(declaration.reason) if declaration.reason else None,
            correctiveEventIDs=declaration.corrective_event_ids,
        )
        return self._add_extensions(data, declaration.extensions, declaration.attributes)

    def _ilmd(self, name: str, ilmd: Field) -> Json:
        return self._add_extensions({}, ilmd.children, ilmd.attributes)

    def _add_reserved(self, data: Json, fields: Iterable[Field]) -> None:
        """Lifts the 2.0 fields that travelled in 1.2's wrappers."""
        for field in fields:
            if field.name in ("baseExtension", "extension"):
                self._add_extensions(data, (), field.attributes)
                self._add_reserved(data, field.children)
            elif field.name == "sensorElementList":
                data[field.name] = [self._sensor_element(element) for element in field.children]
            elif field.name == "persistentDisposition":
                for change in field.children:
                    words = data.setdefault(field.name, {}).setdefault(change.name, [])
                    words.append(DISPOSITION.word(change.text.strip()))
            elif field.name == "certificationInfo":
                data[field.name] = field.text.strip()
            else:
                self._add_extensions(data, [field])

    def _sensor_element(self, element: Field) -> Json:
        data: Json = {}
        for part in element.children:
            if (part.namespace, part.name) == ("", "sensorMetadata"):
                data[part.name] = self._sensor_attributes(part)
            elif (part.namespace, part.name) == ("", "sensorReport"):
                data.setdefault(part.name, []).append(self._sensor_attributes(part))
            else:
                self._add_extensions(data, [part])
        return data

    def _sensor_attributes(self, part: Field) -> Json:
        data = {a.name: _sensor_value(a.name, a.value) for a in part.attributes if not a.namespace}
        return self._add_extensions(data, part.children, [a for a in part.attributes if a.namespace])

    def _add_extensions(self, data: Json, fields: Iterable[Field], attributes: Iterable[Attribute] = ()) -> Json:
        for attribute in self._shown(attributes):
            data[self._key(attribute.namespace, attribute.name)] = attribute.value
        for field in fields:
            _add(data, self._key(field.namespace, field.name), self._value(field))
        return data

    def _value(self, field: Field) -> str | Json:
        attributes = self._shown(field.attributes) if field.attributes else ()
        if not (attributes or field.children):
            return field.text
        data: Json = {f"@{self._key(a.namespace, a.name) if a.namespace else a.name}": a.value for a in attributes}
        if text := field.text + "".join([child.tail for child in field.children]):
            data["#text"] = text
        for child in field.children:
            _add(data, self._key(child.namespace, child.name) if child.namespace else child.name, self._value(child))
        return data

    def _shown(self, attributes: Iterable[Attribute]) -> list[Attribute]:
        """Leaves out what only XML needs, after binding the prefixes that values use."""
        shown = [attribute for attribute in attributes if attribute.namespace not in (XMLNS, XSI)]
        for attribute in attributes:
            if attribute.namespace == XMLNS and attribute.name not in _PROTECTED and attribute.name != "xs":
                self._bound.setdefault(attribute.name, attribute.value)
        return shown

    def _key(self, namespace: str, name: str) -> str:
        if not namespace:
            return UNQUALIFIED + name
        if namespace.removesuffix(":") == _CBVMDA:
            return f"cbvmda:{name}"
        wanted = prefix = (self._event.prefixes or {}).get(namespace) or "ns"
        number = 1
        while prefix in _PROTECTED or self._bound.setdefault(prefix, namespace) != namespace:
            number += 1
            prefix = f"{wanted}{number}"
        return f"{prefix}:{name}"


def _time(event: Event) -> str:
    """RFC 3339 has no hour 24."""
    text = event.event_time.text
    return format_utc(event.event_time.utc) if text[11:13] == "24" else text


def _present(**values: Any) -> Json:
    return {name: value for name, value in values.items() if value is not None}


def _add(data: Json, key: str, value: str | Json) -> None:
    if key not in data:
        data[key] = value
    elif isinstance(data[key], list):
        data[key].append(value)
    else:
        data[key] = [data[key], value]


def _sensor_value(name: str, text: str) -> Any:
    if name in _SENSOR_NUMBERS:
        try:
            return parse_number(text)
        except ValueError:
            return text
    if name == "booleanValue":
        return {"true": True, "1": True, "false": False, "0": False}.get(text.strip(), text)
    if name in ("type", "exception"):
        return next((text.removeprefix(prefix) for prefix in _SENSOR_PREFIXES if text.startswith(prefix)), text)
    return COMPONENT.word(text) if name == "component" else text


_WRITERS: dict[Shape, Callable[[_EventWriter, str, Any], Any]] = {
    Shape.TEXT: _EventWriter._text,
    Shape.TERM: _EventWriter._term,
    Shape.NUMBER: _EventWriter._number,
    Shape.EPCS: _EventWriter._epcs,
    Shape.QUANTITIES: _EventWriter._quantities,
    Shape.REFERENCES: _EventWriter._references,
    Shape.LOCATION: _EventWriter._location,
    Shape.ERROR_DECLARATION: _EventWriter._error_declaration,
    Shape.ILMD: _EventWriter._ilmd,
}
_FIELDS = [(name, attribute, _WRITERS[shape]) for name, attribute, shape in STANDARD_FIELDS.values()]
