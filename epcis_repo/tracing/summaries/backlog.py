"""Takes the summaries through the captures that are waiting. If those are many, helpers share the work.

A window needs nothing of those before it but their checkpoints. So several can be worked out side by side, and stored
in their order. Once one saves a checkpoint, what was worked out beyond it is dropped.
"""

import asyncio
import os
from collections import deque
from contextlib import ExitStack, suppress
from itertools import cycle
from multiprocessing.connection import Connection

from epcis_repo.cores import usable_cores
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.ledger import State
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.windows import CapturePosition
from epcis_repo.tracing.summaries.changes import Change
from epcis_repo.tracing.summaries.process import Address, background_process
from epcis_repo.tracing.summaries.steps import MOST_EVENTS_READ, Stepper, work_out
from epcis_repo.tracing.summaries.store import Summaries

HELPED_AFTER = 25  # windows in a row that save no checkpoint. A shorter backlog is not worth the helpers' memory.
_MOST_HELPERS = 4
_WINDOWS_A_HELPER = 2  # so that it has its next one at hand


class SummaryBacklog:
    """The captures that one state of the ledger shows, and that the summaries lack."""

    def __init__(self, repository: Repository, stepper: Stepper, ledger: State) -> None:
        self._order, self._read_ledger = repository.session.order, repository.watermark.state
        self._summaries = Summaries(repository.session)
        self._stepper = stepper
        self._latest, self._watermark = ledger.latest, ledger.snapshot.watermark

    async def work_off(self, address: Address) -> None:
        helpers = min(usable_cores(), _MOST_HELPERS) if hasattr(os, "nice") else 0  # they must give way to capture
        in_a_row = 0
        while self._goes_beyond((progress := await self._summaries.progress()).at):
            if helpers > 1 and in_a_row >= HELPED_AFTER:
                with ExitStack() as stack:
                    started = [stack.enter_context(background_process(_help, address)) for _ in range(helpers)]
                    await self._side_by_side([each.pipe for each in started])
                in_a_row = 0
            else:
                change = await self._stepper.take_step(progress, self._watermark)
                in_a_row = 0 if change.checkpoints else in_a_row + 1

    def _goes_beyond(self, place: CapturePosition) -> bool:
        return place.since <= self._latest and place.since < self._watermark

    async def _side_by_side(self, helpers: list[Connection]) -> None:
        """Until the backlog ends, or a window saves a checkpoint. One that fails is left for the next step."""
        stored = asked = await self._summaries.progress()
        first = (await self._read_ledger()).first
        in_turn, working = cycle(helpers), deque[tuple[Connection, CapturePosition]]()
        while stored.aim is None and not stored.is_forgetting and self._goes_beyond(stored.at):
            while len(working) < _WINDOWS_A_HELPER * len(helpers) and self._goes_beyond(asked.at):
                helper, aim = next(in_turn), await self._stepper.aim(asked, self._watermark)
                with suppress(ConnectionError):  # its answer will say why
                    helper.send((asked, aim, self._order.as_record()))
                working.append((helper, aim))
                asked = asked.after(aim)
            helper, aim = working.popleft()
            change = await _answer_of(helper)
            if not (isinstance(change, Change) and change.is_usable):
                return
            if (await self._read_ledger()).first != first:  # of two windows, only the earlier may have seen the prune
                return
            stored = await self._stepper.store(stored, aim, change)
            if change.checkpoints:
                return


async def _answer_of(helper: Connection) -> object:
    try:
        return await asyncio.to_thread(helper.recv)
    except (EOFError, OSError):
        raise UnavailableError("A helper of its process has died, perhaps for lack of memory.") from None


async def _help(repository: Repository, address: Address, parent: Connection) -> None:
    while True:
        progress, aim, seen = await asyncio.to_thread(parent.recv)
        repository.session.order.follow(seen)
        parent.send(await work_out(repository, progress, aim, MOST_EVENTS_READ))
