"""A process with the lowest priority, which works on one tenant's summaries. It may be killed at any moment."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from epcis_repo.concurrency import sleep_unless_cancelled
from epcis_repo.model.errors import EpcisError, UnavailableError
from epcis_repo.processes import Child, Priority
from epcis_repo.services.tenants import Tenant
from epcis_repo.settings import Settings
from epcis_repo.store.deployment import open_deployment
from epcis_repo.store.repository import Repository

_AN_HOUR = 3600  # seconds


Work = Callable[[Repository], Awaitable[None]]

at_work: set[Child] = set()  # those that this process has started, for any tenant


async def in_a_process(tenant: Tenant, work: Work) -> None:
    """Returns when the work has ended. The tenant stays awake meanwhile on every server, so that they can help."""
    with Child(_main, work, tenant.mongo_uri, tenant.settings, tenant.name, priority=Priority.IDLE) as child:
        at_work.add(child)
        try:
            while child.process.is_alive():
                tenant.repository.session.activity.announce()
                await sleep_unless_cancelled(0.2)
        finally:
            at_work.remove(child)
        if child.process.exitcode:
            raise UnavailableError("Its process has died, perhaps for lack of memory.")
        complaint = child.pipe.recv()
        if complaint:
            raise UnavailableError(complaint)


def _main(parent: Connection, work: Work, uri: str, settings: Settings, tenant: str) -> None:
    """It sends an error's text, or else None."""

    async def run() -> None:
        own = replace(settings, manual_placement=True, query_timeout=_AN_HOUR)
        async with open_deployment(uri, own) as deployment:
            await work(await deployment.repository(tenant))

    with suppress(EOFError, ConnectionError):  # the parent has just ended
        try:
            asyncio.run(run())
            parent.send(None)
        except EpcisError as error:
            parent.send(str(error))
