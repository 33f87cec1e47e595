"""The stored rules, and the alarms of each."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache

import msgspec
from bson import ObjectId
from pymongo import DeleteOne, UpdateOne

from epcis_repo.alerts.model import Alarm, AlertRule
from epcis_repo.model.times import FIRST_MOMENT, Millis
from epcis_repo.store.connection import Document, to_stored, write_once
from epcis_repo.store.records.outboxes import OutboxRecords, WithOutbox
from epcis_repo.store.schema import ALARMS, ALERTS
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD

_MOST_WARNINGS = 10
_decode_rule = lru_cache(maxsize=2048)(msgspec.json.Decoder(AlertRule).decode)


class RuleRecord(WithOutbox, frozen=True, kw_only=True):
    """A rule, and what it remembers."""

    settings: str  # as JSON
    watch: str  # its alarms are filed under this. It changes when the rule comes to watch something else.
    since: datetime  # it judges the captures from this record time on
    heard_at: datetime  # from its device, or else when it began to watch
    latest_outside: Millis = FIRST_MOMENT  # for goods: the latest reading of any sensor that was out of bounds
    warnings: tuple[str, ...] = ()

    @property
    def rule(self) -> AlertRule:
        return _decode_rule(self.settings)


class RuleStore(OutboxRecords[RuleRecord]):
    """One tenant's rules."""

    noun = "alert"

    def __init__(self, session: Session) -> None:
        super().__init__(session, ALERTS, RuleRecord)

    async def put(self, name: str, rule: AlertRule, since: datetime, is_a_new_watch: bool) -> RuleRecord:
        fields: Document = {"settings": msgspec.json.encode(rule).decode(), "warnings": []}
        of_watch = {"watch": str(ObjectId()), "since": since, "heardAt": self._session.clock.now()}
        if is_a_new_watch:
            return await self._put(name, fields | of_watch, {})
        return await self._put(name, fields, of_watch)

    async def note_heard(self, record: RuleRecord, time: datetime) -> None:
        await self._change({"_id": record.name}, {"$max": {"heardAt": time}})

    async def note_outside(self, record: RuleRecord, time: Millis) -> None:
        if time > record.latest_outside:
            await self._change({"_id": record.name}, {"$max": {"latestOutside": time}})

    async def warn(self, record: RuleRecord, warnings: Sequence[str]) -> None:
        new = [each for each in warnings if each not in record.warnings]
        if new:
            await self._change({"_id": record.name}, {"$push": {"warnings": {"$each": new, "$slice": -_MOST_WARNINGS}}})


class AlarmStore:
    """One tenant's alarms. Those that have ended are kept, so that late readings do not raise them again."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._alarms = session.database[ALARMS]
        self._is_indexed = False

    async def open_of(self, records: Sequence[RuleRecord]) -> list[Alarm]:
        return await self._find({"watch": {"$in": [each.watch for each in records]}, "cleared": None})

    async def lasting_until(self, watch: str, series: str, time: Millis) -> list[Alarm]:
        """Those of a series that had not ended before that time."""
        return await self._find({"watch": watch, "cleared": {"$not": {"$lt": time}}, "series": series})

    async def save(self, alarms: Sequence[Alarm], version: int) -> None:
        """`version` is that of their rule's outbox, so a server that comes late changes nothing."""
        writes: list[UpdateOne | DeleteOne] = []
        for each in alarms:
            older = {"_id": each.id, "version": {"$lt": version}}
            if each.is_open or each.raised is not None:
                writes.append(UpdateOne(older, {"$set": to_stored(each) | {"version": version}}, upsert=True))
            else:
                writes.append(DeleteOne(older))
        async with self._session.translating_errors(LEDGER_SHARD):
            if not self._is_indexed:
                await self._alarms.create_index(["watch", "cleared", "series"])
                self._is_indexed = True
            await write_once(self._alarms, writes)

    async def forget(self, watch: str) -> None:
        async with self._session.translating_errors(LEDGER_SHARD):
            await self._alarms.delete_many({"watch": watch})

    async def _find(self, wanted: Document) -> list[Alarm]:
        async with self._session.translating_errors(LEDGER_SHARD):
            return msgspec.convert(await self._alarms.find(wanted).to_list(), list[Alarm])
