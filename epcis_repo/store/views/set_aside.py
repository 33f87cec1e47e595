"""The events that a derived view could not use. They stay in the repository, and do not block those after them."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from pymongo import ReplaceOne

from epcis_repo.store.schema import SET_ASIDE
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD

log = logging.getLogger(__name__)


class Note(NamedTuple):
    """What a view has left out, and why."""

    view: str
    what: str
    reason: str


def name_of(event_time: str, digest: bytes) -> str:
    """An event need have no ID."""
    return f"the event of {event_time} with the digest {digest.hex()}"


class SetAside:
    """One tenant's notes of what its views have left out."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._notes = session.database[SET_ASIDE]

    async def add(self, view: str, reasons: Mapping[str, str]) -> None:
        """`reasons` are by what was left out. It is safe to repeat."""
        writes = []
        for what, reason in reasons.items():
            note = Note(view, what[:300], reason[:300])
            log.warning("The view %r has set aside %s: %s.", *note)
            writes.append(ReplaceOne({"_id": f"{view} {note.what}"}, note._asdict(), upsert=True))
        if writes:
            async with self._session.translating_errors(LEDGER_SHARD):
                await self._notes.bulk_write(writes)

    async def clear(self, view: str) -> None:
        async with self._session.translating_errors(LEDGER_SHARD):
            await self._notes.delete_many({"view": view})

    async def count(self, view: str | None = None) -> int:
        async with self._session.translating_errors(LEDGER_SHARD):
            return await self._notes.count_documents({"view": view} if view else {})

    async def some(self, limit: int) -> list[Note]:
        async with self._session.translating_errors(LEDGER_SHARD):
            return [Note(each["view"], each["what"], each["reason"]) async for each in self._notes.find(limit=limit)]
