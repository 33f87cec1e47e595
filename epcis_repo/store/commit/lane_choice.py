"""Chooses the lane of a server's next captures: each in turn, leaving out those on a shard that does not answer."""

import asyncio
import math
import random
import time

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.lanes import LANES, first_journal_id
from epcis_repo.store.schema import CAPTURES, JOURNAL
from epcis_repo.store.session import Session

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
        self._probes: dict[int, asyncio.Task[int | UnavailableError]] = {}

    async def lane(self) -> int:
        """Raises UnavailableError if no lane answers."""
        if self._choice is None or (self._choice.done() and time.monotonic() - self._chosen_at > _TURN_SECONDS):
            self._chosen_at, self._choice = time.monotonic(), asyncio.create_task(self._choose())
        outcome = await asyncio.shield(self._choice)
        if isinstance(outcome, UnavailableError):
            raise outcome
        return outcome

    async def close(self) -> None:
        tasks = [*self._probes.values(), *filter(None, [self._choice])]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _choose(self) -> int | UnavailableError:
        """The first lane to answer. One that has not answered in an earlier turn is not asked again until it does."""
        in_turn = [(self._lane + step * _STRIDE) % LANES for step in range(1, LANES + 1)]
        untried = [lane for lane in in_turn if lane not in self._probes or self._probes[lane].done()]
        waiting = {probe for probe in self._probes.values() if not probe.done()}
        while True:
            if untried:
                lane = untried.pop(0)
                self._probes[lane] = asyncio.create_task(self._probe(lane))
                waiting.add(self._probes[lane])
            done, waiting = await asyncio.wait(waiting, timeout=_PROMPT_SECONDS, return_when=asyncio.FIRST_COMPLETED)
            outcomes = [probe.result() for probe in done]
            if answered := [each for each in outcomes if isinstance(each, int)]:
                self._lane = answered[0]
                return self._lane
            if not (untried or waiting):
                return outcomes[0]

    async def _probe(self, lane: int) -> int | UnavailableError:
        from_now = {"lane": lane, "recordTime": {"$gte": self._session.ledger.known.last}}
        try:
            await self._session.outages.ask({CAPTURES: from_now, JOURNAL: {"_id": first_journal_id(lane)}})
        except UnavailableError as error:
            return error
        return lane
