"""Starts a server in this process."""

import socket
from contextlib import AsyncExitStack
from typing import NamedTuple

from epcis_repo.concurrency import tune_gc
from epcis_repo.model.access import ANYONE
from epcis_repo.server.demo import load_demo
from epcis_repo.server.features import HOOKS
from epcis_repo.server.listener import listening
from epcis_repo.services.tenants import open_tenants
from epcis_repo.settings import Settings


class Started(NamedTuple):
    """A server that is ready."""

    url: str
    demo_events: int  # that it has loaded


async def start_server(stack: AsyncExitStack, listener: socket.socket, settings: Settings, uri: str) -> Started:
    """It serves until the stack is closed."""
    tenants = await stack.enter_async_context(open_tenants(settings, uri, HOOKS))
    loaded = await load_demo(await tenants.services(ANYONE)) if settings.demo else 0
    url = await stack.enter_async_context(listening(listener, tenants, settings))
    tune_gc()
    return Started(url, loaded)
