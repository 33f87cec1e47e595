"""Reads one schema-valid event element into the model. This is capture's hot path."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.formats.repairs import NO_ZONE, Repair
from epcis_repo.formats.xml.editing import remove
from epcis_repo.formats.xml.field_reader import XmlFieldReader
from epcis_repo.formats.xml.layout import XML_1, XML_2
from epcis_repo.formats.xml.names import WHITESPACE, Element, split_name, tag_of, trimmed
from epcis_repo.formats.xml.schemas import capture_schema
from epcis_repo.formats.xml.validator import XmlValidator, is_valid_as
from epcis_repo.model.events.content_rules import violations
from epcis_repo.model.events.event import (
    METADATA,
    REPORT,
    STANDARD_FIELDS,
    XMLNS,
    XSI,
    ErrorDeclaration,
    Event,
    Field,
    Location,
    Quantity,
    Reference,
    SensorElement,
    SensorPart,
    Shape,
)
from epcis_repo.model.loose_times import exact_offset, offset_in
from epcis_repo.model.times import Instant, NoZoneError, is_offset, parse_instant

_METADATA, _REPORT = frozenset(METADATA), frozenset(REPORT)
_Read = Callable[["XmlEventReader", Element], Any]
_Readers = dict[str, tuple[str, _Read]]


class _UnreadableError(Exception):
    """The fault has been reported, and the event cannot be built."""


class XmlEventReader(XmlFieldReader):
    """Turns a valid XML event into the model."""

    def __init__(self, validator: XmlValidator) -> None:
        super().__init__()
        self._validator = validator
        self._edition = edition = validator.edition
        self._offset = ""
        self._base, self._later, self._by_type = _readers_of(edition.version)

    def read(self, element: Element) -> Event | None:
        """None where the event has a fault, which is then among the validator's findings."""
        try:
            event = self._event(element)
        except _UnreadableError:
            return None
        for name, message, meaning_lost, count in violations(event):
            place = next(element.iter(name), element)
            if meaning_lost:
                self._validator.fault(place, f"<{name}> {message}" if place is element else message)
            else:
                self._validator.warn(place, message, count)
        return event

    def _event(self, element: Element) -> Event:
        self.prefixes, self.spelled_out = {}, 0
        event_type = tag_of(element)
        time, *children = element[:]
        if children[0].tag == "recordTime":  # the repository stamps its own
            del children[0]
        self._offset = self._time_zone_offset(children.pop(0))
        values: dict[str, Any] = {}
        if event_type in self._by_type:
            self._standard_fields(event_type, children, values)
            if values["reserved"] and self._later and self._lift_later_fields(element, values):
                self._standard_fields(event_type, [each for each in children if each.getparent() is element], values)
        else:
            namespace, name = split_name(event_type)
            event_type = f"{namespace}#{name}" if namespace else name
            self.prefixes[namespace] = element.prefix or ""
            if self._edition is XML_2 and children and children[0].tag == "eventID":
                values["event_id"] = _text(children.pop(0))
            values["extensions"] = tuple(map(self.field, children))
        if element.keys():
            values["attributes"] = self.attributes(element)
        values["prefixes"], values["syntax"] = self.prefixes or None, self._edition.syntax
        return Event(event_type, self._instant(time), self._offset, **values)

    def _lift_later_fields(self, event: Element, values: dict[str, Any]) -> bool:
        """Reads the 2.0 fields of a 1.x event, and takes them out of it. Its own schema has not judged them."""
        path = "extension/extension/*" if XML_1.layouts[tag_of(event)].wrapped else "extension/*"
        lifted = False
        children = event.findall(path)
        if event.tag == "AssociationEvent":
            children += event.findall("*")
        for child in children:
            attribute, read = self._later.get(tag_of(child), ("", XmlEventReader.field))
            if not attribute or (attribute in values and child.tag != "certificationInfo"):
                continue
            if not is_valid_as(f"Later.{tag_of(child)}", child, capture_schema(XML_2.version)):
                self._validator.warn(
                    child, "is not valid EPCIS 2.0, and is kept as an extension that no query looks at"
                )
                continue
            values[attribute], lifted = values.get(attribute, ()) + read(self, child), True
            while (parent := child.getparent()) is not None:
                remove(child)
                if parent is event or len(parent) or parent.attrib:
                    break
                child = parent
        return lifted

    def _standard_fields(self, event_type: str, children: list[Element], values: dict[str, Any]) -> None:
        direct, wrapped = self._by_type[event_type]
        extensions: list[Field] = []
        reserved: list[Field] = []
        for child in children:
            tag: Any = child.tag
            if tag in direct:
                attribute, read = direct[tag]
                values[attribute] = (child.text or "").strip(WHITESPACE) if read is _plain else read(self, child)
            elif tag[0] == "{":
                extensions.append(self.field(child))
            elif tag == "baseExtension":
                reserved += self._unwrap(child, self._base, values)
            elif tag == "extension":
                reserved += self._unwrap(child, wrapped, values)
            else:
                reserved.append(self.field(child))
        values["extensions"] = tuple(extensions)
        values["reserved"] = tuple(reserved)

    def _unwrap(self, wrapper: Element, readers: _Readers, values: dict[str, Any]) -> list[Field]:
        """Reads a wrapper's standard fields into `values`, and returns what they do not account for."""
        rest = []
        for child in wrapper:
            if reader := readers.get(tag_of(child)):
                values[reader[0]] = reader[1](self, child)
            else:
                rest.append(self.field(child))
        if rest or wrapper.keys() or not len(wrapper):
            return [Field("", tag_of(wrapper), "", self.attributes(wrapper), tuple(rest))]
        return []

    def _time_zone_offset(self, element: Element) -> str:
        offset = _text(element)
        if is_offset(offset):
            return offset
        exact = exact_offset(offset)
        if exact is None:
            return offset or self._own_offset(element)
        if exact == f"+{offset}":
            if self._validator.tolerance is Tolerance.STRICT:
                self._validator.mendable(element, f"needs a sign, as in {exact}", "")
            else:
                self._validator.warn(element, "sensor dialect: the offset has no sign, and was read as east of UTC (+)")
        elif self._validator.tolerance is Tolerance.REPAIR:
            self._validator.warn(element, f"repaired: {Repair.OFFSET}")
        else:
            return offset
        return exact

    def _own_offset(self, empty: Element) -> str:
        time = next(empty.itersiblings("eventTime", preceding=True))
        if self._validator.tolerance is Tolerance.REPAIR and (offset := offset_in(_text(time))):
            self._validator.warn(empty, f"repaired: {Repair.NO_OFFSET}")
            return offset
        return ""

    def _instant(self, element: Element) -> Instant:
        text = _text(element)
        try:
            try:
                return parse_instant(text)
            except NoZoneError:
                if not (offset := exact_offset(self._offset)):
                    raise
                self._validator.warn(element, NO_ZONE)
                return parse_instant(text + offset)
        except ValueError as error:
            self._validator.fault(element, str(error))
            raise _UnreadableError from None

    def _location(self, element: Element) -> Location:
        identifier = (element[0].text or "").strip(WHITESPACE)
        if len(element) == 1:
            return Location(identifier)
        return Location(identifier, tuple(map(self.field, element[1:])))

    def _error_declaration(self, element: Element) -> ErrorDeclaration:
        time, reason, corrective = map(element.find, ("declarationTime", "reason", "correctiveEventIDs"))
        if time is None:  # 2.0's schema lets that pass
            self._validator.fault(element, "has no <declarationTime>")
            raise _UnreadableError
        places = tuple(element.index(each) for each in (time, reason, corrective) if each is not None)
        return ErrorDeclaration(
            self._instant(time),
            None if reason is None else _text(reason),
            None if corrective is None else _texts(corrective),
            self.attributes(element),
            tuple(self.field(child) for child in element if child not in (time, reason, corrective)),
            () if places == tuple(range(len(places))) else places,
        )

    def _sensors(self, element: Element) -> tuple[SensorElement, ...]:
        return tuple([self._sensor_element(child) for child in element])

    def _sensor_element(self, element: Element) -> SensorElement:
        if element.tag == "extension":
            return SensorElement(None, (), (self.field(element),))
        metadata, reports, extensions = None, [], []
        for child in element:
            if child.tag == "sensorReport":
                reports.append(self._sensor_part(child, _REPORT))
            elif child.tag == "sensorMetadata":
                metadata = self._sensor_part(child, _METADATA)
            else:
                extensions.append(self.field(child))
        return SensorElement(metadata, tuple(reports), tuple(extensions))

    def _sensor_part(self, element: Element, standard: frozenset[str]) -> SensorPart:
        values, extensions, bindings = {}, [], []
        for attribute in self.attributes(element):
            namespace, name, value = attribute.namespace, attribute.name, attribute.value
            if namespace == XMLNS:
                bindings.append(attribute)
            elif not namespace and name in standard:
                values[name] = value if name == "stringValue" else value.strip(WHITESPACE)
            elif namespace != XSI:
                extensions.append(Field(namespace, name, value))
        return SensorPart(values, tuple(extensions), tuple(bindings), element.text or "" if _text(element) else "")


