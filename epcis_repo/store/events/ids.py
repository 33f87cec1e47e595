"""An event's _id: its time to the nanosecond, then a digest of its content.

So _id order is time order, inserts stay local in every index, and an event that is sent again collides with itself.
"""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from typing import Any

import msgspec
from bson import DatetimeMS
from msgspec.structs import replace

from epcis_repo.model.events.event import XMLNS, Event, Syntax
from epcis_repo.model.times import YEAR_ONE, Instant, Nanos, nanoseconds

TIME_BYTES = 9
DIGEST_BYTES = 11
ID_BYTES = TIME_BYTES + DIGEST_BYTES

_EPOCH_MS = (datetime(1970, 1, 1, tzinfo=UTC) - YEAR_ONE) // timedelta(milliseconds=1)
_XML_1 = Syntax.XML_1
_BINDING = XMLNS.encode()
_encode = msgspec.msgpack.Encoder().encode


def time_key(instant: Instant) -> bytes:
    """Bytes that sort as instants do. A BSON date would stop at the millisecond."""
    return nanoseconds(instant).to_bytes(TIME_BYTES)


def first_id_at(instant: Instant) -> bytes:
    return time_key(instant) + bytes(DIGEST_BYTES)


def id_range(start: Nanos, end: Nanos) -> dict[str, bytes]:
    """The _ids from one time to another, both in nanoseconds and both included."""
    return {
        "$gte": start.to_bytes(TIME_BYTES) + bytes(DIGEST_BYTES),
        "$lte": max(end, 0).to_bytes(TIME_BYTES) + b"\xff" * DIGEST_BYTES,
    }


def time_of_id(stored_id: bytes) -> Nanos:
    return Nanos(int.from_bytes(stored_id[:TIME_BYTES]))


def date_of(key: bytes, *, round_up: bool = False) -> DatetimeMS:
    """The BSON date of a time key or an _id."""
    milliseconds, rest = divmod(int.from_bytes(key[:TIME_BYTES]), 1_000_000)
    return DatetimeMS(milliseconds - _EPOCH_MS + bool(rest and round_up))


def exactly(document: Mapping[str, Any]) -> dict[str, Any]:
    """A filter for this one stored event, with its shard key."""
    return {"_id": document["_id"], "readPoint": document.get("readPoint"), "eventTime": date_of(document["_id"])}


class StoredIds:
    """Gives one document's events their ids. Identical events in it are told apart by their ordinal."""

    def __init__(self) -> None:
        self._seen: dict[bytes, int] = {}

    def next(self, event: Event) -> bytes:
        digest = content_digest(event)
        ordinal = self._seen[digest] = self._seen.get(digest, -1) + 1
        return time_key(event.event_time) + numbered(digest, ordinal)


def content_digest(event: Event) -> bytes:
    if (event.json is None) != (event.remainder is None):
        raise ValueError("the digest of a JSON event needs its whole text")
    content = _encode(
        replace(event, record_time=None, prefixes=None, syntax=_XML_1, json=None, remainder=None, context=None)
    )
    if _BINDING in content:
        content = _encode(_without_prefixes(msgspec.msgpack.decode(content)))
    if event.json:  # it may say more than the fields do
        content += msgspec.json.encode(msgspec.json.decode(event.json), order="sorted")
    return sha256(content).digest()


def numbered(digest: bytes, ordinal: int) -> bytes:
    return (sha256(digest + ordinal.to_bytes(8)).digest() if ordinal else digest)[:DIGEST_BYTES]


def _without_prefixes(node: Any) -> Any:
    """Spells out the namespace in values such as `xsd:int`, since the choice of a prefix is no part of the content."""
    if isinstance(node, list):
        return list(map(_without_prefixes, node))
    if not isinstance(node, dict):
        return node
    attributes = node.get("attributes", ())
    if bound := {each["name"]: each["value"] for each in attributes if each["namespace"] == XMLNS}:
        node["attributes"] = [each for each in attributes if each["namespace"] != XMLNS]
        for holder, key in ((node, "text"), *((each, "value") for each in node["attributes"])):
            prefix, colon, rest = holder.get(key, "").partition(":")
            if colon and prefix.lstrip() in bound:
                holder[key] = bound[prefix.lstrip()], rest
    return {key: _without_prefixes(value) for key, value in node.items()}
