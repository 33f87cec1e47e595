"""Events as BSON: the bytes that a capture inserts, and those that a query reads."""

from collections.abc import Collection

import bson

from epcis_repo.model.events.event import Event
from epcis_repo.model.fast_paths import fast_path
from epcis_repo.model.media import REFERENCE
from epcis_repo.store.connection import AWARE
from epcis_repo.store.events.business_keys import (
    Combination,
    combination_key,
    combination_of,
    detail_keys,
    implied_keys,
)
from epcis_repo.store.events.documents import has_links, to_document, to_event
from epcis_repo.store.events.ids import ID_BYTES
from epcis_repo.store.events.lookup_keys import lookup_key

# Its BSON, its combination, its read point as stored, and whether an index will hold a Digital Link of it.
EncodedEvent = tuple[bytes, Combination, str | None, bool]

# A stored event begins with its length, its _id and its recordTime. Its position comes next, if it has one.
_POSITION_START = len(bson.encode({"_id": bytes(ID_BYTES), "recordTime": bson.DatetimeMS(0)})) - 1
_POSITION_HEAD = b"\x10position\0"  # the type and the name of a 32-bit number

_fast_encode = fast_path("store.events.fast_writer", "encode_event")
_fast_read = fast_path("store.events.fast_reader", "events_in")


def encode_event(event: Event, stored_id: bytes, keyed_fields: Collection[str]) -> EncodedEvent:
    return _fast_encode(event, stored_id, keyed_fields) or _encode_event(event, stored_id, keyed_fields)


def _encode_event(event: Event, stored_id: bytes, keyed_fields: Collection[str]) -> EncodedEvent:
    document = to_document(event, stored_id)
    links, combination = has_links(document), combination_of(document)
    keys = document.setdefault("keys", [])
    keys += [combination_key(combination), *detail_keys(document, keyed_fields), *implied_keys(event)]
    encoded = bson.encode(document)
    if b"media" in encoded and (files := set(REFERENCE.findall(encoded))):
        keys += sorted(lookup_key("m", each.decode()) for each in files)
        encoded = bson.encode(document)
    return encoded, combination, document.get("readPoint"), links


def with_position(encoded: bytes, position: int) -> bytes:
    """The event, with the number of events of its instant that came before it in its document."""
    element = _POSITION_HEAD + position.to_bytes(4, "little")
    length = (len(encoded) + len(element)).to_bytes(4, "little")
    return b"".join((length, encoded[4:_POSITION_START], element, encoded[_POSITION_START:]))


def position_of(stored: bytes) -> int:
    """Its place among the events of its instant in its document. It is 0 for the first, and where it is not known."""
    if not stored.startswith(_POSITION_HEAD, _POSITION_START):
        return 0
    start = _POSITION_START + len(_POSITION_HEAD)
    return int.from_bytes(stored[start : start + 4], "little")


def events_in(batch: bytes) -> list[Event]:
    return _fast_read(batch, _events_in) or _events_in(batch)


def _events_in(batch: bytes) -> list[Event]:
    return list(map(to_event, bson.decode_all(batch, AWARE)))
