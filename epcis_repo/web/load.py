"""Keeps the work in hand bounded: a rate for each key, and so many uploads and queries at once."""

import asyncio
import time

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
        self.requests = self._uploads = 0  # in hand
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

    def check_room(self) -> None:
        if self.requests > self._settings.max_requests:
            raise UnavailableError("The server has as many requests in hand as its --max-requests allows.")

    async def run(self, route: Route, request: web.Request) -> web.StreamResponse:
        """A small body costs no more than its request, so many readers can post single events at once."""
        size = request.content_length
        uploads = request.body_exists and (size is None or size > INLINE_BYTES)
        if uploads and self._uploads >= self._settings.max_captures:
            raise UnavailableError("The server has as many uploads in hand as its --max-captures allows.")
        self._uploads += uploads
        try:
            # A download and a WebSocket last as long as their client likes, and hold little.
            if route.right is not Right.QUERY or route.reply == "*/*" or _opens_socket(route, request):
                return await route.handler(request)
            await (self._turn() if self._queries.locked() else self._queries.acquire())
            try:
                return await route.handler(request)
            finally:
                self._queries.release()
        finally:
            self._uploads -= uploads

    async def _turn(self) -> None:
        try:
            async with asyncio.timeout(_QUERY_PATIENCE):
                await self._queries.acquire()
        except TimeoutError:
            raise UnavailableError("The server is running as many queries as its --max-queries allows.") from None


def _opens_socket(route: Route, request: web.Request) -> bool:
    return "stream" in route.parameters and bool(web.WebSocketResponse().can_prepare(request))
