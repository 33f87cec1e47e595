"""Converts the stored events in place. Each is replaced in one write, once its new form has been read back."""

import logging
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import bson
from bson.raw_bson import RawBSONDocument
from pymongo import ReplaceOne

from epcis_repo.concurrency import side_by_side, sleep_unless_cancelled
from epcis_repo.services.workers import Workers
from epcis_repo.store.commit.keying import keying_of
from epcis_repo.store.connection import AWARE, Collection, Document
from epcis_repo.store.events.business_keys import Context
from epcis_repo.store.events.catalogue import Catalogue
from epcis_repo.store.events.ids import ID_BYTES, exactly
from epcis_repo.store.events.many_keys import add_missing_keys, is_large
from epcis_repo.store.events.slices import AT_ONCE
from epcis_repo.store.migrations.conversion import convert_all
from epcis_repo.store.migrations.notes import note, noted
from epcis_repo.store.repository import Repository
from epcis_repo.store.schema import BY_TIME, EVENTS

BATCH_EVENTS = 2000
_SLICES, _SAMPLE = 32, 1000

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """What is to be written for a batch of events."""

    events: int
    last_id: bytes
    replacements: list[tuple[Document, bytes]]  # a filter for each event that changes, and its new form
    contexts: set[Context]
    complaints: list[str]


async def convert_events(repository: Repository, workers: Workers, advance: Callable[[int], object]) -> None:
    """It works on several slices of time at once. Each has events on all shards, so none of those stands idle."""
    database = repository.session.database
    unless_cut_already = {"$ifNull": ["$migration.slices", await _slices_of(database[EVENTS])]}
    slices = (await note(database, [{"$set": {"migration.slices": unless_cut_already}}]))["slices"]
    advance(sum(each["events"] for each in slices))
    waiting, converter = enumerate(slices), _Converter(repository, workers, advance)

    async def take_slices() -> None:
        for number, each in waiting:
            await converter.convert_slice(number, each)

    await side_by_side(*(take_slices() for _ in range(AT_ONCE)))


async def _slices_of(events: Collection) -> list[Document]:
    """Each is the events after one stored ID and up to another, with a count of those that it has passed."""
    sample = await events.aggregate([{"$sample": {"size": _SAMPLE}}, {"$project": {"_id": 1}}])
    cuts = sorted({each["_id"] async for each in sample})[_SAMPLE // _SLICES :: _SAMPLE // _SLICES]
    return [{"after": low, "until": high, "events": 0} for low, high in pairwise([b"", *cuts, b"\xff" * ID_BYTES])]


class _Converter:
    def __init__(self, repository: Repository, workers: Workers, advance: Callable[[int], object]) -> None:
        database = repository.session.database
        self._database, self._events, self._catalogue = database, database[EVENTS], Catalogue(database)
        self._indexed_fields = keying_of(repository.session.ledger.known).rules.fields
        self._may_move = not repository.is_on_a_cluster  # where one is stored already, its shard key is not too long
        self._workers = workers
        self._advance = advance

    async def convert_slice(self, number: int, bounds: Document) -> None:
        where, count = {"_id": {"$gt": bounds["after"], "$lte": bounds["until"]}}, bounds["events"]
        cursor: Any = self._events.find_raw_batches(where, sort=BY_TIME, hint=BY_TIME, batch_size=BATCH_EVENTS)
        async with cursor:
            async for batch in cursor:
                await sleep_unless_cancelled(0)
                if not batch:
                    continue
                await noted(self._database)  # so the batch has no keys that were added after the migration
                outcome = await self._workers.run(outcome_of, batch, self._indexed_fields, self._may_move)
                await self._write(outcome)
                count += outcome.events
                passed = {f"migration.slices.{number}": bounds | {"after": outcome.last_id, "events": count}}
                await note(self._database, {"$set": passed})
                self._advance(outcome.events)

    async def _write(self, outcome: Outcome) -> None:
        for complaint in outcome.complaints:
            log.warning("%s", complaint)
        await self._catalogue.add(outcome.contexts)
        writes: list[ReplaceOne[Any]] = []
        for where, new in outcome.replacements:
            event = RawBSONDocument(new)
            if is_large(event):
                await self._replace_large(where, new)
            else:
                writes.append(ReplaceOne(where, event, hint=BY_TIME))
        if writes:
            await self._events.bulk_write(writes, ordered=False)

    async def _replace_large(self, where: Document, new: bytes) -> None:
        """It keeps its keys at first, and then gets the new ones in slices."""
        event, stored = bson.decode(new, AWARE), await self._events.find_one(where, {"keys": 1}, hint=BY_TIME)
        if stored:
            await self._events.replace_one(where, event | {"keys": stored.get("keys", [])}, hint=BY_TIME)
            await add_missing_keys(self._events, event, len(new))


def outcome_of(batch: bytes, indexed_fields: frozenset[str], may_move: bool) -> Outcome:
    converted = list(convert_all(batch, indexed_fields, may_move))
    replacements = []
    for each in converted:
        if each.new != each.old:
            stored = bson.decode(each.old, AWARE)
            where = {"_id": stored["_id"]} if may_move else exactly(stored)
            unchanged = {"recordTime": stored["recordTime"], f"keys.{len(stored.get('keys', ()))}": {"$exists": False}}
            replacements.append((where | unchanged, each.new))
    contexts = {each.context for each in converted}
    complaints = [each.complaint for each in converted if each.complaint]
    return Outcome(len(converted), bson.decode(converted[-1].old)["_id"], replacements, contexts, complaints)
