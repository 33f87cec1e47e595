"""Keeps the work in hand bounded: a rate for each key, and so many uploads and queries at once."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from epcis_repo.model.access import Caller, Right
from epcis_repo.model.errors import RateLimitError, UnavailableError
from epcis_repo.services.capture import INLINE_BYTES
from epcis_repo.settings import Settings
from epcis_repo.web.routing import Route

_BURST = 5  # seconds' worth of a key's rate
_QUERY_PATIENCE = 10  # seconds


class Load:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._allowances: dict[str, tuple[float, float]] = {}  # each key's requests left, and when that was
        self._requests = self._uploads = 0
        self._queries = asyncio.Semaphore(settings.max_queries)

    def charge(self, caller: Caller) -> None:
        if caller.key_id is None:
            return
        rate, now = caller.rate or self._settings.key_rate, time.monotonic()
        left, then = self._allowances.get(caller.key_id, (rate * _BURST, now))
        left = min(left + (now - then) * rate, rate * _BURST)
        if left < 1:
            raise RateLimitError(f"This key may make {rate:,} requests a second.")
        self._allowances[caller.key_id] = left - 1, now

    @asynccontextmanager
    async def taking(self, route: Route, request: web.Request) -> AsyncIterator[None]:
        """A small body costs no more than its request, so many readers can post single events at once."""
        size = request.content_length
        uploads = request.body_exists and (size is None or size > INLINE_BYTES)
        if self._requests >= self._settings.max_requests:
            raise UnavailableError(f"The server has {self._requests:,} requests in hand, which is its --max-requests.")
        if uploads and self._uploads >= self._settings.max_captures:
            raise UnavailableError(f"The server has {self._uploads:,} uploads in hand, which is its --max-captures.")
        self._requests, self._uploads = self._requests + 1, self._uploads + uploads
        try:
            # A download and a WebSocket last as long as their client likes, and hold little.
            if route.right is Right.QUERY and route.reply != "*/*" and not _opens_socket(route, request):
                await self._turn()
                try:
                    yield
                finally:
                    self._queries.release()
            else:
                yield
        finally:
            self._requests, self._uploads = self._requests - 1, self._uploads - uploads

    async def _turn(self) -> None:
        try:
            async with asyncio.timeout(_QUERY_PATIENCE if self._queries.locked() else None):
                await self._queries.acquire()
        except TimeoutError:
            raise UnavailableError("The server is running as many queries as its --max-queries allows.") from None


def _opens_socket(route: Route, request: web.Request) -> bool:
    return "stream" in route.parameters and bool(web.WebSocketResponse().can_prepare(request))
