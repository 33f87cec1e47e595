"""Gives stored events the keys of the fields that were indexed after them, while the repository serves.

Its progress is in the ledger, and each step can be repeated. So it goes on after a kill, and a lease only saves work.
"""

import asyncio
import logging
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import datetime

from pymongo import UpdateOne
from pymongo.read_concern import ReadConcern

from epcis_repo.concurrency import being_cancelled, sleep_unless_cancelled
from epcis_repo.model.errors import UnavailableError, ValidationError
from epcis_repo.model.messages import quoted
from epcis_repo.store.commit import keying
from epcis_repo.store.commit.keying import Keying, UnkeyedEvents, keying_of
from epcis_repo.store.commit.ledger import MILLISECOND
from epcis_repo.store.connection import Document
from epcis_repo.store.coordination.causality import NOTE_CAUSAL_TIME
from epcis_repo.store.coordination.leases import Leases
from epcis_repo.store.events.business_keys import (
    ALWAYS_INDEXED,
    KeyRules,
    local_name,
    missing_detail_keys,
)
from epcis_repo.store.events.ids import exactly
from epcis_repo.store.schema import BY_RECORD_TIME, BY_TIME, EVENTS, INDEXING, META
from epcis_repo.store.session import Session

MOST_FIELDS = 20
BATCH_EVENTS = 1000
_FIELD_NAME = re.compile(r"[\w.-]{1,100}")

log = logging.getLogger(__name__)


class Indexing:
    """One tenant's indexed fields, and the work of adding keys."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._ledger = session.ledger
        self._events = session.database[EVENTS]
        self._leases = Leases(session.database[META], session.clock)

    async def state(self) -> Keying:
        async with self._session.translating_errors():
            return keying_of(await self._ledger.read())

    async def add_field(self, written: str) -> None:
        name = field_name_of(written)
        while name not in (state := await self.state()).rules.fields:
            if len(state.fields) >= MOST_FIELDS:
                raise ValidationError(f"{MOST_FIELDS} fields are indexed, which is the limit. Remove one first.")
            await self._change({"keying.revision": state.revision}, keying.adding_field(name, state.revision + 1))

    async def remove_field(self, written: str) -> bool:
        """False if it was not indexed. The keys that events have for it stay, and are no longer used."""
        name = field_name_of(written)
        if name in ALWAYS_INDEXED:
            raise ValidationError(f"{name} is always indexed.")
        was_indexed = name in (await self.state()).rules.fields
        await self._change({}, keying.removing_field(name))
        return was_indexed

    async def set_fields(self, names: Collection[str]) -> None:
        """For events that have come from elsewhere, and so may lack the keys of any of these."""
        for name in (await self.state()).rules.fields - ALWAYS_INDEXED - set(names):
            await self.remove_field(name)
        for name in names:
            await self.add_field(name)
        if names:
            await self._change({}, keying.DOUBTING_ALL)

    async def event_count(self) -> int:
        """From the collection's counters, so it may include what a migration has left behind."""
        async with self._session.translating_errors():
            return await self._events.with_options(read_concern=ReadConcern("local")).estimated_document_count()

    async def run(self) -> None:
        """Runs until it is cancelled. While there is nothing to do, it sends no command."""
        while not being_cancelled():
            if keying_of(self._ledger.known).backlog:
                await self.finish()
            await self._session.activity.pause(1)

    async def finish(self, show: Callable[[UnkeyedEvents], object] = lambda _: None) -> None:
        """Returns once no event lacks a key, whichever process has done the work."""
        try:
            while (state := await self.state()).backlog and not being_cancelled():
                show(state.backlog)
                async with self._session.translating_errors():
                    is_ours = await self._leases.take(INDEXING, {})
                if not (is_ours and await self.step(state)):
                    await sleep_unless_cancelled(0.5)
        finally:
            with suppress(UnavailableError, TimeoutError):
                async with asyncio.timeout(3), self._session.translating_errors():
                    await self._leases.release()

    async def step(self, state: Keying) -> bool:
        """False if it has to wait for an unfinished commit."""
        backlog = state.backlog
        assert backlog is not None
        async with self._session.translating_errors():
            end = min(backlog.until + MILLISECOND, (await self._session.snapshot()).watermark)
        unchanged = {"keying.revision": state.revision, "keying.since": backlog.since}
        if events := await self._next_events(backlog, end):
            await self._add_keys(events, state.rules)
            await self._change(unchanged, keying.advancing(events[-1], backlog.done + len(events)))
        elif end > backlog.until:
            await self._change(unchanged | {"keying.until": backlog.until}, keying.FINISHING)
            if backlog.done > BATCH_EVENTS:
                log.info("All events of %s are indexed.", self._session.database.name)
        return bool(events) or end > backlog.until

    async def _next_events(self, backlog: UnkeyedEvents, end: datetime) -> list[Document]:
        rest_of_commit = {"recordTime": {"$eq": backlog.since, "$lt": end}, "_id": {"$gt": backlog.after}}
        async with self._session.translating_errors():
            for where in (rest_of_commit, {"recordTime": {"$gt": backlog.since, "$lt": end}}):
                cursor = self._events.find(where, sort=BY_RECORD_TIME, hint=BY_RECORD_TIME)
                if events := await cursor.limit(BATCH_EVENTS).batch_size(BATCH_EVENTS + 1).to_list():
                    break
        return events

    async def _add_keys(self, events: list[Document], rules: KeyRules) -> None:
        writes = []
        for event in events:
            missing = missing_detail_keys(event, rules.fields)
            if missing:
                writes.append(UpdateOne(exactly(event), {"$addToSet": {"keys": {"$each": missing}}}, hint=BY_TIME))
        if writes:
            async with self._session.translating_errors():
                await self._events.bulk_write(writes, ordered=False)

    async def _change(self, expected: Document, fields: Document) -> None:
        async with self._session.translating_errors():
            await self._ledger.change(NOTE_CAUSAL_TIME)  # so that whoever reads the change sees the keys before it
            await self._ledger.change_if(expected, fields)
        self._session.activity.announce()


def field_name_of(written: str) -> str:
    """A field is indexed under its own name, in whichever namespace it stands."""
    name = local_name(written).rpartition(":")[2]
    if not _FIELD_NAME.fullmatch(name):
        raise ValidationError(f"{quoted(written)} is not the name of a field. Give one such as deliveryNumber.")
    return name
