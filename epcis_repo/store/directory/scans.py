"""Reads serials in bulk from the index of keys."""

from collections import defaultdict
from functools import partial
from itertools import chain
from typing import Any

import bson
from bson import Regex

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.store.connection import Collection, Document
from epcis_repo.store.events.serial_keys import (
    IN_EPOCH,
    OBJECT_ROLES,
    SERIAL_ROLES,
    SERIAL_START,
    plain_rest,
    serial_in,
    start_of_epoch,
)
from epcis_repo.store.schema import BY_KEY, BY_RECORD_TIME

ONLY_KEYS = {"keys": 1, "_id": 0}
_BATCH_EVENTS = 5000
_SERIALS_A_SEEK = 5000


async def scan_epoch(events: Collection, epoch: int, scope: Document | None = None) -> set[str]:
    """The serials of its events."""
    ranges = [Regex(f"^{role}{start_of_epoch(epoch)}") for role in SERIAL_ROLES]
    where = {"keys": {"$in": ranges}, **(scope or {})}
    return (await _serials_by_epoch(events, where, BY_KEY)).get(epoch, set())


async def serials_of_events(events: Collection, recorded: Document) -> dict[int, set[str]]:
    """By their epochs. `recorded` is a filter on their record times."""
    return await _serials_by_epoch(events, recorded, BY_RECORD_TIME)


async def _serials_by_epoch(events: Collection, where: Document, index: Document) -> dict[int, set[str]]:
    by_start = defaultdict[str, set[str]](set)

    def take(batch: bytes) -> None:
        for key in chain.from_iterable(each["keys"] for each in bson.decode_all(batch)):
            if key[1] == IN_EPOCH:
                by_start[key[2:SERIAL_START]].add(key[SERIAL_START:])

    cursor: Any = events.find_raw_batches(where, ONLY_KEYS, hint=index, batch_size=_BATCH_EVENTS)
    async with cursor:
        async for batch in cursor:
            await in_thread_if_large(len(batch), partial(take, batch))
    return {int(start, 16): some for start, some in by_start.items()}


async def seek_plain(events: Collection, serials: set[str], scope: Document) -> set[str]:
    """Those that some event has as the plain key of an object."""
    found, rests = set[str](), sorted(map(plain_rest, serials))
    for start in range(0, len(rests), _SERIALS_A_SEEK):
        keys = [role + rest for role in OBJECT_ROLES for rest in rests[start : start + _SERIALS_A_SEEK]]
        async for event in events.find({"keys": {"$in": keys}, **scope}, ONLY_KEYS, hint=BY_KEY):
            found.update(filter(None, map(serial_in, event["keys"])))
    return found & serials


async def has_keys_before(events: Collection, epoch: int) -> bool:
    """Whether any stored event has keys in an earlier epoch."""
    for role in SERIAL_ROLES:
        earlier = {"$gte": role + start_of_epoch(0), "$lt": role + start_of_epoch(epoch)}
        if await events.find_one({"keys": {"$elemMatch": earlier}}, {"_id": 1}, hint=BY_KEY):
            return True
    return False
