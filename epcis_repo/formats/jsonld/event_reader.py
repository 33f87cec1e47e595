"""Reads one schema-valid JSON event into the model."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from epcis_repo.formats.base_reader import with_name
from epcis_repo.formats.jsonld.contexts import Json, prefixes_of, split_key
from epcis_repo.model.events.cbv import DISPOSITION, ERROR_REASON, SENSOR_TERMS, VOCABULARIES
from epcis_repo.model.events.event import (
    METADATA,
    REPORT,
    STANDARD_FIELDS,
    STANDARD_TYPES,
    XMLNS,
    XSD,
    XSI,
    Attribute,
    ErrorDeclaration,
    Event,
    Field,
    Location,
    Quantity,
    Reference,
    SensorElement,
    SensorPart,
    Shape,
    Syntax,
)
from epcis_repo.model.times import parse_instant

MAX_DEPTH = 200  # XML parsers stop at 256, and the event must be readable as XML too
TYPE_ATTRIBUTES = {
    kind: (Attribute(XMLNS, "xsd", XSD), Attribute(XSI, "type", f"xsd:{name}"))
    for kind, name in ((bool, "boolean"), (int, "integer"), (float, "double"))
}
_NOT_FIELDS = frozenset(("@context", "type", "eventTime", "eventTimeZoneOffset", "recordTime"))
_METADATA, _REPORT = frozenset(METADATA), frozenset(REPORT)


class JsonFieldReader:
    """Reads users' own keys as fields, for queries and for XML. A list becomes repeated fields."""

    def __init__(self, scope: Mapping[str, str]) -> None:
        self.scope = scope
        self.prefixes: dict[str, str] = {}
        self._spelled_out = 0

    def others(self, data: Json, *standard: str) -> tuple[Field, ...]:
        return tuple(
            [f for key, value in data.items() if key not in standard for f in self.fields(key, value, self.scope)]
        )

    def fields(self, key: str, value: Any, scope: Mapping[str, str], depth: int = 0) -> Iterator[Field]:
        if depth > MAX_DEPTH:
            raise ValueError(f"an extension is nested more than {MAX_DEPTH} deep")
        if type(value) is list:
            for item in value:
                yield from self.fields(key, item, scope, depth + 1)
            return
        if type(value) is dict:
            bound = {name[7:]: uri for name, uri in value.items() if name.startswith("@xmlns:") and type(uri) is str}
            scope = {**scope, **prefixes_of(value.get("@context")), **bound}
        yield self.field(*self._name(key, scope), value, scope, depth)

    def field(self, namespace: str, name: str, value: Any, scope: Mapping[str, str], depth: int = 0) -> Field:
        if type(value) is str:
            return Field(namespace, name, value)
        if type(value) is not dict:
            if value is None:
                return Field(namespace, name)
            self.prefixes[XSI] = "xsi"
            return Field(namespace, name, _written(value), TYPE_ATTRIBUTES[type(value)])
        text, attributes, children = "", {}, list[Field]()
        for key, inner in value.items():
            plain = not isinstance(inner, dict | list)
            if key in ("#text", "@value") and plain:
                text = "" if inner is None else _written(inner)
            elif key.startswith("@") and plain:
                if not key.startswith(("@xmlns", "@context")):
                    attributes[self._name(key[1:], {**scope, "": ""})] = _written(inner)
            elif key != "@context":
                children += self.fields(key, inner, scope, depth + 1)
        return Field(namespace, name, text, tuple(Attribute(*key, v) for key, v in attributes.items()), tuple(children))

    def _name(self, key: str, scope: Mapping[str, str]) -> tuple[str, str]:
        namespace, name, prefix = split_key(key, scope)
        self._spelled_out = with_name(self._spelled_out, namespace)
        if prefix:
            self.prefixes.setdefault(namespace, prefix)
        return namespace, name


