"""Writes an event that was captured in XML as valid JSON-LD. docs/conformance.md lists what that changes."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

from epcis_repo.formats.jsonld.contexts import Json
from epcis_repo.formats.jsonld.field_writer import JsonFieldWriter
from epcis_repo.formats.to_epcis2 import as_object_event, before_midnight, unwrapped
from epcis_repo.model.events.cbv import DISPOSITION, ERROR_REASON, SENSOR_TERMS, VOCABULARIES
from epcis_repo.model.events.content_rules import has_sides
from epcis_repo.model.events.event import (
    SENSOR_NUMBERS,
    SENSOR_TIMES,
    STANDARD_FIELDS,
    STANDARD_TYPES,
    ErrorDeclaration,
    Event,
    Field,
    Location,
    Quantity,
    Reference,
    SensorElement,
    SensorPart,
    Shape,
    quantity_lists_of,
    standard_values,
)
from epcis_repo.model.events.extension_values import exact_number
from epcis_repo.model.identifiers.uris import as_uri, as_uris
from epcis_repo.model.loose_times import exact_offset, offset_in
from epcis_repo.model.readings import UNSPECIFIED
from epcis_repo.model.times import is_offset

_place_as_uri = lru_cache(maxsize=4096)(as_uri)
_UNIT_CODE = re.compile("[A-Z0-9]{2,3}").fullmatch


class JsonEventWriter(JsonFieldWriter):
    """Writes events as JSON, one after the other."""

    def write(self, event: Event) -> Json:
        """`with_context` then gives the prefixes that it needs."""
        self.begin(event.prefixes)
        if event.type == "QuantityEvent":
            event = as_object_event(event)
        time, offset = before_midnight(event.event_time).text, event.event_time_zone_offset
        if not is_offset(offset):
            offset = exact_offset(offset) or offset_in(time) or "+00:00"
        data: Json = {"type": event.type, "eventTime": time, "eventTimeZoneOffset": offset}
        for number, value in enumerate(standard_values(event)):
            if value is not None and value != "":
                name, write_alone, write = _FIELDS[number]
                data[name] = write_alone(value) if write_alone else write(self, value)
        if not _fit(data, event):
            data["type"] = f"epcis:{event.type}"
        if event.type not in STANDARD_TYPES:
            namespace, _, name = event.type.rpartition("#")
            data["type"] = self.key(namespace, name)
        for wrapper in event.reserved:
            self.add(data, unwrapped([wrapper]), wrapper.attributes if wrapper.name.endswith("xtension") else ())
        return self.add(data, event.extensions, event.attributes)

    def _location(self, location: Location) -> Json:
        data = {"id": _place_as_uri(location.id)}
        return self.add(data, location.extensions) if location.extensions else data

    def _ilmd(self, ilmd: Field) -> Json:
        return self.add({}, ilmd.children, ilmd.attributes)

    def _error_declaration(self, declaration: ErrorDeclaration) -> Json:
        corrective = declaration.corrective_event_ids
        data = _present(
            declarationTime=before_midnight(declaration.declaration_time).text,
            reason=ERROR_REASON.in_json(declaration.reason) if declaration.reason else None,
            correctiveEventIDs=corrective and list(map(as_uri, corrective)),
        )
        return self.add(data, declaration.extensions, declaration.attributes)

    def _sensors(self, elements: tuple[SensorElement, ...]) -> list[Json]:
        return [
            self.add(
                _present(
                    sensorMetadata=each.metadata and self._sensor_part(each.metadata),
                    sensorReport=[{"type": UNSPECIFIED} | self._sensor_part(report) for report in each.reports],
                ),
                each.extensions,
            )
            for each in elements
            if each.reports
        ]

    def _sensor_part(self, part: SensorPart) -> Json:
        data = _present(**{name: _sensor_value(name, text) for name, text in part.values.items()})
        return self.add(data, part.extensions, part.bindings)


def _fit(data: Json, event: Event) -> bool:
    """Bends the event to the content rules that JSON's schema has and XML's lacks. False if it still breaks one.

    The prefixed names that stand in then mean the same in JSON-LD.
    """
    if event.persistent_disposition == ():
        del data["persistentDisposition"]
    fits = True
    if event.type in ("ObjectEvent", "TransactionEvent"):
        if not event.quantity_list:
            data.setdefault("epcList", [])
        if event.ilmd and event.action != "ADD":
            data["epcis:ilmd"] = data.pop("ilmd")
    elif event.type == "TransformationEvent":
        fits = has_sides(event)
    elif event.type in STANDARD_TYPES:
        fits = bool(event.child_epcs or event.child_quantity_list or event.action == "DELETE")
    for quantities in filter(None, quantity_lists_of(event)):
        fits = fits and all(_UNIT_CODE(each.uom) for each in quantities if each.uom)
    return fits


def _epcs(epcs: tuple[str, ...]) -> Sequence[str]:
    """The schema allows an EPC twice only among children."""
    uris = as_uris(epcs)
    return uris if len(uris) == 1 else list(dict.fromkeys(uris))


def _quantities(elements: tuple[Quantity, ...]) -> list[Json]:
    return [_present(epcClass=as_uri(e.epc_class), quantity=_number(e.quantity), uom=e.uom or None) for e in elements]


def _references(name: str, references: tuple[Reference, ...]) -> list[Json]:
    key, word = name.removesuffix("List"), VOCABULARIES[name].in_json
    entries = []
    for each in references:
        if each.type or key != "bizTransaction":
            entries.append({"type": word(each.type or ""), key: as_uri(each.value)})
        else:
            entries.append({key: as_uri(each.value)})
    return entries


def _changes(changes: tuple[Reference, ...]) -> Json:
    data: Json = {}
    for kind, word in dict.fromkeys((change.type, DISPOSITION.in_json(change.value)) for change in changes):
        data.setdefault(str(kind), []).append(word)
    return data


def _uris(uris: tuple[str, ...]) -> str | Sequence[str]:
    return as_uri(uris[0]) if len(uris) == 1 else as_uris(uris)


def _present(**values: Any) -> Json:
    return {name: value for name, value in values.items() if value is not None}


def _number(text: str | None) -> Decimal | None:
    """JSON has no infinity and no NaN."""
    return exact_number(text) if text and abs(float(text)) < float("inf") else None


def _sensor_value(name: str, text: str) -> Any:
    if name in ("stringValue", "uom", *SENSOR_TIMES):
        return text
    if not text:
        return None
    if name in SENSOR_NUMBERS:
        return _number(text)
    if name == "booleanValue":
        return text in ("true", "1")
    if name in SENSOR_TERMS:
        return SENSOR_TERMS[name].in_json(text)
    return text if name == "hexBinaryValue" else as_uri(text)


def _writer_of_alone(name: str, shape: Shape) -> Callable[[Any], Any] | None:
    """For a field that can hold no extensions, and so needs no prefixes."""
    if shape is Shape.TERM:
        return lru_cache(maxsize=1024)(VOCABULARIES[name].in_json)
    if shape is Shape.REFERENCES:
        return partial(_references, name)
    return _BY_NAME.get(name) or _BY_SHAPE.get(shape)


_BY_NAME: dict[str, Callable[[Any], Any]] = {"action": str, "childEPCs": as_uris}
_BY_SHAPE: dict[Shape, Callable[[Any], Any]] = {
    Shape.TEXT: as_uri,
    Shape.NUMBER: _number,
    Shape.URIS: _uris,
    Shape.EPCS: _epcs,
    Shape.QUANTITIES: _quantities,
    Shape.CHANGES: _changes,
}
_WITH_EXTENSIONS: dict[Shape, Any] = {
    Shape.ILMD: JsonEventWriter._ilmd,
    Shape.LOCATION: JsonEventWriter._location,
    Shape.ERROR_DECLARATION: JsonEventWriter._error_declaration,
    Shape.SENSORS: JsonEventWriter._sensors,
}
_FIELDS: list[tuple[str, Callable[[Any], Any] | None, Any]] = [
    (name, _writer_of_alone(name, shape), _WITH_EXTENSIONS.get(shape)) for name, _, shape in STANDARD_FIELDS.values()
]
