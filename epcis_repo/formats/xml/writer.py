"""Writes events as EPCIS 1.2 XML.

It joins strings: building a tree costs several times as much, and the tests hold the result against GS1's XSD.
"""

import re
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any

from epcis_repo.formats.xml.layout import BASE_WRAPPED, ENTRIES, LAYOUTS
from epcis_repo.formats.xml.names import EPCIS, QUERY, XML
from epcis_repo.model.events import (
    STANDARD_FIELDS,
    XMLNS,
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

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
RESULTS_START = (
    f'<epcisq:QueryResults xmlns:epcisq="{QUERY}"><queryName>{QUERY_NAME}</queryName><resultsBody><EventList>\n'
)
RESULTS_END = "</EventList></resultsBody></epcisq:QueryResults>"

# A parser would turn a bare carriage return into a line feed, and any whitespace in an attribute into a space.
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;", '"': "&quot;", "\n": "&#10;", "\t": "&#9;"}
_IN_TEXT = re.compile("[&<>\r]")
_IN_ATTRIBUTE = re.compile('[&<>\r"\n\t]')
_Scope = dict[str, str]  # prefix to namespace


def escape(text: str) -> str:
    return _IN_TEXT.sub(_escaped, text)


def _quote(value: str) -> str:
    return f'"{_IN_ATTRIBUTE.sub(_escaped, value)}"'


def _escaped(match: re.Match[str]) -> str:
    return _ESCAPES[match[0]]


def query_document(events: Iterable[Event], created: datetime) -> bytes:
    return (
        f'{DECLARATION}<epcisq:EPCISQueryDocument xmlns:epcisq="{QUERY}" schemaVersion="1.2" '
        f'creationDate="{format_utc(created)}"><EPCISBody>{RESULTS_START}{event_list(events)}{RESULTS_END}'
        "</EPCISBody></epcisq:EPCISQueryDocument>\n"
    ).encode()


def capture_document(events: Iterable[Event], created: datetime) -> bytes:
    return (
        f'{DECLARATION}<epcis:EPCISDocument xmlns:epcis="{EPCIS}" schemaVersion="1.2" '
        f'creationDate="{format_utc(created)}"><EPCISBody><EventList>\n{event_list(events)}'
        "</EventList></EPCISBody></epcis:EPCISDocument>\n"
    ).encode()


def event_list(events: Iterable[Event]) -> str:
    """The content of an <EventList>, an event a line."""
    return "".join([_EventWriter(event).write() + "\n" for event in events])


class _EventWriter:
    def __init__(self, event: Event) -> None:
        self._event = event
        self._prefixes = event.prefixes or {}

    def write(self) -> str:
        event = self._event
        namespace, _, name = event.type.rpartition("#")
        layout = LAYOUTS.get(event.type)
        content = f"<eventTime>{event.event_time.text}</eventTime>"
        if event.record_time:
            content += f"<recordTime>{format_utc(event.record_time)}</recordTime>"
        content += _leaf("eventTimeZoneOffset", event.event_time_zone_offset)
        if layout:
            reserved = list(event.reserved)
            content += self._wrapper("baseExtension", BASE_WRAPPED, reserved)
            content += self._standard(layout.fields)
            wrapper = self._wrapper("extension", layout.wrapped, reserved)
            content += self._fields(reserved) + wrapper
        content += self._fields(event.extensions)
        wrappers = layout.list_wrappers if layout else 0 if namespace else 2
        element = self._element(namespace, name, event.attributes, content)
        return "<extension>" * wrappers + element + "</extension>" * wrappers

    def _wrapper(self, name: str, standard: tuple[str, ...], reserved: list[Field]) -> str:
        """Joins a wrapper's standard fields with its other content, which is taken out of `reserved`."""
        content = self._standard(standard)
        for rest in reserved:
            if rest.name == name:
                reserved.remove(rest)
                return self._element("", name, rest.attributes, content + self._fields(rest.children))
        return f"<{name}>{content}</{name}>" if content else ""

    def _standard(self, names: tuple[str, ...]) -> str:
        content = ""
        for name in names:
            _, attribute, shape = STANDARD_FIELDS[name]
            value = getattr(self._event, attribute)
            if value is not None:
                content += _WRITERS[shape](self, name, value)
        return content

    def _text(self, name: str, text: str) -> str:
        return _leaf(name, text)

    def _epcs(self, name: str, epcs: tuple[str, ...]) -> str:
        return _list(name, "epc", epcs)

    def _quantities(self, name: str, elements: tuple[Quantity, ...]) -> str:
        content = "".join(
            f"<quantityElement>{_leaf('epcClass', element.epc_class)}{_leaf('quantity', element.quantity)}"
            f"{_leaf('uom', element.uom)}</quantityElement>"
            for element in elements
        )
        return f"<{name}>{content}</{name}>"

    def _references(self, name: str, references: tuple[Reference, ...]) -> str:
        entry = ENTRIES[name]
        content = ""
        for reference in references:
            kind = "" if reference.type is None else f" type={_quote(reference.type)}"
            content += f"<{entry}{kind}>{escape(reference.value)}</{entry}>"
        return f"<{name}>{content}</{name}>"

    def _location(self, name: str, location: Location) -> str:
        return f"<{name}><id>{escape(location.id)}</id>{self._fields(location.extensions)}</{name}>"

    def _error_declaration(self, name: str, declaration: ErrorDeclaration) -> str:
        content = _leaf("declarationTime", declaration.declaration_time.text) + _leaf("reason", declaration.reason)
        if declaration.corrective_event_ids is not None:
            content += _list("correctiveEventIDs", "correctiveEventID", declaration.corrective_event_ids)
        return self._element("", name, declaration.attributes, content + self._fields(declaration.extensions))

    def _ilmd(self, name: str, ilmd: Field) -> str:
        return self._fields([ilmd])

    def _fields(self, fields: Iterable[Field], scope: _Scope | None = None) -> str:
        parts = []
        for field in fields:
            name, start, inner = self._start(field.namespace, field.name, field.attributes, scope or {})
            children = self._fields(field.children, inner) if field.children else ""
            parts.append(f"{start}{escape(field.text)}{children}</{name}>{escape(field.tail)}")
        return "".join(parts)

    def _element(self, namespace: str, name: str, attributes: tuple[Attribute, ...], content: str) -> str:
        name, start, _ = self._start(namespace, name, attributes, {})
        return f"{start}{content}</{name}>"

    def _start(
        self, namespace: str, name: str, attributes: tuple[Attribute, ...], scope: _Scope
    ) -> tuple[str, str, _Scope]:
        """The element's written name, its start tag, and the prefixes in scope inside it."""
        if not (namespace or attributes):
            return name, f"<{name}>", scope
        needed = {attribute.name: attribute.value for attribute in attributes if attribute.namespace == XMLNS}
        name = self._qualify(namespace, name, needed)
        written = ""
        for attribute in attributes:
            if attribute.namespace != XMLNS:
                written += f" {self._qualify(attribute.namespace, attribute.name, needed)}={_quote(attribute.value)}"
        declared = "".join([f" xmlns:{p}={_quote(uri)}" for p, uri in needed.items() if scope.get(p) != uri])
        return name, f"<{name}{declared}{written}>", scope | needed

    def _qualify(self, namespace: str, name: str, needed: _Scope) -> str:
        if not namespace:
            return name
        if namespace == XML:
            return f"xml:{name}"
        prefix = self._prefixes.get(namespace) or "ns"
        while needed.setdefault(prefix, namespace) != namespace:
            prefix += "_"
        return f"{prefix}:{name}"


def _leaf(name: str, text: str | None) -> str:
    return "" if text is None else f"<{name}>{escape(text)}</{name}>"


def _list(name: str, entry: str, texts: tuple[str, ...]) -> str:
    return f"<{name}>{''.join([f'<{entry}>{escape(text)}</{entry}>' for text in texts])}</{name}>"


_WRITERS: dict[Shape, Callable[[_EventWriter, str, Any], str]] = {
    Shape.TEXT: _EventWriter._text,
    Shape.TERM: _EventWriter._text,
    Shape.NUMBER: _EventWriter._text,
    Shape.EPCS: _EventWriter._epcs,
    Shape.QUANTITIES: _EventWriter._quantities,
    Shape.REFERENCES: _EventWriter._references,
    Shape.LOCATION: _EventWriter._location,
    Shape.ERROR_DECLARATION: _EventWriter._error_declaration,
    Shape.ILMD: _EventWriter._ilmd,
}
