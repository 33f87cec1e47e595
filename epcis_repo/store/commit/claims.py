"""Lets one request at a time, on any server, store an event under a given eventID.

A claim is a document whose _id is a digest of the eventID. One that stays too long is taken over. Its holder may only
be slow, so the ledger's claim epoch is then ended, and with it the holder's right to register a commit.
"""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from hashlib import sha256

from bson import ObjectId
from pymongo.errors import DuplicateKeyError

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.protocol import OVERLAP_WAIT
from epcis_repo.store.connection import WRITE_WAIT, Document
from epcis_repo.store.schema import CLAIMS
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD

CLAIM_EPOCH = "claimEpoch"  # a field of the ledger
TAKE_OVER_SECONDS = 5


class Claim:
    """One request's claim on an eventID."""

    def __init__(self, session: Session, event_id: str) -> None:
        self._session = session
        self._claims = session.database[CLAIMS]
        self._name = {"_id": sha256(event_id.encode()).digest()[:16]}
        self._mine = {"holder": ObjectId()}
        self._rival: Document | None = None
        self._rival_seen_at = 0.0

    async def take(self) -> int | None:
        """The claim epoch to register in, or None while another request has the claim."""
        async with self._session.translating_errors(LEDGER_SHARD):
            epoch: int = (await self._session.ledger.recent(1, WRITE_WAIT)).record[CLAIM_EPOCH]
            try:
                await self._claims.update_one(self._name | self._mine, {"$set": self._mine}, upsert=True)
                return epoch
            except DuplicateKeyError:
                await self._take_over_if_abandoned()
                return None

    async def release(self) -> None:
        """Not while its holder's commit may be unfinished. A claim that stays behind is later taken over."""
        with suppress(UnavailableError):
            async with self._session.translating_errors(LEDGER_SHARD):
                await self._claims.delete_one(self._name | self._mine)

    async def _take_over_if_abandoned(self) -> None:
        held = await self._claims.find_one(self._name)
        if held is None or held != self._rival:
            self._rival, self._rival_seen_at = held, time.monotonic()
        elif time.monotonic() - self._rival_seen_at > TAKE_OVER_SECONDS:
            taken = await self._claims.update_one(held, {"$set": self._mine})
            if taken.matched_count:
                state = await self._session.ledger.change({"$inc": {CLAIM_EPOCH: 1}})
                await self._until_published(state.pending.keys())

    async def _until_published(self, commits: Collection[datetime]) -> None:
        """One of them may be the earlier holder's."""
        deadline = time.monotonic() + OVERLAP_WAIT
        while (await self._session.ledger.read(WRITE_WAIT)).pending.keys() & commits:
            if time.monotonic() > deadline:
                raise UnavailableError("Another capture, which may have this eventID, is still unfinished.")
            await asyncio.sleep(0.1)
