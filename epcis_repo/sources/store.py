"""The stored sources, and the presences of their tags."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from functools import lru_cache

import msgspec
from bson import ObjectId
from pymongo import UpdateOne

from epcis_repo.sources.model import Source
from epcis_repo.sources.sightings import Presences, Seconds
from epcis_repo.store.connection import Document
from epcis_repo.store.coordination.leases import Leases
from epcis_repo.store.records.outboxes import OutboxRecords, WithOutbox
from epcis_repo.store.schema import META, PRESENCES, SOURCES
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD

PRESENCES_KEPT_FOR = timedelta(days=7)
_KEYS_A_READ = 20_000
_MOST_REMEMBERED = 100_000


class SourceRecord(WithOutbox, frozen=True, kw_only=True):
    """A source, and how it is doing."""

    settings: str  # as JSON, since an antenna's name is the user's
    session: str = ""  # the client ID under which its broker keeps its messages
    due_at: datetime | None = None  # when any server should see to its outbox
    heard_at: datetime | None = None
    read_at: datetime | None = None
    broker_error: str | None = None

    @property
    def source(self) -> Source:
        return _decode_source(self.settings)


_decode_source = lru_cache(maxsize=2048)(msgspec.json.Decoder(Source).decode)


class SourceStore(OutboxRecords[SourceRecord]):
    """One tenant's sources."""

    noun = "source"

    def __init__(self, session: Session) -> None:
        super().__init__(session, SOURCES, SourceRecord)
        self._leases = Leases(session.database[META], session.clock)

    async def put(self, name: str, source: Source, session: str) -> SourceRecord:
        fields = {"settings": msgspec.json.encode(source).decode(), "session": session}
        return await self._put(name, fields, {})

    async def with_work(self) -> list[SourceRecord]:
        """Those that read a topic, or have something in their outbox."""
        return await self._find({"$or": [{"session": {"$ne": ""}}, {"dueAt": {"$ne": None}}]})

    async def note_heard(self, record: SourceRecord, latest_read: datetime | None) -> None:
        """To the second, so that a busy source is written once a second."""
        heard_at = self._session.clock.now().replace(microsecond=0)
        change: Document = {"heardAt": heard_at}
        if latest_read:
            change["readAt"] = latest_read.replace(microsecond=0)
        if (heard_at, change.get("readAt", record.read_at)) != (record.heard_at, record.read_at):
            await self._change({"_id": record.name}, {"$set": change})

    async def note_broker_error(self, record: SourceRecord, error: str | None) -> None:
        await self._change({"_id": record.name, "session": record.session}, {"$set": {"brokerError": error}})

    async def take_topics(self) -> bool:
        """Takes or renews the lease on reading the tenant's topics."""
        async with self._session.translating_errors(LEDGER_SHARD):
            return await self._leases.take(SOURCES, {}) is not None

    async def release_topics(self) -> None:
        async with self._session.translating_errors(LEDGER_SHARD):
            await self._leases.release()


def new_session() -> str:
    """Every broker takes a client ID of 23 letters and digits."""
    return f"epcis{str(ObjectId())[-18:]}"


class PresenceStore:
    """Presences only grow. So one that this process has stored need not be read or written again."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._presences = session.database[PRESENCES]
        self._remembered: Presences = {}
        self._is_indexed = False

    def remembers(self, key: bytes) -> bool:
        return key in self._remembered

    async def find(self, keys: Collection[bytes]) -> Presences:
        found, wanted = {}, list(keys)
        async with self._session.translating_errors(LEDGER_SHARD):
            for start in range(0, len(wanted), _KEYS_A_READ):
                some = self._presences.find({"_id": {"$in": wanted[start : start + _KEYS_A_READ]}}, {"at": 0})
                for each in await some.batch_size(_KEYS_A_READ).to_list():
                    found[each["_id"]] = Seconds(each["first"], each["last"])
        return found

    async def add(self, presences: Mapping[bytes, Seconds]) -> None:
        remembered, now = self._remembered, self._session.clock.now()
        new = {key: x for key, x in presences.items() if not (key in remembered and remembered[key].covers(x))}
        if not new:
            return
        writes = [
            UpdateOne({"_id": key}, {"$min": {"first": x.first, "at": now}, "$max": {"last": x.last}}, upsert=True)
            for key, x in new.items()
        ]
        async with self._session.translating_errors(LEDGER_SHARD):
            if not self._is_indexed:
                await self._presences.create_index("at", expireAfterSeconds=int(PRESENCES_KEPT_FOR.total_seconds()))
                self._is_indexed = True
            await self._presences.bulk_write(writes, ordered=False)
        if len(remembered) + len(new) > _MOST_REMEMBERED:
            remembered.clear()
        for key, seconds in new.items():
            remembered[key] = remembered.get(key, seconds).joined(seconds)
