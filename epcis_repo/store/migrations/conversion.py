"""An event of storage format 1 in its present form. It needs no database, and an event may go through it again.

Format 1 kept a JSON event's whole text beside its fields. Release 0.1.0 also gave events no business keys, took some
lists of readings for positions, and had no limit on a read point. Neither release gave the keys of tags and of lots.
"""

from collections.abc import Iterator
from hashlib import sha256
from typing import NamedTuple

import bson
import zstandard
from msgspec.structs import replace

from epcis_repo.formats.jsonld.remainder import whole_as_sent, with_remainder
from epcis_repo.model.events.event import Event
from epcis_repo.settings import MIB
from epcis_repo.store.commit.encoding import MAX_STORED_BYTES
from epcis_repo.store.connection import AWARE, Document
from epcis_repo.store.events.business_keys import Context, context_of, implied_keys
from epcis_repo.store.events.documents import to_event, with_remainder_packed
from epcis_repo.store.events.encoded import encode_event, split
from epcis_repo.store.events.ids import content_digest

_LARGEST_WITH_ITS_SHARD_KEY = 15 * MIB + MIB // 2  # an insert's entry in the oplog holds both, and may take 16 MiB
_KEPT = ("_id", "recordTime", "position")  # they come first, and in this order


class Converted(NamedTuple):
    """One event, before and after."""

    old: bytes
    new: bytes
    context: Context
    complaint: str = ""


def convert_all(batch: bytes, indexed_fields: frozenset[str], may_move: bool = True) -> Iterator[Converted]:
    """With `may_move`, an event can get another shard key."""
    for old in split(batch):
        stored = bson.decode(old, AWARE)
        try:
            new, complaint = _convert(stored, indexed_fields, may_move)
        except Exception as error:  # no event may stop a migration, which cannot be undone
            new, complaint = old, f"cannot be converted, and is left as it is: {error!r}"
        named = complaint and f"The event with the _id {stored['_id'].hex()} {complaint}."
        as_stored = bson.decode(new, AWARE)
        yield Converted(old, new, context_of(as_stored, as_stored.get("keys", ())), named)


def _convert(stored: Document, indexed_fields: frozenset[str], may_move: bool) -> tuple[bytes, str]:
    event = _event_in(stored)
    document = {name: stored[name] for name in _KEPT if name in stored}
    document |= bson.decode(encode_event(event, stored["_id"], indexed_fields)[0], AWARE)
    document["recordTime"] = stored["recordTime"]
    _keep_shard_key(document, stored)
    new, complaint = bson.encode(document), ""
    if len(new) > MAX_STORED_BYTES and event.remainder:
        document = with_remainder_packed(document)
        new = bson.encode(document)
    if len(new) > MAX_STORED_BYTES:
        without = set(implied_keys(event))
        document["keys"] = [key for key in document["keys"] if key not in without]
        new = bson.encode(document)
        if without:
            complaint = "has no room for the keys of its tags and lots"
    if may_move and len(new) + len(document.get("readPoint", "").encode()) > _LARGEST_WITH_ITS_SHARD_KEY:
        new = bson.encode(_with_stand_in(document))
    _verify(event, document)
    return new, complaint


def _event_in(stored: Document) -> Event:
    event = to_event(stored)
    if "jsonPacked" in stored:
        event = replace(event, json=zstandard.decompress(stored["jsonPacked"]).decode())
    return with_remainder(event) if event.json else whole_as_sent(event)


def _keep_shard_key(document: Document, stored: Document) -> None:
    if document.get("readPoint") != stored.get("readPoint"):
        document.setdefault("readPointText", document["readPoint"])
        document["readPoint"] = stored["readPoint"]


def _with_stand_in(document: Document) -> Document:
    """A cluster can never insert such a read point as a shard key. It is kept beside that, and still returned whole."""
    read_point = document["readPoint"]
    document.setdefault("readPointText", read_point)
    document["readPoint"] = f"{read_point[:200]}#{sha256(read_point.encode()).hexdigest()}"
    return document


def _verify(event: Event, document: Document) -> None:
    again = whole_as_sent(to_event(document))
    if replace(again, json=None) != replace(event, json=None):
        raise ValueError("its new form gives other fields")
    if event.json and content_digest(again) != content_digest(event):
        raise ValueError("its new form gives other JSON")
