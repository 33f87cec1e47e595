"""Reads what the standard leaves to its users: elements and attributes of any name."""

from epcis_repo.formats.base_reader import with_name
from epcis_repo.formats.xml.names import WHITESPACE, XSI_TYPE, Element, split_name, tag_of, trimmed
from epcis_repo.model.events.event import XMLNS, Attribute, Field


class XmlFieldReader:
    """Reads extension elements as fields."""

    def __init__(self) -> None:
        self.prefixes: dict[str, str] = {}  # of the namespaces met since it was last replaced
        self.spelled_out = 0

    def field(self, element: Element, tail: str = "") -> Field:
        namespace, name = split_name(tag_of(element))
        self.spelled_out = with_name(self.spelled_out, namespace)
        if namespace and namespace not in self.prefixes:
            self.prefixes[namespace] = element.prefix or ""
        text = element.text or ""
        children: tuple[Field, ...] = ()
        if len(element):
            mixed = trimmed(text) or any(trimmed(child.tail) for child in element)
            children = tuple([self.field(child, (child.tail or "") if mixed else "") for child in element])
            text = text if mixed else ""
        attributes = self.attributes(element, text) if ":" in text or element.keys() else ()
        return Field(namespace, name, text, attributes, children, tail)

    def attributes(self, element: Element, text: str = "") -> tuple[Attribute, ...]:
        """The element's attributes, and a binding for each prefix that they or its text begin with."""
        scope = element.nsmap
        found: dict[tuple[str, str], str] = {}
        for key, value in element.items():
            namespace, name = split_name(key)
            if key == XSI_TYPE and ":" not in value and scope.get(None):
                # It relies on a default namespace, which replies do not have.
                found[XMLNS, "type"], value = scope[None], f"type:{trimmed(value)}"
            found[namespace, name], self.spelled_out = value, with_name(self.spelled_out, namespace)
            if namespace and namespace not in self.prefixes:
                self.prefixes[namespace] = next((p for p, uri in scope.items() if p and uri == namespace), "")
        for value in (text, *element.values()):
            prefix, colon, rest = value.lstrip(WHITESPACE).partition(":")
            if colon and prefix in scope and ":" not in rest and not rest.startswith("//"):  # a name, and not a URI
                found[XMLNS, prefix] = scope[prefix]
        return tuple([Attribute(namespace, name, value) for (namespace, name), value in sorted(found.items())])
