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
            inner = element[:]
            tails = [child.tail or "" for child in inner]
            if trimmed(text + "".join(tails)):  # mixed content
                children = tuple(map(self.field, inner, tails))
            else:
                text, children = "", tuple(map(self.field, inner))
        attributes: tuple[Attribute, ...] = ()
        if element.keys() or (":" in text and _may_have_a_prefix(text)):
            attributes = self.attributes(element, text)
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
            prefix = value.lstrip(WHITESPACE).partition(":")[0]
            if prefix in scope and _may_have_a_prefix(value):
                found[XMLNS, prefix] = scope[prefix]
        return tuple([Attribute(namespace, name, value) for (namespace, name), value in sorted(found.items())])


def _may_have_a_prefix(text: str) -> bool:
    """Whether it looks like a name with a prefix, and not like a URI."""
    return text.count(":") == 1 and "://" not in text
