"""Inserts and deletes events, however many lookup keys they have.

MongoDB writes a document and all its index entries in one step, which must fit in about a seventh of its cache. If it
does not, the write fails however often it is tried. So a large event's keys are added, and taken away, in slices.
Readers never see that, since the event is hidden until its commit is published, and again before it is pruned.
"""

from collections.abc import Collection as Many

import bson
from bson.raw_bson import RawBSONDocument

from epcis_repo.settings import MIB
from epcis_repo.store.connection import AWARE, Collection, Document, insert_new
from epcis_repo.store.events.ids import exactly
from epcis_repo.store.schema import BY_TIME

KEYS_A_WRITE = 20_000  # they fit in MongoDB's smallest cache, beside the largest document
_WRITE_BYTES = 30 * MIB  # of that cache, for one write
_ENTRY_BYTES = 300  # that an index entry takes in the cache, beside its key
_LARGE_BYTES = MIB  # a smaller event has too few keys to matter


def is_large(event: RawBSONDocument) -> bool:
    return len(event.raw) > _LARGE_BYTES


async def insert_events(events: Collection, documents: list[RawBSONDocument]) -> list[int]:
    """Returns the positions of those that were there already. Each then has all its keys, or is another commit's."""
    first_writes, unfinished = list(documents), []
    for position, document in enumerate(documents):
        if is_large(document):
            event = bson.decode(document.raw, AWARE)
            first = _slice_of(event.setdefault("keys", []), len(document.raw))
            first_writes[position] = RawBSONDocument(bson.encode(event | {"keys": first}))
            unfinished.append((event, len(document.raw)))
    present = await insert_new(events, first_writes)
    for event, size in unfinished:
        await add_missing_keys(events, event, size)
    return present


async def delete_events(events: Collection, ids: Many[bytes], condition: Document) -> None:
    """Deletes those of them that meet the condition."""
    chosen = {"_id": {"$in": list(ids)}, **condition}
    await thin_out_keys(events, chosen)
    await events.delete_many(chosen, hint=BY_TIME)


async def thin_out_keys(events: Collection, chosen: Document) -> None:
    """Until each has no more than one write can take away."""
    with_many = chosen | {f"keys.{KEYS_A_WRITE}": {"$exists": True}}
    fewer = [{"$set": {"keys": {"$slice": ["$keys", {"$subtract": [{"$size": "$keys"}, KEYS_A_WRITE]}]}}}]
    while (await events.update_many(with_many, fewer, hint=BY_TIME)).matched_count:
        pass


async def add_missing_keys(events: Collection, event: Document, size: int) -> None:
    """Only if its own commit stored it, since another gives it the keys of another epoch.

    Several servers may do this at once, so a slice is added only if no other has been since the keys were read.
    """
    own = exactly(event) | {"recordTime": event["recordTime"]}
    while stored := await events.find_one(own, {"keys": 1}, hint=BY_TIME):
        have = stored.get("keys", [])
        known = set(have)
        missing = [key for key in event["keys"] if key not in known]
        if not missing:
            return
        unchanged = own | {f"keys.{len(have)}": {"$exists": False}}
        await events.update_one(unchanged, {"$push": {"keys": {"$each": _slice_of(missing, size)}}}, hint=BY_TIME)


def _slice_of(keys: list[str], event_bytes: int) -> list[str]:
    """As many as one write has room for. The event is in the cache twice, since the oplog has it too."""
    room = _WRITE_BYTES - 2 * event_bytes
    for count, key in enumerate(keys):
        room -= _ENTRY_BYTES + len(key)
        if room < 0 and count >= KEYS_A_WRITE:
            return keys[:count]
    return keys
