"""Chooses the lane of a server's next captures: each in turn, leaving out those on a shard that does not answer."""

import asyncio
import math
import random
import time

from epcis_repo.concurrency import cancel_all
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.lanes import LANES, first_journal_id
from epcis_repo.store.schema import CAPTURES, JOURNAL
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import Probe

_TURN_SECONDS = 0.05  # captures that come this close together share a lane, so a group of them writes to few shards
_PROMPT_SECONDS = 0.1  # after which the next lane is asked too
_STRIDE = 5  # neighbouring lanes are on one shard. It has no factor in common with LANES, so each gets its turn.


class LaneChoice:
    """One server's choice of lanes for one tenant."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._lane = random.randrange(LANES)
        self._choice: asyncio.Task[int | UnavailableError] | None = None
        self._chosen_at = -math.inf

    async def lane(self) -> int:
        """Raises UnavailableError if no lane answers."""
        if self._choice is None or (self._choice.done() and time.monotonic() - self._chosen_at > _TURN_SECONDS):
            self._chosen_at, self._choice = time.monotonic(), asyncio.create_task(self._choose())
        outcome = await asyncio.shield(self._choice)
        if isinstance(outcome, UnavailableError):
            raise outcome
        return outcome

    async def close(self) -> None:
        if self._choice:
            await cancel_all([self._choice])

    async def _choose(self) -> int | UnavailableError:
        """The first lane to answer. One that has not answered in an earlier turn is not asked again until it does."""
        in_turn = [(self._lane + step * _STRIDE) % LANES for step in range(1, LANES + 1)]
        waiting = {self._probe(lane): lane for lane in in_turn if self._session.probes.in_flight(lane)}
        untried = [lane for lane in in_turn if lane not in waiting.values()]
        while True:
            if untried:
                lane = untried.pop(0)
                waiting[self._probe(lane)] = lane
            done, _ = await asyncio.wait(waiting, timeout=_PROMPT_SECONDS, return_when=asyncio.FIRST_COMPLETED)
            for probe in done:
                lane, error = waiting.pop(probe), probe.result()
                if error is None:
                    self._lane = lane
                    return lane
                if not (untried or waiting):
                    return error

    def _probe(self, lane: int) -> Probe:
        from_now = {"lane": lane, "recordTime": {"$gte": self._session.ledger.known.last}}
        return self._session.probes.shared(lane, {CAPTURES: from_now, JOURNAL: {"_id": first_journal_id(lane)}})
