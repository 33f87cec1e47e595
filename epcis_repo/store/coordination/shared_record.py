"""One document that all servers share, read so that no crash or failover can take back what it has shown."""

import math
import time
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from pymongo import ReturnDocument
from pymongo.errors import ExecutionTimeout
from pymongo.read_concern import ReadConcern

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.connection import JOURNALLED, Collection, Document
from epcis_repo.store.coordination.causality import CausalOrder

# A primary that has taken a majority's write is taken to be the primary for this long. An election takes about 10 s.
PRIMARY_TRUSTED_SECONDS = 2
_READ_WAIT = 3  # seconds, for a majority
_NEXT_VERSION = {"$set": {"version": {"$add": ["$version", 1]}}}

Parsed = TypeVar("Parsed")


class SharedRecord(ABC, Generic[Parsed]):
    """Its `version` counts the changes. Whatever is read after it sees all that it has shown."""

    def __init__(self, collection: Collection, name: str, order: CausalOrder, before_any_read: Parsed) -> None:
        self._collection = collection.with_options(read_concern=ReadConcern("majority"))
        self._linearizable = collection.with_options(read_concern=ReadConcern("linearizable"))
        self._named = {"_id": name}
        self._is_lone = collection.write_concern == JOURNALLED
        self._order = order
        self.known = before_any_read  # the latest that this process has seen
        self._known_version = 0
        self._written_version = 0  # the latest that a write of ours has returned, and so is durable
        # By the monotonic clock: when `known` came, a moment at which it was not out of date yet, and one at which
        # its primary was the primary.
        self._came_at = self._fresh_at = self._confirmed_at = -math.inf

    @abstractmethod
    def _parsed(self, document: Document) -> Parsed: ...

    async def read(self, wait: int = _READ_WAIT) -> Parsed:
        """The present state. A capture waits as long here as for its writes."""
        asked_at, version = time.monotonic(), self._known_version
        document = await self._collection.find_one(self._named)
        if self._is_lone and document and document["version"] > self._written_version:
            # A lone mongod shows a write before it is journalled. An update that changes nothing waits until it is.
            document = await self._collection.find_one_and_update(self._named, {"$max": {"version": 0}})
            return self._written(document, asked_at)
        is_trusted = time.monotonic() - self._confirmed_at < PRIMARY_TRUSTED_SECONDS
        if self._order.replication.can_fail_over and not (is_trusted and document and document["version"] >= version):
            try:
                document = await self._linearizable.find_one(self._named, max_time_ms=wait * 1000)
            except ExecutionTimeout:
                raise UnavailableError(f"A majority of the database's members has not answered in {wait} s.") from None
            self._confirmed_at = max(self._confirmed_at, asked_at)
        return self._remember(document, asked_at)

    async def recent(self, seconds: float, wait: int = _READ_WAIT) -> Parsed:
        """A state that was the present one at most that long ago."""
        if time.monotonic() - self._fresh_at < seconds:
            return self.known
        return await self.read(wait)

    async def change(self, update: Document, **options: Any) -> Parsed:
        counted = update | {"$inc": {**update.get("$inc", {}), "version": 1}}
        asked_at, after = time.monotonic(), ReturnDocument.AFTER
        document = await self._collection.find_one_and_update(self._named, counted, return_document=after, **options)
        return self._written(document, asked_at)

    async def change_if(self, expected: Document, *stages: Document, wait: int = _READ_WAIT) -> Parsed:
        """Sets the fields of each stage in turn, which are expressions. Returns the state also if it is unexpected."""
        pipeline = [*({"$set": fields} for fields in stages), _NEXT_VERSION]
        asked_at, after = time.monotonic(), ReturnDocument.AFTER
        document = await self._collection.find_one_and_update(self._named | expected, pipeline, return_document=after)
        if document is None:
            return await self.read(wait)
        return self._written(document, asked_at)

    def _written(self, document: Document | None, asked_at: float) -> Parsed:
        self._confirmed_at = max(self._confirmed_at, asked_at)
        state = self._remember(document, asked_at)
        assert document is not None
        self._written_version = max(self._written_version, document["version"])
        return state

    def _remember(self, document: Document | None, asked_at: float) -> Parsed:
        if document is None:
            raise UnavailableError("The database was dropped while the server ran. Restart the server to begin anew.")
        state = self._parsed(document)
        self._order.follow(document)
        if document["version"] >= self._known_version or asked_at > self._came_at:  # replies can overtake each other
            self.known, self._known_version, self._came_at = state, document["version"], time.monotonic()
        self._fresh_at = max(self._fresh_at, asked_at)
        return state
