"""The namespaces of EPCIS XML, and small questions about lxml elements."""

from collections.abc import Callable
from functools import lru_cache
from operator import attrgetter

from lxml import etree

from epcis_repo.model.events.event import XSI

Element = etree._Element

SBDH = "http://www.unece.org/cefact/namespaces/StandardBusinessDocumentHeader"
XML = "http://www.w3.org/XML/1998/namespace"
XSI_TYPE = f"{{{XSI}}}type"
WHITESPACE = " \t\r\n"  # XML's own; str.strip() would also take a no-break space

_LAST_EXACT_LINE = 65534


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[str, str]:
    """The namespace and the local name in lxml's `{namespace}name`."""
    namespace, _, local = name.rpartition("}")
    return namespace[1:], local


# Our parsers drop comments and processing instructions, the only nodes whose tag is not a string.
tag_of: Callable[[Element], str] = attrgetter("tag")


def local_name(element: Element) -> str:
    return split_name(tag_of(element))[1]


def namespace_of(element: Element) -> str:
    return split_name(tag_of(element))[0]


def written_name(element: Element) -> str:
    return f"{element.prefix}:{local_name(element)}" if element.prefix else local_name(element)


def trimmed(text: str | None) -> str:
    return text.strip(WHITESPACE) if text else ""


def line_of(element: Element) -> int | None:
    """The line of the element's start tag, or of its nearest ancestor's if repair made it."""
    line = element.sourceline
    if not line:
        parent = element.getparent()
        return None if parent is None else line_of(parent)
    if line <= _LAST_EXACT_LINE:
        return line
    # libxml2 keeps 16 bits for an element's line. Past that it answers with the line where the next text ends.
    if element.text:
        return line - element.text.count("\n")
    return line_of(element[0]) if len(element) else line - (element.tail or "").count("\n")


def fragile_lines(root: Element) -> dict[Element, int | None]:
    """The lines that editing the tree would lose, since libxml2 keeps them with the text."""
    last = root
    while len(last):
        last = last[-1]
    return {element: line_of(element) for element in root.iter()} if (last.sourceline or 0) > _LAST_EXACT_LINE else {}
