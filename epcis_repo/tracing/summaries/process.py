"""A process with the lowest priority, which works on one tenant's summaries. It may be killed at any moment."""

import asyncio
import multiprocessing
import os
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import NamedTuple

from epcis_repo.concurrency import sleep_unless_cancelled, tune_gc
from epcis_repo.model.errors import EpcisError, UnavailableError
from epcis_repo.services.tenants import Tenant
from epcis_repo.services.workers import deaf_to_ctrl_c, end_with_parent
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


@contextmanager
def background_process(work: Work, address: Address) -> Iterator[tuple[BaseProcess, Connection]]:
    """The process, and a pipe to `work`. The last thing to come through it is an error's text, or else None."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_main, args=(work, address, theirs))
    with ours:
        with theirs, deaf_to_ctrl_c():
            process.start()
        _give_way(process.pid)
        try:
            yield process, ours
        finally:
            process.kill()
            process.join()


async def in_a_process(tenant: Tenant, work: Work) -> None:
    """Returns when the work has ended."""
    with background_process(work, Address(tenant.mongo_uri, tenant.settings, tenant.name)) as (process, pipe):
        while process.is_alive():
            tenant.repository.session.activity.note()
            await sleep_unless_cancelled(0.2)
        if process.exitcode:
            raise UnavailableError("Its process has died, perhaps for lack of memory.")
        if complaint := pipe.recv():
            raise UnavailableError(complaint)


def _main(work: Work, address: Address, parent: Connection) -> None:
    async def run() -> None:
        settings = replace(address.settings, manual_placement=True, query_timeout=_AN_HOUR)
        async with open_deployment(address.uri, settings) as deployment:
            await work(await deployment.repository(address.tenant), address, parent)

    end_with_parent()
    if hasattr(os, "nice"):
        os.nice(19)
    tune_gc()
    with suppress(EOFError, ConnectionError):  # the parent has just ended
        try:
            asyncio.run(run())
            parent.send(None)
        except EpcisError as error:
            parent.send(str(error))


def _give_way(process_id: int | None) -> None:
    """At the lowest `nice`, it would still take an eighth of a core from the workers."""
    if sys.platform == "linux" and process_id:
        with suppress(OSError):  # a sandbox may forbid it
            os.sched_setscheduler(process_id, os.SCHED_IDLE, os.sched_param(0))
