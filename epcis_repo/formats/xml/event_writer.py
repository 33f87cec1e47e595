"""Writes one event as EPCIS 1.2 or 2.0 XML."""

from collections.abc import Callable
from typing import Any

from epcis_repo.formats.xml.field_writer import XmlFieldWriter, escape, leaf, leaves, quote
from epcis_repo.formats.xml.layout import ENTRIES, XML_1, Edition, Layout
from epcis_repo.model.events.event import (
    STANDARD_FIELDS,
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
)
from epcis_repo.model.times import format_utc

_NIL_QUANTITY = f'<quantity xmlns:xsi="{XSI}" xsi:nil="true"/>'


class XmlEventWriter(XmlFieldWriter):
    """Writes one event as XML. One that was captured in another syntax must be translated first."""

    def __init__(self, event: Event, edition: Edition) -> None:
        super().__init__(event.prefixes)
        self._event = event
        self._edition = edition

    def write(self) -> str:
        event = self._event
        namespace, _, name = event.type.rpartition("#")
        layout = self._edition.layouts.get(event.type)
        content = f"<eventTime>{event.event_time.text}</eventTime>"
        if event.record_time:
            content += f"<recordTime>{format_utc(event.record_time)}</recordTime>"
        content += leaf("eventTimeZoneOffset", event.event_time_zone_offset)
        content += self._laid_out(layout) if layout else leaf("eventID", event.event_id)
        content += self.fields(event.extensions)
        if layout:
            wrappers = layout.list_wrappers
        elif self._edition is not XML_1:
            wrappers = 1
        else:  # a vendor's type stands in the list itself, and a later standard's is wrapped twice
            wrappers = 0 if namespace else 2
        element = self.element(namespace, name, event.attributes, content)
        return "<extension>" * wrappers + element + "</extension>" * wrappers

    def _laid_out(self, layout: Layout) -> str:
        edition, reserved = self._edition, list(self._event.reserved)
        base = self._wrapper("baseExtension", self._standard(edition.base_wrapped), reserved)
        content = self._standard(edition.shared) + base + self._standard(layout.fields)
        later = self._standard(edition.later)
        if layout.wrapped:
            wrapper = self._wrapper("extension", self._standard(layout.wrapped), reserved, later)
        elif self._event.type == "AssociationEvent":
            wrapper = later + self._wrapper("extension", "", reserved)
        else:
            wrapper = self._wrapper("extension", later, reserved)
        return content + self.fields(reserved) + wrapper

    def _wrapper(self, name: str, content: str, reserved: list[Field], nested: str = "") -> str:
        """Joins a wrapper's standard content with the rest of it, which is taken out of `reserved`."""
        rest = next((each for each in reserved if each.name == name), None) if reserved else None
        if rest is None:
            content += nested and f"<extension>{nested}</extension>"
            return content and f"<{name}>{content}</{name}>"
        reserved.remove(rest)
        children = list(rest.children)
        inner = nested and self._wrapper("extension", nested, children)
        return self.element("", name, rest.attributes, content + self.fields(children) + inner)

    def _standard(self, names: tuple[str, ...]) -> str:
        content = ""
        for name in names:
            _, attribute, shape = STANDARD_FIELDS[name]
            value = getattr(self._event, attribute)
            if value is not None:
                content += _WRITERS[shape](self, name, value)
        return content

    def _quantities(self, name: str, elements: tuple[Quantity, ...]) -> str:
        content = "".join(
            f"<quantityElement>{leaf('epcClass', each.epc_class)}"
            f"{_NIL_QUANTITY if each.quantity == '' else leaf('quantity', each.quantity)}"
            f"{leaf('uom', each.uom)}</quantityElement>"
            for each in elements
        )
        return f"<{name}>{content}</{name}>"

    def _references(self, name: str, references: tuple[Reference, ...]) -> str:
        entry = ENTRIES[name]
        content = ""
        for reference in references:
            kind = "" if reference.type is None else f" type={quote(reference.type)}"
            content += f"<{entry}{kind}>{escape(reference.value)}</{entry}>"
        return f"<{name}>{content}</{name}>"

    def _changes(self, name: str, changes: tuple[Reference, ...]) -> str:
        return f"<{name}>{''.join(leaf(change.type or '', change.value) for change in changes)}</{name}>"

    def _location(self, name: str, location: Location) -> str:
        return f"<{name}><id>{escape(location.id)}</id>{self.fields(location.extensions)}</{name}>"

    def _error_declaration(self, name: str, declaration: ErrorDeclaration) -> str:
        standard = [leaf("declarationTime", declaration.declaration_time.text), leaf("reason", declaration.reason)]
        if declaration.corrective_event_ids is not None:
            standard.append(leaves("correctiveEventIDs", "correctiveEventID", declaration.corrective_event_ids))
        children = [self.fields([field]) for field in declaration.extensions]
        for place, child in sorted(zip(declaration.places or range(3), filter(None, standard), strict=False)):
            children.insert(place, child)
        return self.element("", name, declaration.attributes, "".join(children))

    def _sensors(self, name: str, elements: tuple[SensorElement, ...]) -> str:
        content = ""
        for element in elements:
            parts = self._sensor_part("sensorMetadata", element.metadata) if element.metadata else ""
            parts += "".join([self._sensor_part("sensorReport", report) for report in element.reports])
            parts += self.fields(element.extensions)
            content += f"<sensorElement>{parts}</sensorElement>" if element.reports else parts
        return f"<{name}>{content}</{name}>"

    def _sensor_part(self, name: str, part: SensorPart) -> str:
        standard = (Attribute("", key, value) for key, value in part.values.items())
        own = (Attribute(field.namespace, field.name, field.text) for field in part.extensions)
        return self.element("", name, (*standard, *own, *part.bindings), escape(part.text))


_WRITERS: dict[Shape, Callable[[XmlEventWriter, str, Any], str]] = {
    Shape.TEXT: lambda _, name, text: leaf(name, text),
    Shape.TERM: lambda _, name, text: leaf(name, text),
    Shape.NUMBER: lambda _, name, text: leaf(name, text),
    Shape.EPCS: lambda _, name, epcs: leaves(name, "epc", epcs),
    Shape.URIS: lambda _, name, uris: "".join(leaf(name, uri) for uri in uris),
    Shape.ILMD: lambda writer, _, ilmd: writer.fields([ilmd]),
    Shape.QUANTITIES: XmlEventWriter._quantities,
    Shape.REFERENCES: XmlEventWriter._references,
    Shape.CHANGES: XmlEventWriter._changes,
    Shape.LOCATION: XmlEventWriter._location,
    Shape.ERROR_DECLARATION: XmlEventWriter._error_declaration,
    Shape.SENSORS: XmlEventWriter._sensors,
}
