"""Reads an export of storage format 1 as if the present release had written it."""

import logging

import bson

from epcis_repo.store.connection import Document
from epcis_repo.store.events.business_keys import ALWAYS_INDEXED
from epcis_repo.store.events.catalogue import records_of
from epcis_repo.store.migrations.conversion import convert_all
from epcis_repo.store.schema import EVENTS, FORMAT_VERSION

log = logging.getLogger(__name__)


def converted_head(head: Document) -> Document:
    """Release 0.1.0 wrote one watermark for all tenants, and had no indexed fields. Neither kept pruned totals."""
    if head["kind"] == "export":
        return {"watermarks": dict.fromkeys(head["sources"], head["watermark"]), **head}
    if head["kind"] == "tenant":
        return {"indexedFields": [], "hasPrunedTotals": False, "serials": 0, "hasPlainSerials": True, **head}
    return head


def converted_section(version: int, kind: str, data: bytes) -> dict[str, bytes]:
    """The documents that stand for these, by their collections."""
    if version == FORMAT_VERSION or kind != EVENTS:
        return {kind: data}
    converted = list(convert_all(data, ALWAYS_INDEXED))
    for each in converted:
        if each.complaint:
            log.warning("%s", each.complaint)
    listed = records_of({each.context for each in converted})
    sections = {name: b"".join(map(bson.encode, records)) for name, records in listed.items()}
    return sections | {EVENTS: b"".join(each.new for each in converted)}
