"""Writes an event that was captured in XML as valid JSON-LD. docs/conformance.md lists what that changes."""

import re
from collections.abc import Callable
from decimal import Decimal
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
    Location,
    Quantity,
    Reference,
    SensorElement,
    SensorPart,
    Shape,
    standard_values,
)
from epcis_repo.model.fast_paths import fast_path
from epcis_repo.model.identifiers.uris import as_uri
from epcis_repo.model.loose_times import exact_offset, offset_in
from epcis_repo.model.readings import UNSPECIFIED
from epcis_repo.model.times import OFFSET

_UNIT_CODE = re.compile("[A-Z0-9]{2,3}").fullmatch
_fast_fields = fast_path("formats.jsonld.fast_writer", "standard_fields")


class JsonEventWriter(JsonFieldWriter):
    """Writes one event as JSON."""

    def __init__(self, event: Event) -> None:
        super().__init__(event.prefixes)
        self._event = as_object_event(event) if event.type == "QuantityEvent" else event
        self._fits = True  # whether JSON's schema for the event's type can hold it

    def write(self) -> Json:
        event = self._event
        time, offset = before_midnight(event.event_time).text, event.event_time_zone_offset
        if not OFFSET.fullmatch(offset):
            offset = exact_offset(offset) or offset_in(time) or "+00:00"
        data: Json = {"type": event.type, "eventTime": time, "eventTimeZoneOffset": offset}
        data |= _fast_fields(self, event, _FIELDS) or self._standard_fields()
        self._fit(data)
        for wrapper in event.reserved:
            self.add(data, unwrapped([wrapper]), wrapper.attributes if wrapper.name.endswith("xtension") else ())
        return self.add(data, event.extensions, event.attributes)

    def _standard_fields(self) -> Json:
        fields = zip(STANDARD_FIELDS, _FIELDS, standard_values(self._event), strict=True)
        return {name: write(self, name, value) for name, write, value in fields if value is not None and value != ""}

    def _fit(self, data: Json) -> None:
        """JSON's schema holds content rules that XML's does not. The prefixed names here mean the same in JSON-LD."""
        event = self._event
        if data.get("persistentDisposition") == {}:
            del data["persistentDisposition"]
        if event.type in ("ObjectEvent", "TransactionEvent"):
            if not event.quantity_list:
                data.setdefault("epcList", [])
            if "ilmd" in data and event.action != "ADD":
                data["epcis:ilmd"] = data.pop("ilmd")
        elif event.type == "TransformationEvent":
            self._fits &= has_sides(event)
        elif event.type in STANDARD_TYPES:
            self._fits &= bool(event.child_epcs or event.child_quantity_list or event.action == "DELETE")
        else:
            data["type"] = self.key(*event.type.rpartition("#")[::2])
        if not self._fits:
            data["type"] = f"epcis:{event.type}"

    def _epcs(self, name: str, epcs: tuple[str, ...]) -> list[str]:
        uris = list(map(as_uri, epcs))
        return uris if name == "childEPCs" or len(uris) == 1 else list(dict.fromkeys(uris))

    def _quantities(self, name: str, elements: tuple[Quantity, ...]) -> list[Json]:
        self._fits &= all(_UNIT_CODE(each.uom) for each in elements if each.uom)
        return [
            _present(epcClass=as_uri(e.epc_class), quantity=_number(e.quantity), uom=e.uom or None) for e in elements
        ]

    def _references(self, name: str, references: tuple[Reference, ...]) -> list[Json]:
        key, word = name.removesuffix("List"), VOCABULARIES[name].in_json
        return [
            {"type": word(each.type or ""), key: as_uri(each.value)}
            if each.type or key != "bizTransaction"
            else {key: as_uri(each.value)}
            for each in references
        ]

    def _changes(self, name: str, changes: tuple[Reference, ...]) -> Json:
        data: Json = {}
        for kind, word in dict.fromkeys((change.type, DISPOSITION.in_json(change.value)) for change in changes):
            data.setdefault(str(kind), []).append(word)
        return data

    def _location(self, name: str, location: Location) -> Json:
        data = {"id": as_uri(location.id)}
        return self.add(data, location.extensions) if location.extensions else data

    def _error_declaration(self, name: str, declaration: ErrorDeclaration) -> Json:
        corrective = declaration.corrective_event_ids
        data = _present(
            declarationTime=before_midnight(declaration.declaration_time).text,
            reason=ERROR_REASON.in_json(declaration.reason) if declaration.reason else None,
            correctiveEventIDs=corrective and list(map(as_uri, corrective)),
        )
        return self.add(data, declaration.extensions, declaration.attributes)

    def _sensors(self, name: str, elements: tuple[SensorElement, ...]) -> list[Json]:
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


def _present(**values: Any) -> Json:
    return {name: value for name, value in values.items() if value is not None}


def _number(text: str | None) -> Decimal | None:
    """JSON has no infinity and no NaN."""
    return Decimal(text) if text and abs(float(text)) < float("inf") else None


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


_WRITERS: dict[Shape, Callable[[JsonEventWriter, str, Any], Any]] = {
    Shape.TEXT: lambda _, name, text: text if name == "action" else as_uri(text),
    Shape.TERM: lambda _, name, text: VOCABULARIES[name].in_json(text),
    Shape.NUMBER: lambda _, name, text: _number(text),
    Shape.URIS: lambda _, name, uris: as_uri(uris[0]) if len(uris) == 1 else list(map(as_uri, uris)),
    Shape.ILMD: lambda writer, name, ilmd: writer.add({}, ilmd.children, ilmd.attributes),
    Shape.EPCS: JsonEventWriter._epcs,
    Shape.QUANTITIES: JsonEventWriter._quantities,
    Shape.REFERENCES: JsonEventWriter._references,
    Shape.CHANGES: JsonEventWriter._changes,
    Shape.LOCATION: JsonEventWriter._location,
    Shape.ERROR_DECLARATION: JsonEventWriter._error_declaration,
    Shape.SENSORS: JsonEventWriter._sensors,
}
_FIELDS = [_WRITERS[field.shape] for field in STANDARD_FIELDS.values()]
