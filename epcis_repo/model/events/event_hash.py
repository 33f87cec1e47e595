"""The CBV event hash ID, which is the same for an event in any syntax.

An ID is of use only if others compute the same, so this follows the published test vectors where they differ from the
prose: a reference's type comes before its value, the lists of references are sorted in among the extensions, and a
number is first rounded to a double.
"""

import re
from collections.abc import Iterable
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache
from hashlib import sha256
from itertools import compress
from operator import attrgetter

from epcis_repo.model.events.cbv import web_uri
from epcis_repo.model.events.event import (
    KNOWN_PREFIXES,
    METADATA,
    REPORT,
    STANDARD_FIELDS,
    XMLNS,
    XSI,
    Event,
    Field,
    SensorElement,
    SensorPart,
    Shape,
)
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.times import Instant, format_utc, parse_instant

_ORDER = """
    certificationInfo parentID epcList inputEPCList childEPCs quantityList childQuantityList inputQuantityList
    outputEPCList outputQuantityList action transformationID bizStep disposition persistentDisposition readPoint
    bizLocation sensorElementList
"""
_ORDERED = [STANDARD_FIELDS[name] for name in _ORDER.split()]
_ordered_values = attrgetter(*(field.attribute for field in _ORDERED))
_SORTED = [STANDARD_FIELDS[name] for name in ("bizTransactionList", "destinationList", "sourceList")]
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?", re.ASCII)
_REPORT = [name for name in REPORT if name != "bizRules"]
_COMMENT = KNOWN_PREFIXES["rdfs"], "comment"
_HALF_A_MILLISECOND = timedelta(microseconds=500)


def hash_id(event: Event) -> str:
    return f"ni:///sha-256;{sha256(prehash(event).encode()).hexdigest()}?ver=CBV2.0"


def prehash(event: Event) -> str:
    text = (
        f"eventType={event.type}eventTime={_time(event.event_time)}eventTimeZoneOffset={event.event_time_zone_offset}"
    )
    ordered = _ordered_values(event)
    for (name, _, shape), value in compress(zip(_ORDERED, ordered, strict=True), ordered):
        if shape is Shape.EPCS:
            text += name + _sorted([f"epc={as_link(epc)}" for epc in value])
        elif shape is Shape.TEXT or shape is Shape.TERM:
            text += f"{name}={_value(value)}"
        elif shape is Shape.LOCATION:
            text += f"{name}id={_value(value.id)}{_fields(value.extensions) if value.extensions else ''}"
        elif shape is Shape.QUANTITIES:
            entries = ((("epcClass", each.epc_class), ("quantity", each.quantity), ("uom", each.uom)) for each in value)
            text += name + _sorted([f"quantityElement{_pairs(entry)}" for entry in entries])
        elif shape is Shape.CHANGES:
            text += name + _sorted([f"{change.type}={_value(change.value)}" for change in value])
        elif shape is Shape.URIS:
            text += _sorted([f"{name}={_value(uri)}" for uri in value])
        else:
            text += name + _sorted(list(map(_sensor_element, value)))
    rest = [_field(field) for field in event.extensions if (field.namespace, field.name) != _COMMENT]
    if event.sensor_element_list and (rules := _report_rules(event.sensor_element_list)):
        rest.append(rules)
    for name, attribute, _ in _SORTED:
        if value := getattr(event, attribute):
            entry = name.removesuffix("List")
            rest.append(name + _sorted([_pairs((("type", each.type), (entry, each.value))) for each in value]))
    if event.ilmd and event.ilmd.children:
        rest.append(_field(event.ilmd))
    return text + _sorted(rest)


def _sensor_element(element: SensorElement) -> str:
    metadata = _sensor_part("sensorMetadata", element.metadata, METADATA) if element.metadata else ""
    reports = _sorted([_sensor_part("sensorReport", report, _REPORT) for report in element.reports])
    return f"sensorElement{metadata}{reports}{_fields(element.extensions)}"


def _report_rules(elements: Iterable[SensorElement]) -> str:
    """A report's bizRules came late to the standard, and is hashed as an extension would be."""
    rules = [[each.values["bizRules"] for each in e.reports if "bizRules" in each.values] for e in elements]
    parts = ["sensorElement" + _sorted([f"sensorReportbizRules={_value(r)}" for r in some]) for some in rules if some]
    return "sensorElementList" + _sorted(parts) if parts else ""


def _sensor_part(name: str, part: SensorPart, order: Iterable[str]) -> str:
    content = _pairs((key, part.values[key]) for key in order if key in part.values) + _fields(part.extensions)
    return content and name + content


def _pairs(pairs: Iterable[tuple[str, str | None]]) -> str:
    return "".join([f"{name}={_value(value)}" for name, value in pairs if value])


def _fields(fields: Iterable[Field]) -> str:
    return _sorted([_field(field) for field in fields])


def _field(field: Field) -> str:
    namespace = field.namespace
    name = f"{{{namespace}}}{field.name}" if namespace else field.name
    text = field.text.strip()
    inner = field.children
    if field.attributes:
        inner += tuple(Field(a.namespace, a.name, a.value) for a in field.attributes if a.namespace not in (XMLNS, XSI))
    return name + (f"={_value(text)}" if text else "") + (_fields(inner) if inner else "")


def _sorted(parts: list[str]) -> str:
    parts.sort()
    return "".join(parts)


def _value(text: str) -> str:
    return _short_value(text) if len(text) < 200 else as_link(text)


@lru_cache(maxsize=8192)
def _short_value(text: str) -> str:
    if ":" not in text:
        if not _NUMBER.fullmatch(text):
            return text
        number = float(text)
        return str(int(number)) if number.is_integer() else format(Decimal(repr(number)), "f")
    if text[10:11] == "T" and text[4] == "-":
        try:
            return _time(parse_instant(text))
        except ValueError:
            return text
    return web_uri(as_link(text))


def _time(instant: Instant) -> str:
    return format_utc(instant.utc + _HALF_A_MILLISECOND if instant.utc.year < 9999 else instant.utc)
