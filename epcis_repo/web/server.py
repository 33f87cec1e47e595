"""Listening on a port."""

import errno
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from epcis_repo.model.errors import SetupError
from epcis_repo.services.assembly import Services
from epcis_repo.web.app import make_app

MAX_URL_BYTES = 64 * 1024  # about a thousand EPCs in one query
SHUTDOWN_SECONDS = 30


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


@asynccontextmanager
async def listening(listener: socket.socket, services: Services) -> AsyncIterator[str]:
    """Yields the server's URL. On leaving, it takes no new request and finishes those in hand."""
    runner = web.AppRunner(
        make_app(services),
        access_log=None,
        auto_decompress=False,  # a worker does that, under the size limit
        max_line_size=MAX_URL_BYTES,
        shutdown_timeout=SHUTDOWN_SECONDS,
    )
    await runner.setup()
    try:
        host, port = listener.getsockname()[:2]
        await web.SockSite(runner, listener, backlog=1024).start()
        yield f"http://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        await runner.cleanup()
