"""A derived view's record: how far it has got, which window is in flight, and which server is at work on it."""

from datetime import datetime
from typing import Generic, Self, TypeVar

import msgspec
from msgspec.structs import replace
from pymongo import ReturnDocument
from pymongo.errors import DuplicateKeyError

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.connection import Document, to_stored
from epcis_repo.store.coordination.causality import NOTE_CAUSAL_TIME
from epcis_repo.store.coordination.leases import Leases
from epcis_repo.store.schema import META
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD
from epcis_repo.store.views.set_aside import SetAside
from epcis_repo.store.views.windows import CapturePosition


class ViewProgress(msgspec.Struct, frozen=True, rename="camel"):
    """How far a view has got. A view may add fields of its own."""

    generation: int = 0  # a rebuild begins a new one
    since: datetime = BEGINNING
    token: bytes | None = None
    until: datetime | None = None
    until_token: bytes | None = None

    @property
    def at(self) -> CapturePosition:
        """The view has all that is before this place."""
        return CapturePosition(self.since, self.token)

    @property
    def aim(self) -> CapturePosition | None:
        """The end of the window in flight. It must be kept, since a part of that window may have been written."""
        return CapturePosition(self.until, self.until_token) if self.until else None

    def aiming_at(self, aim: CapturePosition) -> Self:
        return replace(self, until=aim.since, until_token=aim.after)

    def at_rest(self) -> Self:
        return replace(self, until=None, until_token=None)

    def after(self, aim: CapturePosition) -> Self:
        return replace(self.at_rest(), since=aim.since, token=aim.after)


AnyProgress = TypeVar("AnyProgress", bound=ViewProgress)


class OvertakenError(UnavailableError):
    """Another server has gone on with a view, or has begun to build it again."""


class Bookmark(Generic[AnyProgress]):
    """One view's record in one tenant. Reads after it see all that was written for the windows that it counts."""

    def __init__(self, session: Session, name: str, fresh: AnyProgress) -> None:
        self.name = name
        self._session = session
        self._fresh = fresh
        self._meta = session.database[META]
        self._leases = Leases(self._meta, session.clock)

    async def record(self) -> Document:
        async with self._session.translating_errors(LEDGER_SHARD):
            return await self._meta.find_one(self.name) or to_stored(self.fresh())

    async def progress(self) -> AnyProgress:
        return self.progress_in(await self.record())

    def progress_in(self, record: Document) -> AnyProgress:
        self._session.order.follow(record)
        return msgspec.convert(record, type(self._fresh))

    def fresh(self) -> AnyProgress:
        return self._fresh

    async def take(self) -> AnyProgress | None:
        """Takes or renews the lease. None while another server has it."""
        async with self._session.translating_errors(LEDGER_SHARD):
            found = await self._leases.take(self.name, to_stored(self.fresh()))
        return self.progress_in(found) if found else None

    async def release(self) -> None:
        async with self._session.translating_errors(LEDGER_SHARD):
            await self._leases.release()

    async def advance(self, old: AnyProgress, new: AnyProgress) -> AnyProgress:
        """Raises OvertakenError unless the record is still `old`. So a lease only saves work."""
        self._session.activity.note()
        same, change = {"_id": self.name, **to_stored(old)}, {"$set": to_stored(new), **NOTE_CAUSAL_TIME}
        async with self._session.translating_errors(LEDGER_SHARD):
            try:
                found = await self._meta.find_one_and_update(
                    same, change, upsert=True, return_document=ReturnDocument.AFTER
                )
            except DuplicateKeyError:
                raise OvertakenError(f"The view {self.name!r} was changed meanwhile.") from None
        assert found is not None
        return self.progress_in(found)

    async def rebuild(self, start: AnyProgress | None = None, **other_fields: object) -> None:
        """Begins a new generation, which also gets another try at what was set aside."""
        fields = to_stored(start or self.fresh()) | other_fields
        del fields["generation"]
        await SetAside(self._session).clear(self.name)
        async with self._session.translating_errors(LEDGER_SHARD):
            await self._meta.update_one({"_id": self.name}, {"$set": fields, "$inc": {"generation": 1}}, upsert=True)
        self._session.activity.announce()
