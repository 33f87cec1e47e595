"""Expands a reply with a real JSON-LD processor. It loads GS1's context from a file, and nothing else."""

import json
from functools import cache

from pyld import jsonld

from epcis_repo.formats.jsonld.contexts import CONTEXT
from epcis_repo.formats.jsonld.safe_contexts import PROTECTED
from epcis_repo.model.events.event import KNOWN_PREFIXES
from tests.support.shared import GS1


@cache
def gs1s_context():
    """Where GS1's is not at hand, one that protects the same terms stands in for it."""
    if GS1.is_dir():
        return json.loads((GS1 / "2.0/epcis-context.jsonld").read_text())
    terms = {term: KNOWN_PREFIXES["epcis"] + term for term in PROTECTED} | KNOWN_PREFIXES
    return {"@context": terms | {"@version": 1.1, "@protected": True, "id": "@id", "eventID": "@id", "type": "@type"}}


def _load(url, options):
    """A sender's own remote context is taken to be empty."""
    document = gs1s_context() if url == CONTEXT else {"@context": {}}
    return {
        "document": document,
        "documentUrl": url,
        "contextUrl": None,
        "contentType": "application/ld+json",
        "tag": "static",
    }


def expanded(reply):
    return jsonld.expand(json.loads(reply), {"documentLoader": _load, "processingMode": "json-ld-1.1"})
