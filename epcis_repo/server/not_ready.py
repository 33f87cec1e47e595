"""Answers on a server's port while it cannot serve yet, so that clients and load balancers are told why."""

import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web

from epcis_repo.model.errors import UnavailableError
from epcis_repo.server.listener import tls_context
from epcis_repo.settings import Settings
from epcis_repo.web.problems import reply_to


@asynccontextmanager
async def not_ready(listener: socket.socket, settings: Settings, reason: Callable[[], str]) -> AsyncIterator[None]:
    """Every request gets a 503. The socket stays open afterwards."""

    async def refuse(request: web.BaseRequest) -> web.StreamResponse:
        reply = reply_to(request, UnavailableError(reason()))
        reply.force_close()
        return reply

    runner = web.ServerRunner(web.Server(refuse, access_log=None), shutdown_timeout=1)
    await runner.setup()
    try:
        await web.SockSite(runner, listener.dup(), ssl_context=tls_context(settings), backlog=1024).start()
        yield
    finally:
        await runner.cleanup()
