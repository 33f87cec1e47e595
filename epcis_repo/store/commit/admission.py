"""Keeps a capture that needs a dead shard out of the ledger.

Once it was registered it could not be finished. It would hold the watermark back, and fail the captures in its group.
"""

import asyncio
import math
import time
from functools import partial

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.encoding import EncodedCapture, stamped
from epcis_repo.store.commit.lane_choice import LaneChoice
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.connection import driver_errors
from epcis_repo.store.schema import BY_TIME, EVENTS
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import Probe

_FRESH_SECONDS = 0.05  # captures that come this close together share one probe
_PROMPT_SECONDS = 0.25


class Admission:
    """Asks the shards whether they are there, before a capture is committed."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.lanes = LaneChoice(session)
        self._probe: Probe | None = None
        self._asked_at = self._answered_as_of = -math.inf
        self._is_outage = False
        self._down: str | None = None  # the shard that the latest failed probe has named

    async def all_shards_answer(self) -> bool:
        """False also if they are only slow."""
        now = time.monotonic()
        if now - self._answered_as_of < _FRESH_SECONDS:
            return True
        probe = self._session.probes.shared(EVENTS, {EVENTS: {}})
        if probe is not self._probe:
            self._asked_at, self._probe = now, probe
            probe.add_done_callback(partial(self._note, now))
        if self._is_outage:
            return False
        done, _ = await asyncio.wait([probe], timeout=max(self._asked_at + _PROMPT_SECONDS - now, 0))
        return bool(done) and not self._is_outage

    async def check(self, capture: EncodedCapture) -> None:
        """Raises UnavailableError unless this capture can be finished without the shards that are down."""
        await self._session.recent_snapshot()  # the ledger's shard answers
        if capture.batches:
            await self._ask_shards_of(capture)
        if self._is_outage and capture.batches and (pending := list(self._session.ledger.known.pending)):
            ids = [stored_id for stored_id, _ in stamped(next(capture.load()), BEGINNING)]
            held = capture.shard_keys | {"_id": {"$in": ids}, "recordTime": {"$in": pending}}
            with driver_errors():
                if await self._session.database[EVENTS].find_one(held, {"_id": 1}, hint=BY_TIME):
                    raise UnavailableError("The document shares events with a capture that is waiting for a shard.")

    async def _ask_shards_of(self, capture: EncodedCapture) -> None:
        """In a crowd of captures a healthy shard can be slow, so it is asked twice unless it is known to be down."""
        try:
            await self._session.probes.ask({EVENTS: capture.shard_keys})
        except UnavailableError as error:
            if error.shard and error.shard == self._down:
                raise
            await self._session.probes.ask({EVENTS: capture.shard_keys})

    def _note(self, asked_at: float, probe: Probe) -> None:
        if probe.cancelled():
            return
        error = probe.result()
        self._is_outage = error is not None
        if error:
            self._down = error.shard or self._down
        else:
            self._answered_as_of = asked_at
