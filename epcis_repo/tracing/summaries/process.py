"""A process with the lowest priority, which works on one tenant's summaries. It may be killed at any moment."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import NamedTuple

from epcis_repo.concurrency import sleep_unless_cancelled
from epcis_repo.model.errors import EpcisError, UnavailableError
from epcis_repo.processes import Child, Priority
from epcis_repo.services.tenants import Tenant
from epcis_repo.settings import Settings
from epcis_repo.store.deployment import open_deployment
from epcis_repo.store.repository import Repository

_AN_HOUR = 3600  # seconds


class Address(NamedTuple):
    """What another process needs to open a tenant."""

    uri: str
    settings: Settings
    tenant: str


Work = Callable[[Repository, Address, Connection], Awaitable[None]]


def background_process(work: Work, address: Address) -> Child:
    """Its pipe leads to `work`. The last thing to come through it is an error's text, or else None."""
    return Child(_main, work, address, priority=Priority.IDLE)


async def in_a_process(tenant: Tenant, work: Work) -> None:
    """Returns when the work has ended."""
    with background_process(work, Address(tenant.mongo_uri, tenant.settings, tenant.name)) as child:
        while child.process.is_alive():
            tenant.repository.session.activity.note()
            await sleep_unless_cancelled(0.2)
        if child.process.exitcode:
            raise UnavailableError("Its process has died, perhaps for lack of memory.")
        complaint = child.pipe.recv()
        if complaint:
            raise UnavailableError(complaint)


def _main(parent: Connection, work: Work, address: Address) -> None:
    async def run() -> None:
        settings = replace(address.settings, manual_placement=True, query_timeout=_AN_HOUR)
        async with open_deployment(address.uri, settings) as deployment:
            await work(await deployment.repository(address.tenant), address, parent)

    with suppress(EOFError, ConnectionError):  # the parent has just ended
        try:
            asyncio.run(run())
            parent.send(None)
        except EpcisError as error:
            parent.send(str(error))
