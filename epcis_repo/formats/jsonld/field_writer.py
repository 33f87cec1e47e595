"""Writes users' own XML elements as JSON-LD."""

import re
from collections.abc import Iterable
from functools import lru_cache
from operator import attrgetter
from typing import Any
from urllib.parse import quote

from epcis_repo.formats.jsonld.contexts import Json
from epcis_repo.formats.jsonld.safe_contexts import PROTECTED, SCHEMES, is_absolute, is_iri
from epcis_repo.formats.jsonld.safe_values import safe_value
from epcis_repo.model.events.event import CBVMDA, KNOWN_PREFIXES, UNQUALIFIED, XMLNS, XSI, Attribute, Field
from epcis_repo.model.identifiers.uris import wrapped

_PROTECTED = PROTECTED | SCHEMES
_namespace_of, _tail_of = attrgetter("namespace"), attrgetter("tail")
_FIT_FOR_A_KEY = re.compile(r"[A-Za-z][A-Za-z0-9.-]*").fullmatch


class JsonFieldWriter:
    """Writes extension fields as JSON, and notes the prefixes that they need."""

    def __init__(self, prefixes: dict[str, str] | None = None) -> None:
        self._has_bare_keys = False  # in the latest value. Only those can be taken for JSON-LD's keywords.
        self.begin(prefixes)

    def begin(self, prefixes: dict[str, str] | None) -> None:
        """Begins the fields of a sender that has given these prefixes to its namespaces."""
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
            key = self.key(field.namespace, field.name)
            value = self.value(field) if field.attributes or field.children else field.text
            data[key] = _with(data[key], value) if key in data else value
        return data

    def value(self, field: Field) -> str | Json:
        self._has_bare_keys = False
        value = self._value(field)
        return safe_value(value) if self._has_bare_keys else value

    def _value(self, field: Field) -> str | Json:
        data: Json = {}
        if field.attributes:
            for attribute in self.shown(field.attributes):
                data["@" + self._inner_key(attribute)] = attribute.value
                self._has_bare_keys = True
        if not (data or field.children):
            return field.text
        text = field.text + "".join(map(_tail_of, field.children))
        if text:
            data["#text"] = text
        for child in field.children:
            key = self._inner_key(child)
            value = self._value(child) if child.attributes or child.children else child.text
            data[key] = _with(data[key], value) if key in data else value
        if text or not all(map(_namespace_of, field.children)):
            self._bound["@vocab"] = UNQUALIFIED  # or a processor would drop those keys
            self._has_bare_keys = True
        return data

    def _inner_key(self, named: Field | Attribute) -> str:
        return self.key(named.namespace, named.name) if named.namespace else named.name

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


def _with(earlier: Any, value: str | Json) -> list[Any]:
    """The values of a key that is repeated."""
    if isinstance(earlier, list):
        earlier.append(value)
        return earlier
    return [earlier, value]