class JsonEventReader(JsonFieldReader):
    """Turns a valid JSON event into the model."""

    def read(self, data: Json, text: str, context: str | None) -> Event:
        """Raises ValueError for what the schema lets pass and the model cannot hold."""
        kind, readers = data["type"], _READERS
        values: dict[str, Any] = {}
        extensions: list[Field] = []
        if kind not in STANDARD_TYPES:
            kind, readers = "#".join(self._name(kind, self.scope)), {"eventID": _READERS["eventID"]}
        for key, value in data.items():
            if reader := readers.get(key):
                values[reader[0]] = value if reader[1] is None else reader[1](self, key, value)
            elif key in _NOT_FIELDS:
                continue
            elif type(value) is str:
                extensions.append(Field(*self._name(key, self.scope), value))
            else:
                extensions += self.fields(key, value, self.scope)
        return Event(
            kind,
            parse_instant(data["eventTime"].upper()),
            data["eventTimeZoneOffset"],
            **values,
            extensions=tuple(extensions),
            prefixes=self.prefixes or None,
            syntax=Syntax.JSON,
            json=text,
            context=context,
        )

    def _quantities(self, name: str, elements: list[Json]) -> tuple[Quantity, ...]:
        return tuple(
            [
                Quantity(e["epcClass"], _written(e["quantity"]) if "quantity" in e else None, e.get("uom"))
                for e in elements
            ]
        )

    def _references(self, name: str, entries: list[Json]) -> tuple[Reference, ...]:
        key, urn = name.removesuffix("List"), VOCABULARIES[name].from_word
        return tuple([Reference(urn(each["type"]) if "type" in each else None, each[key]) for each in entries])

    def _changes(self, name: str, changes: Json) -> tuple[Reference, ...]:
        return tuple(
            Reference(kind, DISPOSITION.from_word(word)) for kind in ("unset", "set") for word in changes.get(kind, ())
        )

    def _location(self, name: str, location: Json) -> Location:
        return Location(location["id"], self.others(location, "id") if len(location) > 1 else ())

    def _error_declaration(self, name: str, declaration: Json) -> ErrorDeclaration:
        return ErrorDeclaration(
            parse_instant(declaration["declarationTime"].upper()),
            ERROR_REASON.from_word(declaration["reason"]) if "reason" in declaration else None,
            tuple(declaration["correctiveEventIDs"]) if "correctiveEventIDs" in declaration else None,
            extensions=self.others(declaration, "declarationTime", "reason", "correctiveEventIDs"),
        )

    def _sensors(self, name: str, elements: list[Json]) -> tuple[SensorElement, ...]:
        return tuple(
            SensorElement(
                self._sensor_part(each["sensorMetadata"], _METADATA) if "sensorMetadata" in each else None,
                tuple([self._sensor_part(report, _REPORT) for report in each["sensorReport"]]),
                self.others(each, "sensorMetadata", "sensorReport"),
            )
            for each in elements
        )

    def _sensor_part(self, part: Json, standard: frozenset[str]) -> SensorPart:
        values = {name: _written(value) for name, value in part.items() if name in standard}
        for name in values.keys() & SENSOR_TERMS.keys():
            values[name] = SENSOR_TERMS[name].from_word(values[name])
        for name in values.keys() & {"time", "startTime", "endTime"}:
            values[name] = parse_instant(values[name].upper()).text
        return SensorPart(values, self.others(part, *values) if len(part) > len(values) else ())


def _written(value: Any) -> str:
    return value if type(value) is str else str(value).lower()


_BY_SHAPE: dict[Shape, Callable[[JsonEventReader, str, Any], Any] | None] = {
    Shape.TEXT: None,
    Shape.NUMBER: None,
    Shape.TERM: lambda _, name, word: VOCABULARIES[name].from_word(word),
    Shape.EPCS: lambda _, name, epcs: tuple(epcs),
    Shape.URIS: lambda _, name, uris: (uris,) if isinstance(uris, str) else tuple(uris),
    Shape.ILMD: lambda reader, name, ilmd: Field("", name, children=reader.others(ilmd)),
    Shape.QUANTITIES: JsonEventReader._quantities,
    Shape.REFERENCES: JsonEventReader._references,
    Shape.CHANGES: JsonEventReader._changes,
    Shape.LOCATION: JsonEventReader._location,
    Shape.ERROR_DECLARATION: JsonEventReader._error_declaration,
    Shape.SENSORS: JsonEventReader._sensors,
}
_READERS = {name: (attribute, _BY_SHAPE[shape]) for name, attribute, shape in STANDARD_FIELDS.values()}
