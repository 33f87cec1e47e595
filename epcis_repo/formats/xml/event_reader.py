"""Reads one schema-valid event element into the model. This is capture's hot path."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from epcis_repo.formats.policy import Tolerance
from epcis_repo.formats.xml.judge import Judge
from epcis_repo.formats.xml.layout import BASE_WRAPPED, LAYOUTS
from epcis_repo.formats.xml.names import WHITESPACE, XSI_TYPE, Element, split_name, tag_of, trimmed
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
from epcis_repo.model.rules import breaches
from epcis_repo.model.times import OFFSET, Instant, NoZoneError, parse_instant

_LOOSE_OFFSET = re.compile(r"([+-]?)(\d\d?):?(\d\d)", re.ASCII)
_Readers = dict[str, tuple[str, Callable[[Element], Any]]]


class _UnreadableError(Exception):
    """The fault has been reported, and the event cannot be built."""


class EventReader:
    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._prefixes: dict[str, str] = {}
        self._offset = ""
        by_shape: dict[Shape, Callable[[Element], Any]] = {
            Shape.TEXT: _text,
            Shape.TERM: _text,
            Shape.NUMBER: _text,
            Shape.EPCS: _texts,
            Shape.QUANTITIES: _quantities,
            Shape.REFERENCES: _references,
            Shape.LOCATION: self._location,
            Shape.ERROR_DECLARATION: self._error_declaration,
            Shape.ILMD: self._field,
        }

        def readers(names: Iterable[str]) -> _Readers:
            return {name: (STANDARD_FIELDS[name].attribute, by_shape[STANDARD_FIELDS[name].shape]) for name in names}

        self._base = readers(BASE_WRAPPED)
        self._by_type = {name: (readers(layout.fields), readers(layout.wrapped)) for name, layout in LAYOUTS.items()}

    def read(self, element: Element) -> Event | None:
        """None where the event has a fault, which is then among the judge's findings."""
        try:
            event = self._event(element)
        except _UnreadableError:
            return None
        for name, message, meaning_lost in breaches(event):
            place = next(element.iter(name), None)
            report = self._judge.fault if meaning_lost else self._judge.warn
            if place is None:
                report(element, f"<{name}> {message}" if meaning_lost else message)
            else:
                report(place, message)
        return event

    def _event(self, element: Element) -> Event:
        self._prefixes = {}
        event_type = tag_of(element)
        time, *children = element
        if children[0].tag == "recordTime":  # the repository stamps its own
            del children[0]
        self._offset = self._time_zone_offset(children[0])
        values: dict[str, Any] = {}
        if event_type in self._by_type:
            self._standard_fields(event_type, children[1:], values)
        else:
            namespace, name = split_name(event_type)
            event_type = f"{namespace}#{name}" if namespace else name
            self._prefixes[namespace] = element.prefix or ""
            values["extensions"] = tuple(map(self._field, children[1:]))
        if element.keys():
            values["attributes"] = self._attributes(element, "")
        return Event(event_type, self._instant(time), self._offset, **values, prefixes=self._prefixes or None)

    def _standard_fields(self, event_type: str, children: list[Element], values: dict[str, Any]) -> None:
        direct, wrapped = self._by_type[event_type]
        extensions: list[Field] = []
        reserved: list[Field] = []
        for child in children:
            tag: Any = child.tag
            if reader := direct.get(tag):
                values[reader[0]] = reader[1](child)
            elif tag[0] == "{":
                extensions.append(self._field(child))
            elif tag == "baseExtension":
                reserved += self._unwrap(child, self._base, values)
            elif tag == "extension":
                reserved += self._unwrap(child, wrapped, values)
            else:
                reserved.append(self._field(child))
        values["extensions"] = tuple(extensions)
        values["reserved"] = tuple(reserved)

    def _unwrap(self, wrapper: Element, readers: _Readers, values: dict[str, Any]) -> list[Field]:
        """Reads a wrapper's standard fields into `values`, and returns what they do not account for."""
        rest = []
        for child in wrapper:
            if reader := readers.get(tag_of(child)):
                values[reader[0]] = reader[1](child)
            else:
                rest.append(self._field(child))
        if rest or wrapper.keys() or not len(wrapper):
            return [Field("", tag_of(wrapper), "", self._attributes(wrapper, ""), tuple(rest))]
        return []

    def _time_zone_offset(self, element: Element) -> str:
        offset = _text(element)
        if OFFSET.fullmatch(offset):
            return offset
        loose = _LOOSE_OFFSET.fullmatch("00:00" if offset == "Z" else offset)
        exact = f"{loose[1] or '+'}{loose[2]:0>2}:{loose[3]}" if loose else ""
        if not OFFSET.fullmatch(exact):
            return offset
        if exact == f"+{offset}":
            if self._judge.tolerance is Tolerance.STRICT:
                self._judge.mendable(element, f"needs a sign, as in {exact}", "")
            else:
                self._judge.warn(element, "sensor dialect: the offset has no sign, and was read as east of UTC (+)")
        elif self._judge.tolerance is Tolerance.REPAIR:
            self._judge.warn(element, "repaired: was rewritten in the form +02:00")
        else:
            return offset
        return exact

    def _instant(self, element: Element) -> Instant:
        text = _text(element)
        try:
            try:
                return parse_instant(text)
            except NoZoneError:
                if not OFFSET.fullmatch(self._offset):
                    raise
                self._judge.warn(element, "has no time zone, and was read in the event's eventTimeZoneOffset")
                return parse_instant(text + self._offset)
        except ValueError as error:
            self._judge.fault(element, str(error))
            raise _UnreadableError from None

    def _location(self, element: Element) -> Location:
        if len(element) == 1:
            return Location(_text(element[0]))
        return Location(_text(element[0]), tuple(map(self._field, element[1:])))

    def _error_declaration(self, element: Element) -> ErrorDeclaration:
        reason, corrective = element.find("reason"), element.find("correctiveEventIDs")
        return ErrorDeclaration(
            self._instant(element[0]),
            None if reason is None else _text(reason),
            None if corrective is None else _texts(corrective),
            self._attributes(element, ""),
            tuple(self._field(child) for child in element[1:] if child is not reason and child is not corrective),
        )

    def _field(self, element: Element, tail: str = "") -> Field:
        namespace, name = split_name(tag_of(element))
        if namespace and namespace not in self._prefixes:
            self._prefixes[namespace] = element.prefix or ""
        text = element.text or ""
        children: tuple[Field, ...] = ()
        if len(element):
            mixed = trimmed(text) or any(trimmed(child.tail) for child in element)
            children = tuple([self._field(child, (child.tail or "") if mixed else "") for child in element])
            text = text if mixed else ""
        attributes = self._attributes(element, text) if ":" in text or element.keys() else ()
        return Field(namespace, name, text, attributes, children, tail)

    def _attributes(self, element: Element, text: str) -> tuple[Attribute, ...]:
        """The element's attributes, and a binding for each prefix that they or its text begin with."""
        scope = element.nsmap
        found: dict[tuple[str, str], str] = {}
        for key, value in element.items():
            namespace, name = split_name(key)
            if key == XSI_TYPE and ":" not in value and scope.get(None):
                # It relies on a default namespace, which replies do not have.
                found[XMLNS, "type"], value = scope[None], f"type:{trimmed(value)}"
            found[namespace, name] = value
            if namespace and namespace not in self._prefixes:
                self._prefixes[namespace] = next((p for p, uri in scope.items() if p and uri == namespace), "")
        for value in (text, *element.values()):
            prefix, colon, rest = value.lstrip(WHITESPACE).partition(":")
            if colon and prefix in scope and ":" not in rest and not rest.startswith("//"):  # a name, and not a URI
                found[XMLNS, prefix] = scope[prefix]
        return tuple([Attribute(namespace, name, value) for (namespace, name), value in sorted(found.items())])


def _text(element: Element) -> str:
    return (element.text or "").strip(WHITESPACE)


def _texts(element: Element) -> tuple[str, ...]:
    return tuple([(child.text or "").strip(WHITESPACE) for child in element])


def _quantities(element: Element) -> tuple[Quantity, ...]:
    return tuple([Quantity(*_texts(entry)) for entry in element])


def _references(element: Element) -> tuple[Reference, ...]:
    return tuple(
        [Reference(None if (kind := entry.get("type")) is None else trimmed(kind), _text(entry)) for entry in element]
    )
