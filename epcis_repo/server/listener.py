"""Listening on a port."""

import asyncio
import errno
import logging
import os
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from functools import partial

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from epcis_repo.model.errors import SetupError
from epcis_repo.server.app import LIMITER, make_app
from epcis_repo.services.tenants import Tenants
from epcis_repo.settings import Settings
from epcis_repo.web.connection import Connection
from epcis_repo.web.helpers import STOPPING
from epcis_repo.web.limits import Limiter
from epcis_repo.web.long_urls import LONGEST_REQUEST_LINE

SHUTDOWN_SECONDS = 30
_POLL_SECONDS = 0.02

# A body that is cut short is no fault of the server's.
_protocol_log = logging.getLogger(__name__)
_protocol_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


def claim_port(host: str, port: int, flag: str = "--port") -> socket.socket:
    """Done before anything else starts, since a busy port is the likeliest reason not to."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)[0]
        return socket.create_server(address, family=family, backlog=1024)
    except (socket.gaierror, UnicodeError):
        raise SetupError(f"Cannot listen on {host!r}: it is not a known host name or address.") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise SetupError(f"Port {port} is in use. Stop what holds it, or choose another with {flag}.") from None
        raise SetupError(f"Cannot listen on {host} port {port}: {os.strerror(error.errno or 0)}.") from None


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")  # or OpenSSL would ask for one
    except OSError as error:
        cause = (
            "they are not a PEM certificate and its unencrypted key"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise SetupError(f"Cannot use {settings.tls_cert} and {settings.tls_key} for TLS: {cause}.") from None
    return context


@asynccontextmanager
async def listening(listener: socket.socket, tenants: Tenants, settings: Settings) -> AsyncIterator[str]:
    """Yields the server's URL. On leaving, it takes no new request and finishes those in flight."""
    app = make_app(tenants, settings)
    runner, connections = web.AppRunner(app, shutdown_timeout=1), set[Connection]()
    await runner.setup()
    try:
        host, port = listener.getsockname()[:2]
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # the kernel drops a client that reads nothing of its reply
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, settings.client_timeout * 1000)
        assert runner.server is not None
        connect, tls = partial(_connection, runner.server, connections, settings), tls_context(settings)
        accepting = await asyncio.get_running_loop().create_server(connect, sock=listener, backlog=1024, ssl=tls)
        with closing(accepting):
            yield f"http{'s' if tls else ''}://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        app[STOPPING].set()
        await _finish(app[LIMITER], connections)
        await runner.cleanup()


def _connection(server: web.Server, connections: set[Connection], settings: Settings) -> Connection:
    return Connection(
        server,
        connections,
        loop=asyncio.get_running_loop(),
        access_log=None,
        logger=_protocol_log,
        auto_decompress=False,  # we do that, under the limits on size
        max_line_size=LONGEST_REQUEST_LINE,
        keepalive_timeout=settings.client_timeout,  # also the time that a request's headers may take
    )


async def _finish(limiter: Limiter, connections: set[Connection]) -> None:
    """aiohttp's own shutdown would cut an upload off, and a reply that the client has not yet taken."""
    with suppress(TimeoutError):
        async with asyncio.timeout(SHUTDOWN_SECONDS):
            await asyncio.sleep(_POLL_SECONDS)  # for requests that have come, and are not read yet
            while limiter.requests or any(each.owes_a_reply for each in connections):
                await asyncio.sleep(_POLL_SECONDS)
            while connections:
                for each in list(connections):
                    each.finish()
                await asyncio.sleep(_POLL_SECONDS)
    for each in list(connections):
        each.abort()
