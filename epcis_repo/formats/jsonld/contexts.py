"""JSON-LD contexts, as far as they name extensions. None is ever fetched."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from epcis_repo.model.events.event import KNOWN_PREFIXES, UNQUALIFIED, XMLNS, XSI
from epcis_repo.model.identifiers.uris import as_uri

CONTEXT = "https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld"

Json = dict[str, Any]

_GS1S_OWN = re.compile(r"https?://(?:[\w.]+\.)?gs1\.(?:org|github\.io)/(?:.*/)?epcis-context\.jsonld")
_LETTERS = r"A-Za-z_\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u02ff\u0370-\u037d\u037f-\u1fff\u3001-\ud7ff"
_NOT_IN_A_NAME = re.compile(rf"^(?![{_LETTERS}])|[^{_LETTERS}0-9.-]")
_XMLS_OWN = (XMLNS, XSI, "http://www.w3.org/XML/1998/namespace")


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def parts_of(context: Any) -> list[Any]:
    """What a context adds to GS1's."""
    return [part for part in as_list(context) if part and not (isinstance(part, str) and _GS1S_OWN.fullmatch(part))]


def prefixes_of(context: Any) -> dict[str, str]:
    """Prefix to namespace. The default namespace, `@vocab`, has the empty prefix."""
    return dict(pair for part in parts_of(context) if isinstance(part, dict) for pair in _bindings(part))


def _bindings(part: Json) -> Iterator[tuple[str, str]]:
    for prefix, target in part.items():
        namespace = target.get("@id") if isinstance(target, dict) else target
        if (prefix, namespace) == ("@vocab", UNQUALIFIED):  # our own, for names that have none
            yield "", ""
        elif isinstance(namespace, str) and namespace:
            yield "" if prefix == "@vocab" else prefix, namespace


def split_key(key: str, prefixes: Mapping[str, str]) -> tuple[str, str, str]:
    """A key's namespace, name and prefix, each in a form that XML can write too."""
    prefix, colon, _ = key.partition(":")
    prefix = prefix if colon else ""
    return _split(key, prefix, prefixes.get(prefix) or KNOWN_PREFIXES.get(prefix, ""))


@lru_cache(maxsize=4096)
def _split(key: str, prefix: str, namespace: str) -> tuple[str, str, str]:
    name = key[len(prefix) + 1 :] if prefix else key
    if prefix and (not namespace or name.startswith("//")):  # the key is a whole URI
        cut = max(map(key.rfind, "#/:")) + 1
        namespace = key[:cut]
        name = key[cut:]
        prefix = prefix if cut == len(prefix) + 1 else ""
    namespace = UNQUALIFIED if namespace in _XMLS_OWN else namespace and as_uri(namespace)
    usable = prefix and not prefix.lower().startswith("xml") and not _NOT_IN_A_NAME.search(prefix)
    return namespace, _NOT_IN_A_NAME.sub("_", name), prefix if usable else ""
