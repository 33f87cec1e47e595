"""Listening on a port."""

import asyncio
import errno
import logging
import os
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from epcis_repo.model.errors import SetupError
from epcis_repo.server.app import LIMITER, make_app
from epcis_repo.services.tenants import Tenants
from epcis_repo.settings import MAX_URL_BYTES, Settings
from epcis_repo.web.helpers import STOPPING
from epcis_repo.web.limits import Limiter

SHUTDOWN_SECONDS = 30

# A request that is not HTTP gets a 400, and is no fault of the server's.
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
    runner = web.AppRunner(
        app,
        access_log=None,
        logger=_protocol_log,
        auto_decompress=False,  # a worker does that, under the size limit
        max_line_size=MAX_URL_BYTES,
        shutdown_timeout=1,
        keepalive_timeout=settings.client_timeout,  # also the time that a request's headers may take
    )
    await runner.setup()
    try:
        host, port = listener.getsockname()[:2]
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # the kernel drops a client that reads nothing of its reply
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, settings.client_timeout * 1000)
        await web.SockSite(runner, listener, backlog=1024, ssl_context=(tls := tls_context(settings))).start()
        yield f"http{'s' if tls else ''}://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        for site in runner.sites:
            await site.stop()
        app[STOPPING].set()
        await _finish(app[LIMITER])
        await runner.cleanup()


async def _finish(limiter: Limiter) -> None:
    """aiohttp's own shutdown stops reading first, which would cut an upload off."""
    with suppress(TimeoutError):
        async with asyncio.timeout(SHUTDOWN_SECONDS):
            while limiter.requests:
                await asyncio.sleep(0.02)
