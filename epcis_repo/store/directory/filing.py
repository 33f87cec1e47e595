"""Files the serials of closed epochs as sorted runs, and merges those, as a log-structured tree does.

A run is written whole before one change of the ledger lists it. So a kill loses only work, and hides nothing.
"""

import asyncio
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain

from epcis_repo.concurrency import being_cancelled, cancel_all, in_thread, sleep_unless_cancelled
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.connection import Document
from epcis_repo.store.coordination.causality import NOTE_CAUSAL_TIME
from epcis_repo.store.coordination.leases import Leases
from epcis_repo.store.directory import state as field
from epcis_repo.store.directory.blocks import Blocks
from epcis_repo.store.directory.runs import ENTRY_BITS, SortedRun, between, due_to_merge, entries_in, entry_of, epoch_in
from epcis_repo.store.directory.scans import has_keys_before, scan_epoch
from epcis_repo.store.directory.state import DirectoryState, directory_in
from epcis_repo.store.events.serial_keys import hash_of
from epcis_repo.store.schema import DIRECTORY, EVENTS, META
from epcis_repo.store.session import Session

_PAUSE = 0.5  # seconds
GRACE_SECONDS = 3.0  # in which the documents that were being read as an epoch closed are committed
_EPOCHS_A_RUN = 6
_SLICE_BITS = 6  # so a merge holds 64 blocks at a time


class TermEndedError(Exception):
    """Another server has taken the filing over."""


