"""Extension fields as subdocuments: `fieldName`, `prefix` and typed `values`, with whatever else makes them whole.

Descendants are one flat list, `inner`, each with its `depth`. So any nesting fits in BSON's 100 levels, and one
`$elemMatch` reaches a field at any depth.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from epcis_repo.model.events.event import Attribute, Field, field_name
from epcis_repo.model.events.extension_values import names_a_position, parse_number, typed_values
from epcis_repo.model.sensors.geo import Position

Document = dict[str, Any]
Prefixes = dict[str, str]


def write_fields(fields: Iterable[Field], prefixes: Prefixes) -> list[Document]:
    return [write_field(field, prefixes) for field in fields]


def write_field(field: Field, prefixes: Prefixes) -> Document:
    document = write_one(field, prefixes)
    if field.children:
        descendants = islice(field.walk(), 1, None)
        document["inner"] = [{"depth": depth, **write_one(inner, prefixes)} for depth, inner in descendants]
    return document


def write_one(field: Field, prefixes: Prefixes) -> Document:
    """Without its descendants."""
    namespace, text = field.namespace, field.text
    document: Document = {"fieldName": field_name(namespace, field.name)}
    if document["fieldName"] == namespace:
        document["namespace"] = namespace
    if namespace in prefixes:
        document["prefix"] = prefixes[namespace]
    if text:
        values: Any = typed_values(field)
        if not values:
            values = [text.strip()]
        elif type(values[0]) is Position:
            values = [{"type": "Point", "coordinates": (at.longitude, at.latitude)} for at in values]
        document["values"] = values
        if values[0] != text:
            document["text"] = text
    if field.children:
        document["complex"] = True
    if field.attributes:
        document["attributes"] = write_attributes(field.attributes, prefixes)
    if field.tail:
        document["tail"] = field.tail
    return document


def corrected(stored: Document) -> Document:
    """One stored field, with the positions that release 0.1.0 found in its text read as they are now."""
    namespace, _, name = stored["fieldName"].rpartition("#")
    if names_a_position(name):
        return stored
    return stored | {"values": write_one(Field(namespace, name, stored["text"]), {})["values"]}


def write_attributes(attributes: Iterable[Attribute], prefixes: Prefixes) -> list[Document]:
    documents = []
    for attribute in attributes:
        document = {"name": attribute.name, "value": attribute.value}
        if attribute.namespace:
            document["namespace"] = attribute.namespace
        if attribute.namespace in prefixes:
            document["prefix"] = prefixes[attribute.namespace]
        documents.append(document)
    return documents


def read_fields(documents: Iterable[Document], prefixes: Prefixes) -> tuple[Field, ...]:
    """Like the other readers here, adds the prefixes that it meets to `prefixes`."""
    return tuple([read_field(document, prefixes) for document in documents])


def read_field(document: Document, prefixes: Prefixes) -> Field:
    children = tuple(_read_level(document["inner"][::-1], 1, prefixes)) if "inner" in document else ()
    return _read_one(document, children, prefixes)


def _read_level(stack: list[Document], depth: int, prefixes: Prefixes) -> Iterator[Field]:
    while stack and stack[-1]["depth"] == depth:
        document = stack.pop()
        yield _read_one(document, tuple(_read_level(stack, depth + 1, prefixes)), prefixes)


def _read_one(document: Document, children: tuple[Field, ...], prefixes: Prefixes) -> Field:
    namespace, _, name = document["fieldName"].rpartition("#")
    namespace = document.get("namespace", namespace)
    if "prefix" in document:
        prefixes[namespace] = document["prefix"]
    text = document.get("text") or (document["values"][0] if "values" in document else "")
    attributes = read_attributes(document["attributes"], prefixes) if "attributes" in document else ()
    return Field(namespace, name, text, attributes, children, document.get("tail", ""))


def read_attributes(documents: list[Document], prefixes: Prefixes) -> tuple[Attribute, ...]:
    for document in documents:
        if "prefix" in document:
            prefixes[document.get("namespace", "")] = document["prefix"]
    return tuple([Attribute(each.get("namespace", ""), each["name"], each["value"]) for each in documents])


def write_number(document: Document, name: str, text: str, prefixes: Prefixes) -> None:
    try:
        document[name] = parse_number(text)
    except ValueError:
        document[name] = float(text) if text else None
    if str(document[name]) != text:
        document[name + "Text"] = text


def read_number(document: Document, name: str, prefixes: Prefixes) -> str:
    """Or any other value that may have its sender's text beside it."""
    return str(document.get(name + "Text", document[name]))
