"""Renames the keys of an event that JSON-LD reads as its own keywords, where their values would not do for those."""

import re
from typing import Any

from epcis_repo.formats.jsonld.contexts import Json, as_list
from epcis_repo.formats.jsonld.safe_contexts import PROTECTED, PROTECTED_WITHIN, is_iri, safe_context
from epcis_repo.model.events.event import UNQUALIFIED

# An event whose text has none of this is safe as it is.
may_be_unsafe = re.compile(rb'"(?:@|baseURL"|(?:id|type|eventID)":[^"])|\\u00[4-7]').search
_IDS, _TYPES = ("eventID", "id", "@id"), ("type", "@type")
_TEXTS = ("@language", "@index")
_KEYWORDS = {
    *("baseURL", "@base", "@container", "@direction", "@graph", "@import", "@included", "@json", "@list", "@nest"),
    *("@none", "@prefix", "@propagate", "@protected", "@reverse", "@set", "@value", "@version", "@vocab"),
    *("@default", "@embed", "@explicit", "@omitDefault", "@preserve", "@requireAll", "@first"),
}


def safe_value(value: Any, is_event: bool = False) -> Any:
    """It equals `value` if that was safe."""
    if isinstance(value, list):
        return [safe_value(each) for each in value]
    if not isinstance(value, dict) or _is_literal(value):
        return value
    if len(value) == 1 and (key := next(iter(value))) in ("@list", "@set"):
        return {key: safe_value(value[key])}
    safe: Json = {}
    if "@context" in value:
        parts = safe_context(value["@context"], PROTECTED if is_event else PROTECTED_WITHIN)
        is_whole = parts in (value["@context"], [value["@context"]])
        safe = {"@context": value["@context"] if is_whole else parts} if parts else {}
    own_id = next((key for key in _IDS if isinstance(value.get(key), str)), None)
    for key, inner in value.items():
        if key == "@context":
            continue
        if _is_misused(key, inner, own_id):
            key = UNQUALIFIED + key.lstrip("@")
        while key in safe:
            key += "_"
        safe[key] = safe_value(inner)
    return safe


def _is_literal(value: Json) -> bool:
    if "@value" not in value or isinstance(value["@value"], dict | list) or len(value) > 2:
        return False
    is_typed = any(is_iri(value.get(key)) for key in _TYPES)
    is_in_a_language = isinstance(value["@value"], str) and isinstance(value.get("@language"), str)
    return len(value) == 1 or is_typed or is_in_a_language


def _is_misused(key: str, value: Any, own_id: str | None) -> bool:
    if key in _IDS:
        return key != own_id or str(value).startswith("@")
    if key in _TYPES:
        return not all(isinstance(each, str) and not each.startswith("@") for each in as_list(value))
    return key in _KEYWORDS or (key in _TEXTS and not isinstance(value, str))
