"""Finds out which commit holds each event that could not be inserted, since it is stored already."""

import asyncio
from collections.abc import Collection as Many
from datetime import datetime

from bson.raw_bson import RawBSONDocument
from pymongo import UpdateOne

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.connection import Collection, Document
from epcis_repo.store.events.ids import date_of, exactly
from epcis_repo.store.events.many_keys import insert_events, is_large, thin_out_keys
from epcis_repo.store.schema import BY_TIME
from epcis_repo.store.session import PRUNE_NOTICE_SECONDS

_ATTEMPTS = 20
_TARGETED_ATTEMPTS = 3  # a stored event keeps its shard key, also if its read point gets another canonical form


async def record_times_of(
    events: Collection, documents: Many[RawBSONDocument], on_any_shard: bool = False
) -> dict[bytes, datetime]:
    where = {"_id": {"$in": [each["_id"] for each in documents]}} if on_any_shard else _filter_for(documents)
    cursor = events.find(where, {"recordTime": 1}, hint=BY_TIME, batch_size=len(documents) + 1)
    return {each["_id"]: each["recordTime"] async for each in cursor}


async def settle(
    events: Collection, documents: Many[RawBSONDocument], record_time: datetime, first: datetime
) -> dict[bytes, datetime]:
    """Returns the record time of each, once all are stored and none is about to be deleted.

    One that was stamped before `first` has been pruned. It gets `record_time`, whether the sweep has reached it or not.
    """
    settled: dict[bytes, datetime] = {}
    kept_from = min(first, record_time)
    for attempt in range(_ATTEMPTS):
        found = await record_times_of(events, documents, on_any_shard=attempt >= _TARGETED_ATTEMPTS)
        settled |= {stored_id: time for stored_id, time in found.items() if time >= kept_from}
        documents = [each for each in documents if each["_id"] not in settled]
        if not documents:
            return settled
        if any(time < kept_from for time in found.values()):
            await asyncio.sleep(PRUNE_NOTICE_SECONDS)
        for each in filter(is_large, documents):
            await thin_out_keys(events, _if_pruned(each, kept_from))
        await events.bulk_write([_renewal(each, record_time, kept_from) for each in documents], ordered=False)
        await insert_events(events, documents)
        await asyncio.sleep(0.02 * attempt)  # a member that is out of date may have answered
    raise UnavailableError("Some events are stored already, and yet cannot be read.")


def _renewal(document: RawBSONDocument, record_time: datetime, kept_from: datetime) -> UpdateOne:
    """It also takes the commit's keys, which are in an epoch that is open. A large one then gets them in slices."""
    new = {"recordTime": record_time, "keys": [] if is_large(document) else document.get("keys", [])}
    return UpdateOne(_if_pruned(document, kept_from), {"$set": new}, hint=BY_TIME)


def _if_pruned(document: RawBSONDocument, kept_from: datetime) -> Document:
    return exactly(document) | {"recordTime": {"$lt": kept_from}}


def _filter_for(documents: Many[RawBSONDocument]) -> Document:
    """With the shard key, so that only the shards that hold them are asked."""
    ids = [each["_id"] for each in documents]
    return {
        "_id": {"$in": ids},
        "readPoint": {"$in": list({each.get("readPoint") for each in documents})},
        "eventTime": {"$gte": date_of(min(ids)), "$lte": date_of(max(ids))},
    }
