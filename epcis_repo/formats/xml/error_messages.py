"""Turns the schema validator's complaints into sentences that point at an element."""

import re
from collections.abc import Iterator
from itertools import islice

from lxml import etree

from epcis_repo.formats.xml.layout import XML_1, XML_2, Edition, Layout
from epcis_repo.formats.xml.names import Element, local_name, namespace_of, split_name, tag_of, trimmed
from epcis_repo.model.events.event import STANDARD_FIELDS
from epcis_repo.model.messages import not_of_this_type, quoted

_MAX_PER_ELEMENT = 20
_REQUIRED = ("eventTime", "eventTimeZoneOffset", "epcList", "childEPCs", "action")
_SUBJECT = re.compile(r"Element '([^']*)'(?:, attribute '([^']*)')?: (.*)", re.DOTALL)
_BAD_VALUE = re.compile(r"'(.*)' is not a valid value of the (?:local )?atomic type(?: '([^']*)')?", re.DOTALL)
_NOT_IN_SET = re.compile(r"The value '(.*)' is not an element of the set \{(.*)\}", re.DOTALL)
_NOT_A_STAMP = re.compile(r"The value '(.*)' is not accepted by the pattern", re.DOTALL)  # our only pattern
_EXPECTED = re.compile(r"Expected is (?:one of )?\( (.*) \)")
_NAMESPACE = re.compile(r"\{[^}]*\}")
_TYPES = {
    "xs:dateTime": "a time such as 2024-05-02T07:15:00Z",
    "DateTimeStamp": "a time such as 2024-05-02T07:15:00Z",
    "xs:decimal": "a number such as 12.5",
    "xs:double": "a number such as 12.5",
    "xs:int": "a whole number of at most 2147483647",
    "xs:integer": "a whole number",
    "xs:boolean": "true or false",
    "xs:anyURI": "a URI (a % needs two hex digits after it, and # may stand only once)",
}


def complaints(schema: etree.XMLSchema, root: Element) -> Iterator[tuple[Element, str]]:
    """What `schema`, which has just refused `root`, found wrong."""
    errors = list(islice(schema.error_log, _MAX_PER_ELEMENT))
    lines = {error.line for error in errors}
    elements = {(node.sourceline or 0, node.tag): node for node in root.iter() if (node.sourceline or 0) in lines}
    for error in errors:
        subject = _SUBJECT.match(error.message)
        if subject is None:
            yield root, error.message
            continue
        tag, attribute, complaint = subject.groups()
        element = elements.get((error.line, tag))
        if element is None:
            element = next(root.iter(tag), root)
        if "This element is not expected" in complaint and (plain := _misplaced(element, complaint)):
            yield plain
            continue
        message = _reword(complaint.strip())
        yield element, f"attribute {_NAMESPACE.sub('', attribute)}: {message}" if attribute else message


def _misplaced(element: Element, complaint: str) -> tuple[Element, str] | None:
    """The validator blames the first element that it did not expect, where the fault may be another's."""
    parent, listed = element.getparent(), _EXPECTED.search(complaint)
    expected = [split_name(name) for name in listed[1].split(", ")] if listed else []
    for namespace, name in expected:
        if name == local_name(element) and namespace != namespace_of(element):
            return element, f"is in {in_words(namespace_of(element))}; expected it in {in_words(namespace)}"
    if parent is None or parent.tag not in XML_1.layouts:
        return None
    own = {name for each in (XML_1, XML_2) for name in _fields_of(each, tag_of(parent))}
    if element.tag in STANDARD_FIELDS.keys() - own:
        return element, not_of_this_type(tag_of(parent), tag_of(element))
    missing = [name for _, name in expected[-1:] if name in _REQUIRED and parent.find(f".//{name}") is None]
    return (parent, f"has no <{missing[0]}>") if missing else None


def _fields_of(edition: Edition, kind: str) -> tuple[str, ...]:
    layout = edition.layouts.get(kind, Layout(()))
    return (*edition.shared, *layout.fields, *layout.wrapped)


def in_words(namespace: str) -> str:
    return f"the namespace {namespace}" if namespace else "no namespace"


def _reword(complaint: str) -> str:
    if bad := _BAD_VALUE.search(complaint):
        expected = _TYPES.get(_NAMESPACE.sub("", bad[2] or "")) or f"a valid {_NAMESPACE.sub('', bad[2] or 'value')}"
        return f"{quoted(trimmed(bad[1]))} is not {expected}"
    if bad := _NOT_A_STAMP.search(complaint):
        return f"{quoted(bad[1])} is not {_TYPES['DateTimeStamp']}, with its zone"
    if bad := _NOT_IN_SET.search(complaint):
        return f"{quoted(bad[1])} is not one of " + bad[2].replace("'", "")
    if complaint.startswith("This element is not expected"):
        return f"is not allowed here; expected {_expected(complaint) or 'nothing more'}"
    if complaint.startswith("Missing child element"):
        return f"ends too early; expected {_expected(complaint)}"
    if complaint.startswith("Character content other than whitespace"):
        return "holds loose text, where only elements are allowed"
    return (complaint[0].lower() + complaint[1:300]).removesuffix(".")


def _expected(complaint: str) -> str:
    listed = _EXPECTED.search(complaint)
    names = [_describe(name) for name in listed[1].split(", ")] if listed else []
    return " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _describe(name: str) -> str:
    if name.startswith("##other"):
        return "an element in a namespace of your own"
    return "an element with no namespace" if name == "*" else f"<{_NAMESPACE.sub('', name)}>"