class Filer:
    """One tenant's job. A lease only saves work, since the term decides whose changes count."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._ledger = session.ledger
        self._events = session.database[EVENTS]
        self._blocks = Blocks(session.database)
        self._leases = Leases(session.database[META], session.clock)
        self._term = 0
        self._changing = asyncio.Lock()  # of the runs, listed or begun
        self._begun: set[int] = set()  # the runs that it is writing
        self._closed = self._closing = 0  # the epochs below the first are closed, and those below the second soon
        self._looked_at = self._renewed_at = 0.0

    @property
    def _state(self) -> DirectoryState:
        return directory_in(self._ledger.known)

    async def run(self) -> None:
        """Runs until it is cancelled. While there is nothing to do, it sends no command."""
        while not being_cancelled():
            if self._due_to_file() or due_to_merge(self._state.runs):
                with suppress(TermEndedError):
                    async with self._session.translating_errors():
                        await self._lead()
            await self._session.activity.pause(_PAUSE)

    async def file_anew(self) -> None:
        """For events that have come with no commit. Nothing may read the repository meanwhile."""
        await self._begin_term()
        state = await self._change(field.listing([]))
        epochs = range(state.current_epoch + 1 if state.serials else 0)
        for start in range(0, len(epochs), _EPOCHS_A_RUN):
            await self._file(epochs[start : start + _EPOCHS_A_RUN])
            await self._tidy()

    async def _lead(self) -> None:
        if await self._leases.take(DIRECTORY, {}):
            await self._begin_term()
            await self._tidy()
            await self._leases.release()

    async def _begin_term(self) -> None:
        self._begun.clear()
        self._term = directory_in(await self._ledger.change({"$inc": {field.TERM: 1}})).term
        self._renewed_at = time.monotonic()

    def _due_to_file(self) -> list[int]:
        state = self._state
        if time.monotonic() - self._looked_at >= GRACE_SECONDS:
            self._closed, self._closing, self._looked_at = self._closing, state.current_epoch, time.monotonic()
        return state.filing or sorted(each for each in state.waiting if each < self._closed)[:_EPOCHS_A_RUN]

    async def _tidy(self) -> None:
        """Does all that is due. A large merge takes long, so filing and the merges of later runs go on beside it."""
        merges: dict[asyncio.Task[None], SortedRun] = {}  # each with the last of its inputs
        try:
            while True:
                for task in [each for each in merges if each.done()]:
                    del merges[task]
                    task.result()
                inputs = due_to_merge(_runs_after(self._state.runs, merges.values()))
                if inputs:
                    merges[asyncio.create_task(self._merge(inputs))] = inputs[-1]
                elif epochs := self._due_to_file():
                    await self._file(epochs)
                elif merges:
                    await asyncio.wait(merges, timeout=_PAUSE, return_when=asyncio.FIRST_COMPLETED)
                else:
                    return
        finally:
            await cancel_all(merges)

    async def _file(self, epochs: Sequence[int]) -> None:
        number = await self._begin_run(field.filing({*epochs, *self._state.filing}))
        epochs, listed_until = self._state.filing, self._ledger.known.latest
        while (await self._session.snapshot()).watermark <= listed_until:
            await self._keep_lease()
            await sleep_unless_cancelled(0.1)
        entries: list[int] = []
        for epoch in epochs:
            await self._keep_lease()
            entries += await in_thread(partial(_entries_of, await scan_epoch(self._events, epoch), epoch))
        entries.sort()
        run = SortedRun.sized_for(number, len(entries))
        await self._blocks.write(run.blocks_of(entries, 0, 2**ENTRY_BITS))
        await self._publish(run, (), field.FILED)

    async def _merge(self, inputs: Sequence[SortedRun]) -> None:
        run = SortedRun.sized_for(await self._begin_run({}), sum(each.entries for each in inputs))
        lowest, count = await self._lowest_epoch(), 0
        width = 2 ** (ENTRY_BITS - max(run.bits - _SLICE_BITS, 0))
        for low in range(0, 2**ENTRY_BITS, width):
            await self._keep_lease()
            entries = await self._slice_of(inputs, low, low + width)
            if lowest:
                entries = [each for each in entries if epoch_in(each) >= lowest]
            await self._blocks.write(run.blocks_of(entries, low, low + width))
            count += len(entries)
        await self._publish(run._replace(entries=count), inputs, {})

    async def _slice_of(self, runs: Sequence[SortedRun], low: int, high: int) -> list[int]:
        blocks = await self._blocks.read([block for run in runs for block in run.blocks_between(low, high)])
        parts = (between(entries_in(blocks[block]), low, high) for block in sorted(blocks))
        return list(dict.fromkeys(sorted(chain.from_iterable(parts))))  # an epoch can have been filed twice

    async def _lowest_epoch(self) -> int:
        """The events of earlier ones have been pruned."""
        low, high = 0, self._state.current_epoch if self._ledger.known.first > BEGINNING else 0
        while low < high:
            middle = (low + high + 1) // 2
            if await has_keys_before(self._events, middle):
                high = middle - 1
            else:
                low = middle
        return low

    async def _begin_run(self, change: Document) -> int:
        async with self._changing:
            number = (await self._change(change | field.BEGINNING_A_RUN)).made - 1
            self._begun.add(number)
        return number

    async def _publish(self, run: SortedRun, replaced: Sequence[SortedRun], change: Document) -> None:
        async with self._changing:
            runs = self._state.runs
            place = runs.index(replaced[0]) if replaced and replaced[0] in runs else len(runs)
            runs[place : place + len(replaced)] = [run] if run.entries else []
            await self._ledger.change(NOTE_CAUSAL_TIME)  # so that whoever reads the change sees the blocks before it
            state = await self._change(change | field.listing(runs))
            self._begun.remove(run.number)
            live = {*self._begun, *(each.number for each in state.runs)}
        await self._blocks.delete_runs(state.made, but=live)

    async def _change(self, fields: Document) -> DirectoryState:
        self._session.activity.note()
        state = directory_in(await self._ledger.change_if({field.TERM: self._term}, fields))
        if state.term != self._term:
            raise TermEndedError
        return state

    async def _keep_lease(self) -> None:
        await sleep_unless_cancelled(0)
        if time.monotonic() - self._renewed_at > 1:
            self._session.activity.note()
            self._renewed_at = time.monotonic()
            await self._leases.take(DIRECTORY, {})
        if self._state.term != self._term:
            raise TermEndedError


def _runs_after(runs: list[SortedRun], busy: Collection[SortedRun]) -> list[SortedRun]:
    return runs[max((place + 1 for place, run in enumerate(runs) if run in busy), default=0) :]


def _entries_of(serials: set[str], epoch: int) -> list[int]:
    return sorted(entry_of(hash_of(each), epoch) for each in serials)
