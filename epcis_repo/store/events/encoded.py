"""Events as BSON: the bytes that a capture inserts, and those that a query reads."""

import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise
from operator import itemgetter

import bson

from epcis_repo.model.events.event import Event
from epcis_repo.model.identifiers.digital_link import HOST
from epcis_repo.model.media import REFERENCE
from epcis_repo.store.events.business_keys import (
    Context,
    combination_key,
    context_of,
    detail_keys,
    implied_keys,
    lot_keys,
)
from epcis_repo.store.events.documents import to_document, to_event
from epcis_repo.store.events.ids import ID_BYTES
from epcis_repo.store.events.lookup_keys import EPC, LINK, keys_for_event, lookup_key
from epcis_repo.store.events.serial_keys import EpochGiver

# Its BSON, its context, its read point as stored, and whether an index will hold a Digital Link of it.
EncodedEvent = tuple[bytes, Context, str | None, bool]

# A stored event begins with its length, its _id and its recordTime. Its position comes next, if it has one.
_POSITION_START = len(bson.encode({"_id": bytes(ID_BYTES), "recordTime": bson.DatetimeMS(0)})) - 1
_POSITION_HEAD = b"\x10position\0"  # the type and the name of a 32-bit number
_AT_ONCE = 50  # decoded events fit in the processor's cache. A whole page at once takes half as long again.
_length_at = struct.Struct("<i").unpack_from
_kind_of_key = itemgetter(1)
_ONLY_EPCS = {EPC}  # and so no tags


def encode_event(
    event: Event, stored_id: bytes, keyed_fields: frozenset[str], epochs: EpochGiver | None = None
) -> EncodedEvent:
    """Without `epochs`, its serials are plain keys."""
    document = to_document(event, stored_id)
    read_point, details = document.get("readPoint"), detail_keys(document, keyed_fields)
    context = context_of(document, details)
    keys = keys_for_event(event)
    kinds = set(map(_kind_of_key, keys))
    has_links = LINK in kinds or bool(read_point and read_point.startswith(HOST))
    keys.append(combination_key(context[0]))
    keys += details
    keys += lot_keys(event) if kinds == _ONLY_EPCS else implied_keys(event)
    document["keys"] = epochs.keys_to_store(keys) if epochs else keys
    encoded = bson.encode(document)
    if b"media" in encoded:
        document["keys"] += sorted({lookup_key("m", each.decode()) for each in REFERENCE.findall(encoded)})
        encoded = bson.encode(document)
    return encoded, context, read_point, has_links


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
    return list(each_event_in(batch))


def each_event_in(batch: bytes) -> Iterator[Event]:
    for start, end in pairwise([*starts_in(batch)[::_AT_ONCE], len(batch)]):
        documents = bson.decode_all(batch[start:end])  # with no zone on its dates, which would cost half as much again
        for document in documents:
            document["recordTime"] = _in_utc(document["recordTime"])
        yield from list(map(to_event, documents))


def split(data: bytes) -> list[bytes]:
    """The BSON documents in `data`."""
    return [data[start:end] for start, end in pairwise([*starts_in(data), len(data)])]


def starts_in(data: bytes) -> list[int]:
    """Where each of the BSON documents in `data` begins."""
    starts, at, end = [], 0, len(data)
    while at < end:
        starts.append(at)
        at += _length_at(data, at)[0]
    return starts


@lru_cache(maxsize=1024)
def _in_utc(record_time: datetime) -> datetime:
    return record_time.replace(tzinfo=UTC)
