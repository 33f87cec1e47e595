"""What a migration will need, from a sample of the events. It writes nothing."""

import asyncio
import time
from operator import add
from typing import Any, NamedTuple

from pymongo.read_concern import ReadConcern

from epcis_repo.cores import usable_cores
from epcis_repo.store.connection import Database
from epcis_repo.store.events.business_keys import ALWAYS_INDEXED
from epcis_repo.store.events.slices import AT_ONCE
from epcis_repo.store.migrations.conversion import convert_all
from epcis_repo.store.schema import EVENTS

_SAMPLE = 1000
_WRITE_SECONDS = 300e-6  # that the driver and MongoDB take to replace an event


class Estimate(NamedTuple):
    """The cost of migrating some events."""

    events: int = 0
    rewritten: int = 0
    seconds: float = 0
    disk_bytes: int = 0  # beyond what they take now, on all shards together

    def plus(self, other: "Estimate") -> "Estimate":
        return Estimate._make(map(add, self, other))


async def estimate_for(database: Database) -> Estimate:
    events = database.get_collection(EVENTS, read_concern=ReadConcern("local"))
    count = await events.estimated_document_count()
    batches: Any = await events.aggregate_raw_batches([{"$sample": {"size": _SAMPLE}}], batchSize=_SAMPLE)
    async with batches:
        sample = await anext(batches, b"")  # 16 MiB at most
    return await asyncio.to_thread(_estimate_from, sample, count)


def _estimate_from(sample: bytes, count: int) -> Estimate:
    start = time.thread_time()
    converted = list(convert_all(sample, ALWAYS_INDEXED))
    if not converted:
        return Estimate()
    converting = (time.thread_time() - start) / len(converted)
    changed = [each for each in converted if each.new != each.old]
    share = len(changed) / len(converted)
    seconds = count * (converting + share * _WRITE_SECONDS) / worker_count()
    # MongoDB writes a changed page anew before it frees the old one, and new keys take room in their index too.
    written = sum(len(each.new) for each in changed) / len(converted)
    return Estimate(count, round(count * share), seconds, round(count * written / 2))


def worker_count() -> int:
    return min(usable_cores(), AT_ONCE)
