"""Extension fields as subdocuments: `fieldName`, `prefix` and typed `values`, with whatever else makes them whole.

Descendants are one flat list, `inner`, each with its `depth`. So any nesting fits in BSON's 100 levels, and one
`$elemMatch` reaches a field at any depth.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from epcis_repo.model.events.event import Attribute, Field, field_name
from epcis_repo.model.events.extension_values import parse_number, typed_values
from epcis_repo.model.sensors.geo import Position

Document = dict[str, Any]
Prefixes = dict[str, str]


def write_fields(fields: Iterable[Field], prefixes: Prefixes) -> list[Document]:
    return [write_field(field, prefixes) for field in fields]


def write_field(field: Field, prefixes: Prefixes) -> Document:
    document = write_one(field, prefixes, {})
    if field.children:
        document["inner"] = []
        _write_descendants(field, prefixes, 1, document["inner"])
    return document


def _write_descendants(field: Field, prefixes: Prefixes, depth: int, inner: list[Document]) -> None:
    for child in field.children:
        inner.append(write_one(child, prefixes, {"depth": depth}))
        if child.children:
            _write_descendants(child, prefixes, depth + 1, inner)


def write_one(field: Field, prefixes: Prefixes, document: Document) -> Document:
    """Adds the field to `document`, without its descendants."""
    namespace, text = field.namespace, field.text
    document["fieldName"] = full_name = field_name(namespace, field.name)
    if full_name == namespace:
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


def read_field(document: Document, prefixes: Prefixes, stack: list[Document] | None = None) -> Field:
    """`stack` has the descendants of the outermost field that are still to be read, with the next one last."""
    namespace, name = _split(document["fieldName"])
    namespace = document.get("namespace", namespace)
    if "prefix" in document:
        prefixes[namespace] = document["prefix"]
    text = ""
    if "values" in document:
        text = document.get("text") or document["values"][0]
    children = []
    if "complex" in document:
        if stack is None:
            stack = document["inner"][::-1]
        depth = document.get("depth", 0)
        while stack and stack[-1]["depth"] > depth:
            children.append(read_field(stack.pop(), prefixes, stack))
    attributes = read_attributes(document["attributes"], prefixes) if "attributes" in document else ()
    return Field(namespace, name, text, attributes, tuple(children), document.get("tail", ""))


@lru_cache(maxsize=1024)
def _split(full_name: str) -> tuple[str, str]:
    namespace, _, name = full_name.rpartition("#")
    return namespace, name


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
