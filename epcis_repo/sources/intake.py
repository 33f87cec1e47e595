"""Stores what a source has sent. When `store` returns, nothing of it can be lost, and nothing can be stored twice."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from weakref import WeakValueDictionary

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from epcis_repo.concurrency import in_thread_if_large, side_by_side
from epcis_repo.formats.decoding import GZIP_MAGIC
from epcis_repo.model.refusals import Sender
from epcis_repo.model.results import Receipt
from epcis_repo.services.capture.service import INLINE_BYTES
from epcis_repo.services.tenants import Tenant
from epcis_repo.sources.batches import Batch, Body, read_bodies
from epcis_repo.sources.events import LONGEST_PASS, events_of_sightings
from epcis_repo.sources.formats.tables import is_workbook
from epcis_repo.sources.sightings import Presences, Sighting
from epcis_repo.sources.store import PresenceStore, SourceRecord, SourceStore

ABANDONED_AFTER = timedelta(seconds=4)  # a closed outbox, which its own server would have emptied by then
_MOST_HELD = 10_000  # sightings
_ABOUT_A_SIGHTING = 200  # bytes' worth of work


class _Outbox(Struct, frozen=True):
    """New sightings. While it is open, more can join them."""

    sightings: list[Sighting]
    together_seconds: float
    sender: Sender
    opened_at: datetime
    is_open: bool


@dataclass
class Stored:
    """What a batch has come to."""

    sightings: int = 0  # the new ones
    held: int = 0  # those of them whose events wait for more tags
    events: int = 0
    duplicates: int = 0

    def count(self, receipt: Receipt | None) -> None:
        if receipt:
            self.events += receipt.stored
            self.duplicates += receipt.duplicates


class Intake:
    """One tenant's, in one process."""

    def __init__(self, tenant: Tenant) -> None:
        session = tenant.repository.session
        self.sources = SourceStore(session)
        self.has_work = asyncio.Event()  # it wakes the background job
        self._tenant = tenant
        self._clock = session.clock
        self._presences = PresenceStore(session)
        self._locks = WeakValueDictionary[str, asyncio.Lock]()  # they only save work

    async def read(self, record: SourceRecord, bodies: Sequence[Body]) -> Batch:
        arguments = bodies, record.name, record.source
        is_packed = any(is_workbook(each.data) or each.data.startswith(GZIP_MAGIC) for each in bodies)
        if sum(len(each.data) for each in bodies) <= INLINE_BYTES and not is_packed:
            return read_bodies(*arguments)
        return await self._tenant.workers.run(read_bodies, *arguments)

    async def preview(self, record: SourceRecord, batch: Batch) -> tuple[int, list[bytes]]:
        """The number of new sightings, and the events that the batch would make."""
        new = await self._new_among(batch.sightings, record)
        return len(new), events_of_sightings(new, record.source.together_seconds) + batch.events

    async def store(self, record: SourceRecord, batch: Batch, sender: Sender, hold: bool) -> Stored:
        stored = Stored()
        if batch.events:
            stored.count(await self._tenant.capture.own_events(batch.events, sender))
        if batch.sightings:
            async with self._locks.setdefault(record.name, asyncio.Lock()):
                await self._store_sightings(record, batch.sightings, sender, hold, stored)
        await self.sources.note_heard(record, batch.latest)
        return stored

    async def send_held(self, name: str) -> SourceRecord:
        """Empties the source's outbox, whether or not more tags could join it."""
        async with self._locks.setdefault(name, asyncio.Lock()):
            while True:
                record = await self._settled(name)
                if record.outbox is None:
                    return record
                await self._put(record, replace(_outbox_in(record), is_open=False))

    async def _store_sightings(
        self, as_read: SourceRecord, sightings: list[Sighting], sender: Sender, hold: bool, stored: Stored
    ) -> None:
        """A presence is stored only once its sighting is in the outbox, or has been."""
        while True:
            record = await self._settled(as_read.name)
            new = await self._new_among(sightings, as_read)
            if not new:
                await self._presences.add(_presences_of(sightings))
                return
            outbox = self._with_more(record, new, sender, hold)
            changed = await self._put(record, outbox)
            if changed:
                break
        stored.sightings = len(new)
        if outbox.is_open:
            stored.held = len(new)
            self.has_work.set()
            await self._presences.add(_presences_of(sightings))
        else:
            stored.count(await self._send(changed, outbox, _presences_of(sightings)))

    async def _new_among(self, sightings: list[Sighting], record: SourceRecord) -> list[Sighting]:
        doubtful = [each for each in sightings if not any(map(self._presences.remembers, each.presences))]
        known = await self._presences.find({key for each in doubtful for key in (*each.presences, *each.neighbours)})
        quiet_seconds = record.source.quiet_seconds
        return [each for each in doubtful if not each.goes_on_from(known, quiet_seconds)]

    def _with_more(self, record: SourceRecord, new: list[Sighting], sender: Sender, hold: bool) -> _Outbox:
        if record.outbox is None:
            outbox = _Outbox(new, record.source.together_seconds, sender, self._clock.now(), hold)
        else:
            outbox = _outbox_in(record)
            outbox = replace(outbox, sightings=outbox.sightings + new)
        return replace(outbox, is_open=hold and len(outbox.sightings) < _MOST_HELD)

    async def _put(self, record: SourceRecord, outbox: _Outbox) -> SourceRecord | None:
        now, gap = self._clock.now(), timedelta(seconds=outbox.together_seconds)
        due_at = min(now + gap, outbox.opened_at + LONGEST_PASS * gap) if outbox.is_open else now + ABANDONED_AFTER
        return await self.sources.replace_outbox(record, msgspec.json.encode(outbox), dueAt=due_at)

    async def _settled(self, name: str) -> SourceRecord:
        """The source, once the presences of all its sightings are stored, and its outbox is empty or open."""
        while True:
            record = await self.sources.named(name)
            if record.outbox is None:
                return record
            outbox = _outbox_in(record)
            if outbox.is_open:
                await self._presences.add(_presences_of(outbox.sightings))
                return record
            await self._send(record, outbox, _presences_of(outbox.sightings))

    async def _send(self, record: SourceRecord, outbox: _Outbox, presences: Presences) -> Receipt | None:
        size = len(outbox.sightings) * _ABOUT_A_SIGHTING
        events = await in_thread_if_large(size, lambda: events_of_sightings(outbox.sightings, outbox.together_seconds))
        receipt, _ = await side_by_side(
            self._tenant.capture.own_events(events, outbox.sender), self._presences.add(presences)
        )
        await self.sources.replace_outbox(record, None, dueAt=None)
        return receipt


def _presences_of(sightings: list[Sighting]) -> Presences:
    return {key: seconds for each in sightings for key, seconds in each.presences.items()}


def _outbox_in(record: SourceRecord) -> _Outbox:
    return msgspec.json.decode(record.outbox or b"", type=_Outbox)
