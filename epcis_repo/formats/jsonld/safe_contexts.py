"""Makes a sender's @context fit to follow GS1's. One bad definition would make a processor refuse a whole page."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from epcis_repo.formats.jsonld.contexts import Json, parts_of
from epcis_repo.model.events.cbv import VOCABULARIES
from epcis_repo.model.events.event import KNOWN_PREFIXES, METADATA, REPORT, STANDARD_FIELDS, STANDARD_TYPES

# GS1's context protects these, so they cannot be defined again.
PROTECTED = frozenset(
    {
        *KNOWN_PREFIXES,
        *STANDARD_FIELDS,
        *STANDARD_TYPES,
        *("id", "type", "baseURL", "uom", "eventTime", "recordTime", "eventTimeZoneOffset", "Collection", "member"),
        *("EPCISDocument", "EPCISQueryDocument", "epcisHeader", "epcisBody", "eventList", "creationDate", "sender"),
        *("receiver", "instanceIdentifier", "schemaVersion", "masterData", "vocabularyList", "children"),
        *("queryResults", "subscriptionID", "queryName", "resultsBody"),
    }
)
# And these within some of an event's fields.
PROTECTED_WITHIN = PROTECTED.union(
    METADATA,
    REPORT,
    ("sensorMetadata", "sensorReport", "reason", "correctiveEventIDs", "declarationTime"),
    *(each.words for each in VOCABULARIES.values()),
)
# Bound as a prefix, a URI scheme would change the meaning of every identifier that begins with it.
SCHEMES = frozenset({"urn", "http", "https", "geo", "ni", "mailto", "tel", "tag", "did", "data", "file", "ftp"})
_IRI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:\S*")


def is_iri(value: object) -> bool:
    return isinstance(value, str) and bool(_IRI.fullmatch(value))


def safe_context(context: Any, protected: Collection[str] = PROTECTED) -> list[Any]:
    """What it adds to GS1's, without what a processor would refuse. A remote one is kept, and is not looked into."""
    parts = [_safe_part(each, protected) if isinstance(each, dict) else each for each in parts_of(context)]
    return [each for each in parts if each and (isinstance(each, dict) or is_iri(each))]


def _safe_part(part: Json, protected: Collection[str]) -> Json:
    safe: Json = {}
    for term, definition in part.items():
        target = definition.get("@id") if isinstance(definition, dict) else definition
        if term.startswith("@"):
            is_usable = (term in ("@vocab", "@base") and is_iri(target)) or term == "@language"
            safe |= {term: definition} if is_usable and isinstance(definition, str) else {}
        elif ":" in term:  # it can only say how the values of that key are read
            options = {key: value for key, value in _options_in(definition).items() if key != "@prefix"}
            safe |= {term: options} if is_iri(term) and options else {}
        elif term and "/" not in term and term not in protected and is_iri(target) and not _is_circular(term, part):
            safe[term] = {"@id": target, **_options_in(definition)} if isinstance(definition, dict) else target
    return safe


def _is_circular(term: str, part: Json) -> bool:
    seen = set()
    while term in part and term not in seen:
        seen.add(term)
        target = part[term].get("@id") if isinstance(part[term], dict) else part[term]
        term, _, rest = str(target).partition(":")
        if rest.startswith("//"):
            return False
    return term in seen


def _options_in(definition: object) -> Json:
    given = definition if isinstance(definition, dict) else {}
    kind, options = given.get("@type"), {}
    if kind in ("@id", "@vocab", "@json") or is_absolute(str(kind)):
        options["@type"] = kind
    if given.get("@container") in ("@set", "@list"):
        options["@container"] = given["@container"]
    if given.get("@prefix") is True and "@id" in given:
        options["@prefix"] = True
    return options


@lru_cache(maxsize=1024)
def is_absolute(target: str) -> bool:
    """Whether no sender's prefix can change what it means."""
    scheme, _, rest = target.partition(":")
    return is_iri(target) and (rest.startswith("//") or scheme in SCHEMES or scheme in KNOWN_PREFIXES)
