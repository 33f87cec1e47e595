"""Keeps the work in flight bounded, for the server and for each key, so that no one key can shut the others out."""

import asyncio
import time
from dataclasses import dataclass

from aiohttp import web

from epcis_repo.model.access import Caller, Right
from epcis_repo.model.errors import RateLimitError, UnavailableError
from epcis_repo.services.capture.service import INLINE_BYTES
from epcis_repo.settings import Settings
from epcis_repo.web.routing import Route

_BURST = 5  # seconds' worth of a key's rate
_QUERY_PATIENCE = 10  # seconds


@dataclass
class _Share:
    """What one key has in flight. It may have half of each of the server's limits."""

    queries: asyncio.Semaphore
    allowance: float  # requests
    charged_at: float
    requests: int = 0
    uploads: int = 0


class Load:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._shares: dict[str, _Share] = {}
        self.requests = self._uploads = 0  # in hand
        self._queries = asyncio.Semaphore(settings.max_queries)

    def check_room(self) -> None:
        if self.requests > self._settings.max_requests:
            raise UnavailableError("The server has as many requests in hand as its --max-requests allows.")

    async def run(self, route: Route, request: web.Request, caller: Caller) -> web.StreamResponse:
        """A small body costs no more than its request, so many readers can post single events at once."""
        size = request.content_length
        uploads = request.body_exists and (size is None or size > INLINE_BYTES)
        share = self._charged(caller, uploads)
        if uploads and self._uploads >= self._settings.max_captures:
            raise UnavailableError("The server has as many uploads in hand as its --max-captures allows.")
        # A download and a WebSocket last as long as their client likes, and hold little.
        is_query = route.right is Right.QUERY and route.reply != "*/*" and not _opens_socket(route, request)
        held = []
        self._count(share, 1, uploads)
        try:
            for turns in ([share.queries] if share else []) + [self._queries] if is_query else ():
                await (_wait_for(turns) if turns.locked() else turns.acquire())
                held.append(turns)
            return await route.handler(request)
        finally:
            self._count(share, -1, -uploads)
            for turns in held:
                turns.release()

    def _count(self, share: _Share | None, requests: int, uploads: int) -> None:
        self._uploads += uploads
        if share:
            share.requests += requests
            share.uploads += uploads

    def _charged(self, caller: Caller, uploads: bool) -> _Share | None:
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
        if 2 * share.requests >= settings.max_requests or (uploads and 2 * share.uploads >= settings.max_captures):
            raise RateLimitError("One key may have half of the server's --max-requests and --max-captures in hand.")
        share.allowance -= 1
        return share


async def _wait_for(turns: asyncio.Semaphore) -> None:
    try:
        async with asyncio.timeout(_QUERY_PATIENCE):
            await turns.acquire()
    except TimeoutError:
        raise UnavailableError(
            "As many queries are running as --max-queries allows, or half that for one key."
        ) from None


def _opens_socket(route: Route, request: web.Request) -> bool:
    return "stream" in route.parameters and bool(web.WebSocketResponse().can_prepare(request))
