"""Writes text and users' own elements as XML.

It joins strings: building a tree costs several times as much, and the tests hold the result against GS1's XSDs.
"""

import re
from collections.abc import Iterable

from epcis_repo.formats.xml.names import XML
from epcis_repo.model.events.event import XMLNS, Attribute, Field

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'

# A parser would turn a bare carriage return into a line feed, and any whitespace in an attribute into a space.
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;", '"': "&quot;", "\n": "&#10;", "\t": "&#9;"}
_NOT_XML = r"\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
_IN_TEXT = re.compile(rf"[&<>\r{_NOT_XML}]")
_IN_ATTRIBUTE = re.compile(rf'[&<>\r"\n\t{_NOT_XML}]')
_Scope = dict[str, str]  # prefix to namespace


def escape(text: str) -> str:
    return _IN_TEXT.sub(_escaped, text)


def quote(value: str) -> str:
    return f'"{_IN_ATTRIBUTE.sub(_escaped, value)}"'


def _escaped(match: re.Match[str]) -> str:
    return _ESCAPES.get(match[0], "\ufffd")


def leaf(name: str, text: str | None) -> str:
    return "" if text is None else f"<{name}>{escape(text)}</{name}>"


def leaves(name: str, entry: str, texts: Iterable[str]) -> str:
    return f"<{name}>{''.join([f'<{entry}>{escape(text)}</{entry}>' for text in texts])}</{name}>"


class XmlFieldWriter:
    """Writes extension fields as XML, and notes the namespaces that they need."""

    def __init__(self, prefixes: dict[str, str] | None) -> None:
        self._prefixes = prefixes or {}

    def fields(self, fields: Iterable[Field], scope: _Scope | None = None) -> str:
        parts = []
        for field in fields:
            name, start, inner = self._start(field.namespace, field.name, field.attributes, scope or {})
            children = self.fields(field.children, inner) if field.children else ""
            parts.append(f"{start}{escape(field.text)}{children}</{name}>{escape(field.tail)}")
        return "".join(parts)

    def element(self, namespace: str, name: str, attributes: tuple[Attribute, ...], content: str) -> str:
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
                written += f" {self._qualify(attribute.namespace, attribute.name, needed)}={quote(attribute.value)}"
        declared = "".join([f" xmlns:{p}={quote(uri)}" for p, uri in needed.items() if scope.get(p) != uri])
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
