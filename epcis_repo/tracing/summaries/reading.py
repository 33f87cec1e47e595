"""Decides whether the summaries answer a request, and reads them."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from decimal import Decimal
from time import monotonic
from typing import TypeVar

from epcis_repo.model.query.event_query import EVERYTHING, EventQuery
from epcis_repo.model.times import Nanos, format_utc
from epcis_repo.store.commit.ledger import State
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.set_aside import SetAside
from epcis_repo.store.views.windows import end_of_window
from epcis_repo.tracing.replies import TraceReply
from epcis_repo.tracing.stock import Line
from epcis_repo.tracing.summaries.model import RULES, VIEW, SummaryKind, SummaryProgress
from epcis_repo.tracing.summaries.steps import WINDOW_EVENTS
from epcis_repo.tracing.summaries.stock_store import StockLines
from epcis_repo.tracing.summaries.store import Summaries

T = TypeVar("T")

FEW_EVENTS = 1000  # they are read, rather than waited for
_WAIT_SECONDS = 15
_STEADY_SECONDS = 5
_HISTORY_AN_EVENT = 10  # about this many events are read for each one that a request chooses


class SummaryReader:
    """One request's way to the summaries."""

    def __init__(self, repository: Repository, reply: TraceReply, budget: int) -> None:
        self._repository = repository
        self._summaries = Summaries(repository.session)
        self._reply = reply
        self._budget = budget

    async def segments(self, kind: SummaryKind, chosen: EventQuery, start: Nanos, end: Nanos) -> list[bytes] | None:
        """None if the `chosen` events give the better answer."""
        return await self._read(chosen, lambda progress: self._summaries.segments(progress, kind, start, end))

    async def stock(self, sites: Collection[str], time: Nanos) -> list[tuple[Line, Decimal]] | None:
        """None if the events give the better answer."""

        async def between_two_windows(progress: SummaryProgress) -> list[tuple[Line, Decimal]]:
            """Lines change in place, so one that is read during a window could show a part of a capture."""
            deadline = monotonic() + _STEADY_SECONDS
            while True:
                lines = await StockLines(self._repository.session, progress).at(sites, time)
                before, progress = progress, await self._summaries.progress()
                if progress == before and progress.aim is None and progress.step == progress.served_step:
                    return lines
                if monotonic() > deadline:
                    self._reply.gaps.append("The summaries are in the middle of an update. Ask again later.")
                    return lines
                await asyncio.sleep(0.02)

        return await self._read(EVERYTHING, between_two_windows)

    async def has_had_stock(self, site: str) -> bool:
        return await StockLines(self._repository.session, await self._summaries.progress()).has_any(site)

    async def _read(self, chosen: EventQuery, read: Callable[[SummaryProgress], Awaitable[T]]) -> T | None:
        """The reply is told of anything that the summaries lack."""
        ledger, progress = await self._repository.watermark.state(), await self._summaries.progress()
        if progress.rules != RULES:
            return None
        if lacks := await self._lacks(progress, ledger):
            if not await self._reply.source.has_more_than(chosen, FEW_EVENTS):
                return None
            progress = await self._wait_if_near(progress, ledger)
            lacks = await self._lacks(progress, ledger)
        if lacks and not await self._reply.source.has_more_than(chosen, self._budget // _HISTORY_AN_EVENT):
            return None
        found = await read(progress)
        if (await self._summaries.progress()).generation != progress.generation:  # they may have been swept meanwhile
            return None
        self._reply.gaps += lacks
        if progress.served_since <= ledger.latest:
            self._reply.watermark = progress.served_since
        return found

    async def _lacks(self, progress: SummaryProgress, ledger: State) -> list[str]:
        lacks = []
        if progress.served_since <= ledger.latest:
            lacks.append(
                f"The summaries lack the captures from {format_utc(progress.served_since)} on. Ask again later."
            )
        if progress.first < ledger.first:
            lacks.append(f"The summaries still count the captures before {format_utc(ledger.first)}, which are pruned.")
        if progress.first > ledger.first:
            lacks.append(
                f"A prune has begun to take the captures before {format_utc(progress.first)} out of the summaries."
            )
        if await SetAside(self._repository.session).count(VIEW):
            lacks.append("The summaries have set aside some captures, which `epcis-repo check` lists.")
        return lacks

    async def _wait_if_near(self, progress: SummaryProgress, ledger: State) -> SummaryProgress:
        is_far = await end_of_window(
            self._repository.session, progress.at, ledger.snapshot.watermark, 3 * WINDOW_EVENTS
        )
        deadline = monotonic() + (0 if is_far else _WAIT_SECONDS)
        while progress.served_since <= ledger.latest and monotonic() < deadline:
            await asyncio.sleep(0.1)
            progress = await self._summaries.progress()
        return progress
