"""Fits an event that was captured in another syntax to an edition of XML. docs/conformance.md lists what is lost."""

import math
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from epcis_repo.formats.to_epcis2 import as_object_event, before_midnight, unwrapped
from epcis_repo.formats.xml.layout import XML_1, XML_2, Edition
from epcis_repo.model.events.event import (
    CBVMDA,
    STANDARD_FIELDS,
    UNQUALIFIED,
    XSI,
    Attribute,
    Event,
    Field,
    Quantity,
    SensorElement,
    SensorPart,
    Shape,
)
from epcis_repo.model.identifiers.output_format import OutputFormat, TermFormat

_URNS = OutputFormat(terms=TermFormat.URN)  # 1.2 knows no Web URIs
_NOT_A_USERS = ("", *XML_1.roots.values(), *XML_2.roots.values())


def translated(event: Event, edition: Edition) -> Event:
    if event.syntax is edition.syntax:
        return event
    if event.type == "QuantityEvent":
        event = as_object_event(event)
    layout = edition.layouts.get(event.type)
    present = ((field, getattr(event, field.attribute)) for field in STANDARD_FIELDS.values())
    values = {
        attribute: _fitted(shape, value, edition) for (_, attribute, shape), value in present if value is not None
    }
    extensions = [*unwrapped(event.reserved), *event.extensions]
    if edition is XML_2 and event.certification_info:  # it has room for one
        values["certification_info"], more = event.certification_info[:1], event.certification_info[1:]
        extensions += [Field("", "certificationInfo", uri) for uri in more]
    if layout and layout.required_list:
        values.setdefault(STANDARD_FIELDS[layout.required_list].attribute, ())
    if not layout and event.type.rpartition("#")[0] in _NOT_A_USERS:
        values["type"] = f"{UNQUALIFIED}#{event.type.rpartition('#')[2]}"
    event = replace(
        event,
        **values,
        event_time=before_midnight(event.event_time),
        attributes=without_types(event.attributes),
        prefixes={CBVMDA: "cbvmda"} | (event.prefixes or {}),
        reserved=(),
        extensions=tuple(map(_qualified if layout else portable, extensions)),
    )
    return _URNS.applied_to(event) if edition is XML_1 else event


def _fitted(shape: Shape, value: Any, edition: Edition) -> Any:
    match shape:
        case Shape.QUANTITIES:
            return tuple(_quantity(each, edition) for each in value)
        case Shape.REFERENCES:
            return value or None
        case Shape.CHANGES:
            return tuple(sorted(value, key=lambda change: change.type != "unset"))
        case Shape.SENSORS:
            return tuple(map(_sensor_element, value)) or None
        case Shape.LOCATION:
            return replace(value, extensions=users_own(value.extensions))
        case Shape.ILMD:
            children = users_own(map(_without_colon, value.children) if edition is XML_1 else value.children)
            return replace(value, attributes=without_types(value.attributes), children=children)
        case Shape.ERROR_DECLARATION:
            time = before_midnight(value.declaration_time)
            attributes = without_types(value.attributes)
            return replace(
                value, declaration_time=time, attributes=attributes, extensions=users_own(value.extensions), places=()
            )
    return value


def _without_colon(field: Field) -> Field:
    """1.2 writes the CBV's namespace without the colon that ends it in 2.0."""
    namespace = CBVMDA if field.namespace == CBVMDA + ":" else field.namespace
    return replace(field, namespace=namespace, children=tuple(map(_without_colon, field.children)))


def _quantity(element: Quantity, edition: Edition) -> Quantity:
    amount = element.quantity
    if edition is XML_2:
        return replace(element, quantity="") if amount is None and element.uom else element
    if not amount or not math.isfinite(float(amount)):
        return Quantity(element.epc_class)
    return replace(element, quantity=format(Decimal(repr(float(amount))), "f")) if "e" in amount.lower() else element


def _sensor_element(element: SensorElement) -> SensorElement:
    """An extension of a report must be an attribute. One that cannot be moves out to the sensor element."""
    extensions = list(element.extensions)

    def flat(part: SensorPart) -> SensorPart:
        counts = Counter((field.namespace, field.name) for field in part.extensions)
        simple = [field for field in part.extensions if counts[field.namespace, field.name] == 1 and not field.children]
        extensions.extend(field for field in part.extensions if field not in simple)
        binary = part.values.get("hexBinaryValue", "")
        values = part.values | {"hexBinaryValue": "0" + binary} if len(binary.strip()) % 2 else part.values
        return replace(part, values=values, extensions=tuple(simple))

    metadata = element.metadata and flat(element.metadata)
    reports = tuple(map(flat, element.reports))
    return SensorElement(metadata, reports, users_own(extensions))


def users_own(fields: Iterable[Field]) -> tuple[Field, ...]:
    """Fields for a place that takes one reserved <extension>, and after it only those with a namespace."""

    def is_reserved(field: Field) -> bool:
        local = field.children and not any(child.namespace or child.tail for child in field.children)
        return (field.namespace, field.name, field.text) == ("", "extension", "") and bool(local)

    return tuple(portable(f) if not number and is_reserved(f) else _qualified(f) for number, f in enumerate(fields))


def _qualified(field: Field) -> Field:
    field = portable(field)
    return replace(field, namespace=UNQUALIFIED) if field.namespace in _NOT_A_USERS else field


def portable(field: Field) -> Field:
    """Without any xsi:type that only one edition's schema knows."""
    if not (field.attributes or field.children):
        return field
    attributes = field.attributes if field.declared_type else without_types(field.attributes)
    return replace(field, attributes=attributes, children=tuple(map(portable, field.children)))


def without_types(attributes: tuple[Attribute, ...]) -> tuple[Attribute, ...]:
    return tuple(each for each in attributes if (each.namespace, each.name) != (XSI, "type"))
