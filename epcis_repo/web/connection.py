"""One client's connection: what it means when the client stops sending, and the reply to what is not HTTP."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiohttp import HttpVersion11, StreamReader, web
from aiohttp.http_exceptions import BadHttpMessage, HttpProcessingError, LineTooLong

from epcis_repo.model.errors import ClientGoneError, EpcisError, HeaderTooLongError, ValidationError
from epcis_repo.web.long_urls import url_too_long
from epcis_repo.web.problems import reply_to

CONTINUE = b"HTTP/1.1 100 Continue\r\n\r\n"
_FIRST_PROBE_SECONDS = 0.5  # most replies have gone by then
_LINGER_SECONDS = 2


class Connection(web.RequestHandler):
    """A client that stops sending may have left, or may be waiting for its reply. Only writing to it tells which."""

    def __init__(self, server: web.Server, connections: set["Connection"], **options: Any) -> None:
        super().__init__(server, **options)
        self._connections = connections
        self._answered = 0
        self._latest_body: StreamReader | None = None
        self._is_websocket = self._is_broken = False
        self._input_ended = asyncio.Event()
        self._work: tuple[web.Request, asyncio.Timeout] | None = None
        self._probe: asyncio.TimerHandle | None = None

    @property
    def owes_a_reply(self) -> bool:
        return self._request_count > self._answered

    def finish(self) -> None:
        """Closes it as soon as all that was written has gone, without waiting for a word from the client."""
        with suppress(OSError), self._socket.dup() as same:  # the event loop's own object has no `shutdown`
            same.shutdown(socket.SHUT_RD)
        self.force_close()

    def abort(self) -> None:
        self._own_transport.abort()

    @asynccontextmanager
    async def until_client_leaves(self, request: web.Request) -> AsyncIterator[None]:
        """Cancels the block, and raises ClientGoneError, once nobody waits for the reply."""
        scope = asyncio.timeout(None if self.transport else 0)
        try:
            async with scope:
                self._work = request, scope
                if self._input_ended.is_set():
                    self._probe_after(_FIRST_PROBE_SECONDS)
                yield
        except TimeoutError:
            if not scope.expired():
                raise
            raise ClientGoneError("The client left before its reply was ready.") from None
        finally:
            self._work = None
            if self._probe:
                self._probe.cancel()

    def _probe_after(self, seconds: float, next_pause: float = 0.1) -> None:
        """HTTP/1.1 lets us send a 100 at any time. A client that has left resets it, and the next write fails."""

        def probe() -> None:
            if self._work and self.transport:
                request = self._work[0]
                if request.version == HttpVersion11 and not request.writer.output_size:
                    self.transport.write(CONTINUE)
                    self._probe_after(next_pause, 2 * next_pause)

        self._probe = asyncio.get_running_loop().call_later(seconds, probe)

    def _fail_unfinished_body(self) -> None:
        if self._latest_body and not self._latest_body.is_eof():
            self._latest_body.set_exception(BadHttpMessage("The body was cut short or damaged."))

    # The rest is called by asyncio and by aiohttp.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert hasattr(transport, "abort")
        self._own_transport, self._socket = transport, transport.get_extra_info("socket")
        self._connections.add(self)
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        if not self._is_broken:
            super().data_received(data)
        if self._messages and self._messages[-1][1] is not self._latest_body:
            self._fail_unfinished_body()  # the parser reports a fault in a body as a further request
            self._latest_body = self._messages[-1][1]

    def eof_received(self) -> bool:  # type: ignore[override]
        """Returns whether to stay open. Over TLS, asyncio cannot."""
        self._input_ended.set()
        if not self.owes_a_reply or self._is_websocket or self.ssl_context:
            return False
        self._fail_unfinished_body()
        self._probe_after(_FIRST_PROBE_SECONDS)
        return True

    def connection_lost(self, exc: BaseException | None) -> None:
        self._connections.discard(self)
        self._input_ended.set()
        if self._work and not self._work[1].expired():
            self._work[1].reschedule(0)
        super().connection_lost(exc)

    def set_parser(self, *arguments: Any, **options: Any) -> None:
        self._is_websocket = True
        super().set_parser(*arguments, **options)
        if self._input_ended.is_set():
            self.force_close()

    async def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> tuple[web.StreamResponse, bool]:
        try:
            outcome = await super().finish_response(request, resp, start_time)
        finally:
            self._answered += 1
        if self._is_broken:
            await self._linger()
        if self._input_ended.is_set() and not self.owes_a_reply:
            self.force_close()
        return outcome

    def handle_error(
        self, request: web.BaseRequest, status: int = 500, exc: BaseException | None = None, message: str | None = None
    ) -> web.StreamResponse:
        if not isinstance(exc, HttpProcessingError):
            return super().handle_error(request, status, exc, message)
        self._is_broken = True
        reply = reply_to(request, self._error_for(exc))
        reply.force_close()
        return reply

    def _error_for(self, fault: HttpProcessingError) -> EpcisError:
        if not isinstance(fault, LineTooLong):
            return ValidationError(f"The request is not valid HTTP. {fault.message.strip().splitlines()[0][:200]}")
        if fault.args[1] == self.max_line_size:
            return url_too_long()
        return HeaderTooLongError(f"A header is longer than {self.max_field_size:,} bytes.")

    async def _linger(self) -> None:
        """Closing while the client still sends would reset the connection, and the reply would be lost."""
        if self.transport and self.transport.can_write_eof():
            with suppress(OSError, TimeoutError):
                self.transport.write_eof()
                await asyncio.wait_for(self._input_ended.wait(), _LINGER_SECONDS)
