"""Finds the events and the master data of a document whose wrapping is not the standard's."""

import re
from collections.abc import Iterator

from epcis_repo.formats.xml.layout import XML_1, XML_2, Edition
from epcis_repo.formats.xml.names import SBDH, Element, local_name, namespace_of, trimmed
from epcis_repo.model.events.event import CBVMDA, STANDARD_TYPES, VENDOR, XSD, XSI

_TYPES = {name.lower() for name in STANDARD_TYPES}
_NOT_MARKUP = re.compile(rb"<!--.*?-->|<!\[CDATA\[.*?\]\]>", re.DOTALL)
_USED_PREFIX = re.compile(rb"<([A-Za-z_][\w.-]*+):[\w.-]|\s(xsi):\w+=")
_DECLARED_PREFIX = re.compile(rb"xmlns:([\w.-]+)\s*=")
_ROOT_NAME = re.compile(rb"(?>\s|<!--.*?-->|<[?!].*?>)*+<[^\s/>]+", re.DOTALL)
_USUAL = {"xsi": XSI, "xsd": XSD, "sbdh": SBDH, "cbvmda": CBVMDA, "gs1ushc": "http://epcis.gs1us.org/hc/ns"}


def is_event(element: Element) -> bool:
    if local_name(element).lower() in _TYPES:
        return True
    return any(local_name(child).lower() == "eventtime" for child in element)


def stray_events(element: Element) -> Iterator[Element]:
    """The outermost events at or below the element."""
    if is_event(element):
        yield element
    elif local_name(element) != "VocabularyElement":
        for child in element:
            yield from stray_events(child)


def is_quoted(event: Element) -> bool:
    """Whether it stands in a header or in a vendor's field, where it may be meant only as a quotation."""
    return any(local_name(each) == "EPCISHeader" or not _is_epcis(each) for each in event.iterancestors())


def _is_epcis(element: Element) -> bool:
    return not namespace_of(element) or namespace_of(element).startswith("urn:epcglobal:epcis")


def likely_edition(element: Element) -> Edition:
    """By the namespaces around it, or else by a schemaVersion. Repair moves any field to where that edition has it."""
    for namespace in (namespace_of(element), *element.nsmap.values()):
        for edition in (XML_1, XML_2):
            if namespace in edition.roots.values():
                return edition
    versions = (trimmed(each.get("schemaVersion")) for each in (element, *element.iterancestors()))
    version = next(filter(None, versions), "")
    is_alone = element.getparent() is None and is_event(element) and element.find("extension") is None
    return XML_2 if version.startswith("2") or (is_alone and not version) else XML_1


def with_prefixes_declared(head: bytes) -> bytes:
    """Declares on the root the prefixes that a document's first part uses and does not declare."""
    used = {tag or attribute for tag, attribute in _USED_PREFIX.findall(_NOT_MARKUP.sub(b"", head))}
    missing = sorted(each.decode() for each in used - {b"xml", b"xmlns", *_DECLARED_PREFIX.findall(head)})
    root = _ROOT_NAME.match(head)
    if not (missing and root):
        return head
    namespaces = {each: _USUAL.get(each, f"{VENDOR}:{each}") for each in missing}
    declarations = "".join(f' xmlns:{prefix}="{namespace}"' for prefix, namespace in namespaces.items())
    return head[: root.end()] + declarations.encode() + head[root.end() :]
