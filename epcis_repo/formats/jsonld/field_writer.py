"""Writes users' own XML elements as JSON-LD."""

import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import quote

from epcis_repo.formats.jsonld.contexts import Json
from epcis_repo.formats.jsonld.safe_contexts import PROTECTED, SCHEMES, is_absolute, is_iri
from epcis_repo.formats.jsonld.safe_values import safe_value
from epcis_repo.model.events.event import CBVMDA, KNOWN_PREFIXES, UNQUALIFIED, XMLNS, XSI, Attribute, Field
from epcis_repo.model.fast_paths import fast_path
from epcis_repo.model.identifiers.uris import wrapped

_PROTECTED = PROTECTED | SCHEMES
_FIT_FOR_A_KEY = re.compile(r"[A-Za-z][A-Za-z0-9.-]*").fullmatch
_fast_value = fast_path("formats.jsonld.fast_writer", "plain_value")


class JsonFieldWriter:
    """Writes extension fields as JSON, and notes the prefixes that they need."""

    def __init__(self, prefixes: dict[str, str] | None) -> None:
        self._prefixes = prefixes or {}
        self._bound: dict[str, str] = {}

    def with_context(self, data: Json, shared: Json) -> Json:
        """Adds the prefixes that were used to `shared`. One that is bound otherwise there stays with `data`."""
        if self._bound.items() <= shared.items():
            return data
        own = {
            prefix: uri
            for prefix, uri in self._bound.items()
            if not is_absolute(uri) or shared.setdefault(prefix, uri) != uri
        }
        return {"@context": own, **data} if own else data

    def add(self, data: Json, fields: Iterable[Field], attributes: Iterable[Attribute] = ()) -> Json:
        if attributes:
            for attribute in self.shown(attributes):
                data[self.key(attribute.namespace, attribute.name)] = attribute.value
        for field in fields:
            _add(data, self.key(field.namespace, field.name), self.value(field))
        return data

    def value(self, field: Field) -> str | Json:
        value: str | Json | None = _fast_value(field, self.key)
        if value is not None:
            return value
        value = self._value(field)
        return value if isinstance(value, str) else safe_value(value)

    def _value(self, field: Field) -> str | Json:
        attributes = self.shown(field.attributes) if field.attributes else ()
        if not (attributes or field.children):
            return field.text
        data: Json = {f"@{self.key(a.namespace, a.name) if a.namespace else a.name}": a.value for a in attributes}
        if text := field.text + "".join([child.tail for child in field.children]):
            data["#text"] = text
        for child in field.children:
            _add(data, self.key(child.namespace, child.name) if child.namespace else child.name, self._value(child))
        if text or not all(child.namespace for child in field.children):
            self._bound["@vocab"] = UNQUALIFIED  # or a processor would drop those keys
        return data

    def shown(self, attributes: Iterable[Attribute]) -> list[Attribute]:
        """Leaves out what only XML needs, after binding the prefixes that values use."""
        for attribute in attributes:
            if attribute.namespace == XMLNS and attribute.name not in _PROTECTED and attribute.name != "xs":
                self._bound.setdefault(attribute.name, self._bindable(attribute.name, attribute.value))
        return [attribute for attribute in attributes if attribute.namespace not in (XMLNS, XSI)]

    def key(self, namespace: str, name: str) -> str:
        """GS1's schema takes only keys that are URIs."""
        name, wanted = _spelled(namespace, name, self._prefixes.get(namespace, ""))
        if not wanted:
            return name
        prefix, target = wanted, self._bindable(wanted, namespace)
        number = 1
        while prefix in _PROTECTED or self._bound.setdefault(prefix, target) != target:
            number += 1
            prefix = f"{wanted}{number}"
        return f"{prefix}:{name}"

    def _bindable(self, prefix: str, namespace: str) -> str:
        """JSON-LD takes only an IRI, and reads one that begins with a prefix as a short form."""
        if is_absolute(namespace):
            return namespace
        is_short = namespace.partition(":")[0] in (prefix, *self._prefixes.values(), *self._bound)
        return namespace if is_iri(namespace) and not is_short else wrapped(namespace)


@lru_cache(maxsize=1024)
def _spelled(namespace: str, name: str, wanted: str) -> tuple[str, str]:
    """The name and the prefix to bind for it, or a whole key that needs none."""
    name = name if name.isascii() else quote(name)
    if not namespace:
        return UNQUALIFIED + name, ""
    if namespace.removesuffix(":") == CBVMDA:
        return f"cbvmda:{name}", ""
    if KNOWN_PREFIXES.get(wanted) == namespace or namespace == f"{wanted}:":
        return f"{wanted}:{name}", ""
    return name, wanted if _FIT_FOR_A_KEY(wanted) else "ns"


def _add(data: Json, key: str, value: str | Json) -> None:
    if key not in data:
        data[key] = value
    elif isinstance(data[key], list):
        data[key].append(value)
    else:
        data[key] = [data[key], value]
