"""Keeps the work in flight bounded, for the server and for each key, so that no one key can shut the others out."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from aiohttp import web

from epcis_repo.model.access import Caller, Right
from epcis_repo.model.errors import RateLimitError, UnavailableError
from epcis_repo.services.capture.service import INLINE_BYTES
from epcis_repo.settings import Settings
from epcis_repo.web.routing import Route

_BURST = 5  # seconds' worth of a key's rate
_TURN_TIMEOUT_SECONDS = 10


@dataclass
class _Share:
    """What one key has in flight. It may have half of each of the server's limits."""

    queries: asyncio.Semaphore
    allowance: float  # requests
    charged_at: float
    requests: int = 0
    uploads: int = 0


class Limiter:
    """Counts the requests in flight, and refuses or queues those over a limit."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._shares: dict[str, _Share] = {}
        self.requests = self._uploads = 0  # in flight
        self._queries = asyncio.Semaphore(settings.max_queries)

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
        size = request.content_length
        is_upload = request.body_exists and (size is None or size > INLINE_BYTES)
        share = self._charged(caller, is_upload)
        if is_upload and self._uploads >= self._settings.max_captures:
            raise UnavailableError("The server has as many uploads in flight as its --max-captures allows.")
        with ExitStack() as stack:
            self._count(share, 1, is_upload)
            stack.callback(self._count, share, -1, is_upload)
            if _is_query(route, request):
                if share:
                    await _take_turn(share.queries)
                    stack.callback(share.queries.release)
                await _take_turn(self._queries)
                stack.callback(self._queries.release)
            return await route.handler(request)

    def _count(self, share: _Share | None, change: int, is_upload: bool) -> None:
        if is_upload:
            self._uploads += change
        if share:
            share.requests += change
        if share and is_upload:
            share.uploads += change

    def _charged(self, caller: Caller, is_upload: bool) -> _Share | None:
        if caller.key_id is None:
            return None
        settings, now = self._settings, time.monotonic()
        rate = caller.rate or settings.key_rate
        if caller.key_id not in self._shares:
            self._shares[caller.key_id] = _Share(
                asyncio.Semaphore(max(settings.max_queries // 2, 1)), rate * _BURST, now
            )
        share = self._shares[caller.key_id]
        share.allowance = min(share.allowance + (now - share.charged_at) * rate, rate * _BURST)
        share.charged_at = now
        if share.allowance < 1:
            raise RateLimitError(f"This key may make {rate:,} requests a second.")
        if 2 * share.requests >= settings.max_requests or (is_upload and 2 * share.uploads >= settings.max_captures):
            raise RateLimitError("One key may have half of the server's --max-requests and --max-captures in flight.")
        share.allowance -= 1
        return share


async def _take_turn(turns: asyncio.Semaphore) -> None:
    if not turns.locked():  # which spares most requests a timer
        await turns.acquire()
        return
    try:
        async with asyncio.timeout(_TURN_TIMEOUT_SECONDS):
            await turns.acquire()
    except TimeoutError:
        raise UnavailableError(
            "As many queries are running as --max-queries allows, or half that for one key."
        ) from None


def _is_query(route: Route, request: web.Request) -> bool:
    """A download and a WebSocket are not, since they last as long as their client likes, and hold little."""
    is_download = route.reply == "*/*"
    is_socket = "stream" in route.parameters and web.WebSocketResponse().can_prepare(request).ok
    return route.right is Right.QUERY and not is_download and not is_socket