def _text(element: Element) -> str:
    return (element.text or "").strip(WHITESPACE)


def _plain(_: XmlEventReader, element: Element) -> str:
    return _text(element)


def _texts(element: Element) -> tuple[str, ...]:
    return tuple([(child.text or "").strip(WHITESPACE) for child in element[:]])


def _quantities(element: Element) -> tuple[Quantity, ...]:
    return tuple([Quantity(*_texts(entry)) for entry in element])


def _references(element: Element) -> tuple[Reference, ...]:
    return tuple(
        [Reference(None if (kind := entry.get("type")) is None else trimmed(kind), _text(entry)) for entry in element]
    )


_BY_SHAPE: dict[Shape, _Read] = {
    **dict.fromkeys((Shape.TEXT, Shape.TERM, Shape.NUMBER), _plain),
    Shape.EPCS: lambda _, element: _texts(element),
    Shape.QUANTITIES: lambda _, element: _quantities(element),
    Shape.REFERENCES: lambda _, element: _references(element),
    Shape.CHANGES: lambda _, element: tuple(Reference(tag_of(child), _text(child)) for child in element),
    Shape.URIS: lambda _, element: (_text(element),),
    Shape.LOCATION: XmlEventReader._location,
    Shape.ERROR_DECLARATION: XmlEventReader._error_declaration,
    Shape.ILMD: XmlEventReader.field,
    Shape.SENSORS: XmlEventReader._sensors,
}


@cache
def _readers_of(version: str) -> tuple[_Readers, _Readers, dict[str, tuple[_Readers, _Readers]]]:
    """For the base wrapper, for the fields of later editions, and for each type's direct and wrapped fields."""

    def readers(names: Iterable[str]) -> _Readers:
        return {name: (STANDARD_FIELDS[name].attribute, _BY_SHAPE[STANDARD_FIELDS[name].shape]) for name in names}

    edition = XML_1 if version == XML_1.version else XML_2
    layouts = edition.layouts.items()
    by_type = {name: (readers(edition.shared + each.fields), readers(each.wrapped)) for name, each in layouts}
    return readers(edition.base_wrapped), readers(edition.later), by_type
