"""Keeps the work in flight bounded: the requests, the uploads and the queries, and the rate of each key."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass

from aiohttp import web

from epcis_repo.model.access import Caller, Right
from epcis_repo.model.errors import RateLimitError, UnavailableError
from epcis_repo.services.capture.service import INLINE_BYTES
from epcis_repo.settings import Settings
from epcis_repo.web.routing import Route
from epcis_repo.web.slots import Shortage, SlotOwner, Slots

_BURST = 5  # seconds' worth of a key's rate
_TURN_TIMEOUT_SECONDS = 10


@dataclass
class _Allowance:
    """The requests that one key may still make at once."""

    requests: float
    charged_at: float


class _Turn:
    """One request's slot, for which it may have to wait."""

    def __init__(self, slots: Slots, holder: SlotOwner) -> None:
        self._slots = slots
        self._holder = holder
        self._is_held = False

    async def take(self, seconds: float | None) -> None:
        if self._slots.shortage_for(self._holder) is None:  # which spares most requests a timer
            self._slots.take(self._holder)
        else:
            async with asyncio.timeout(seconds):
                await self._slots.wait_and_take(self._holder)
        self._is_held = True

    def give_back(self) -> None:
        if self._is_held:
            self._is_held = False
            self._slots.give_back(self._holder)


_TURN = web.RequestKey("turn", _Turn)
_DOWNLOAD = web.RequestKey("download", _Turn)


class Limiter:
    """Counts the requests in flight, and refuses or queues those over a limit."""

    def __init__(self, settings: Settings, has_several_tenants: Callable[[], bool]) -> None:
        self._settings = settings
        self._allowances: dict[str, _Allowance] = {}
        self.requests = 0  # in flight, also those whose key is not known yet
        self._requests = Slots(settings.max_requests, has_several_tenants)
        self._uploads = Slots(settings.max_captures, has_several_tenants)
        self._queries = Slots(settings.max_queries, has_several_tenants)
        self._downloads = Slots(settings.max_queries, has_several_tenants)

    @contextmanager
    def counting(self) -> Iterator[None]:
        """Around every request, also one that is refused."""
        self.requests += 1
        try:
            yield
        finally:
            self.requests -= 1

    def check_room(self) -> None:
        if self.requests > self._settings.max_requests:
            raise UnavailableError("The server has as many requests in flight as its --max-requests allows.")

    async def run(self, route: Route, request: web.Request, caller: Caller) -> web.StreamResponse:
        """A small body costs no more than its request, so many readers can post single events at once."""
        self._charge(caller)
        holder = SlotOwner(caller.key_id and caller.tenant, caller.key_id)
        size = request.content_length
        with ExitStack() as stack:
            if not route.is_for_monitoring:
                _take(stack, self._requests, holder, "requests", "--max-requests")
            if request.body_exists and (size is None or size > INLINE_BYTES):
                _take(stack, self._uploads, holder, "uploads", "--max-captures")
            if _is_query(route, request):
                request[_TURN] = turn = _Turn(self._queries, holder)
                request[_DOWNLOAD] = download = _Turn(self._downloads, holder)
                stack.callback(turn.give_back)
                stack.callback(download.give_back)
                await _take_turn(turn)
            return await route.handler(request)

    def _charge(self, caller: Caller) -> None:
        if caller.key_id is None:
            return
        rate, now = caller.rate or self._settings.key_rate, time.monotonic()
        allowance = self._allowances.setdefault(caller.key_id, _Allowance(rate * _BURST, now))
        allowance.requests = min(allowance.requests + (now - allowance.charged_at) * rate, rate * _BURST)
        allowance.charged_at = now
        if allowance.requests < 1:
            raise RateLimitError(f"This key may make {rate:,} requests a second.")
        allowance.requests -= 1


def end_turn(request: web.Request) -> None:
    """For a query that has nothing left to do but send its reply."""
    if _TURN in request:
        request[_TURN].give_back()


async def begin_download(request: web.Request) -> None:
    """For a query whose reply is sent in parts. It holds events while its client reads, so such queries are limited."""
    async with waiting_for_client(request):
        await _take_turn(request[_DOWNLOAD])


@asynccontextmanager
async def waiting_for_client(request: web.Request) -> AsyncIterator[None]:
    """A query lets others run meanwhile. Once its reply has begun, it waits for its next turn as long as that takes."""
    end_turn(request)
    yield
    if _TURN in request and request.writer.output_size:
        await request[_TURN].take(None)
    elif _TURN in request:
        await _take_turn(request[_TURN])


def is_websocket(route: Route, request: web.Request) -> bool:
    return "stream" in route.parameters and web.WebSocketResponse().can_prepare(request).ok


def _take(stack: ExitStack, slots: Slots, holder: SlotOwner, things: str, flag: str) -> None:
    shortage = slots.shortage_for(holder)
    if shortage is Shortage.SERVER:
        raise UnavailableError(f"The server has as many {things} in flight as its {flag} allows.")
    if shortage:
        raise RateLimitError(f"This {shortage.value} has its whole share of the server's {flag} in flight.")
    slots.take(holder)
    stack.callback(slots.give_back, holder)


async def _take_turn(turn: _Turn) -> None:
    try:
        await turn.take(_TURN_TIMEOUT_SECONDS)
    except TimeoutError:
        raise UnavailableError(
            "As many queries are running as --max-queries allows, or as one key's or one tenant's share of that."
        ) from None


def _is_query(route: Route, request: web.Request) -> bool:
    """A stored file and a WebSocket are not, since they last as long as their client likes, and hold little."""
    is_file = route.reply == "*/*"
    return route.right is Right.QUERY and not is_file and not is_websocket(route, request)
