"""Events as BSON: the bytes that a capture inserts, and those that a query reads."""

from collections.abc import Collection

import bson

from epcis_repo.model.events import Event
from epcis_repo.model.fast_paths import fast_path
from epcis_repo.model.media import REFERENCE
from epcis_repo.store.connection import AWARE
from epcis_repo.store.events.business_keys import Combination, combination_key, combination_of, detail_keys, lot_keys
from epcis_repo.store.events.documents import has_links, to_document, to_event
from epcis_repo.store.events.lookup_keys import lookup_key

# Its BSON, its combination, its read point as stored, and whether an index will hold a Digital Link of it.
EncodedEvent = tuple[bytes, Combination, str | None, bool]

_fast_encode = fast_path("store.events.fast_writer", "encode_event")
_fast_read = fast_path("store.events.fast_reader", "events_in")


def encode_event(event: Event, stored_id: bytes, keyed_fields: Collection[str]) -> EncodedEvent:
    return _fast_encode(event, stored_id, keyed_fields) or _encode_event(event, stored_id, keyed_fields)


def _encode_event(event: Event, stored_id: bytes, keyed_fields: Collection[str]) -> EncodedEvent:
    document = to_document(event, stored_id)
    links, combination = has_links(document), combination_of(document)
    keys = document.setdefault("keys", [])
    keys += [combination_key(combination), *detail_keys(document, keyed_fields), *lot_keys(event)]
    encoded = bson.encode(document)
    if b"media" in encoded and (files := set(REFERENCE.findall(encoded))):
        keys += sorted(lookup_key("m", each.decode()) for each in files)
        encoded = bson.encode(document)
    return encoded, combination, document.get("readPoint"), links


def events_in(batch: bytes) -> list[Event]:
    return _fast_read(batch, _events_in) or _events_in(batch)


def _events_in(batch: bytes) -> list[Event]:
    return list(map(to_event, bson.decode_all(batch, AWARE)))
