"""Several serving processes on one port. Each is a whole server, and one that dies is started again."""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from prometheus_client.multiprocess import mark_process_dead

from epcis_repo.cli.signals import run_until_stopped, until_stopped
from epcis_repo.concurrency import in_background, side_by_side
from epcis_repo.model.errors import EpcisError, SetupError
from epcis_repo.processes import Child, how_it_ended
from epcis_repo.server.starting import Started, start_server
from epcis_repo.services.capture.uploads import spool_directory
from epcis_repo.settings import Settings
from epcis_repo.web.shared_metrics import FOLDER_VARIABLE

_RESTART_SECONDS = 1

log = logging.getLogger(__name__)


class _Server:
    """One serving process, through all its lives."""

    def __init__(self, listener: socket.socket, settings: Settings, uri: str) -> None:
        self._listener = listener
        self._settings = settings
        self._uri = uri
        self._child: Child | None = None

    async def start(self) -> Started:
        """Raises SetupError."""
        self._child = Child(_serve, self._listener, self._settings, self._uri)
        self._settings = replace(self._settings, demo=False)
        try:
            with self._child.pipe:
                outcome: Started | str = await self._child.receive()
        except EOFError:
            outcome = "A serving process ended while it was starting."
        if isinstance(outcome, str):
            raise SetupError(outcome)
        return outcome

    async def stop(self) -> None:
        if self._child:
            self._child.process.terminate()
            await self._child.until_ended()

    async def keep_alive(self) -> None:
        while self._child:
            await self._child.until_ended(_RESTART_SECONDS)
            process = self._child.process
            mark_process_dead(process.pid)  # type: ignore[no-untyped-call]
            ending = how_it_ended(process.exitcode or 0)
            log.warning("The serving process %s %s. It is started again.", process.pid, ending)
            try:
                await self.start()
            except (SetupError, OSError) as error:
                log.warning("%s", error)
                await asyncio.sleep(_RESTART_SECONDS)


@asynccontextmanager
async def serving_processes(listener: socket.socket, settings: Settings, uri: str) -> AsyncIterator[Started]:
    """Raises SetupError if one of them cannot start. On leaving, each finishes its requests."""
    others = [replace(settings, demo=False)] * (settings.process_count - 1)
    children = [_Server(listener, each, uri) for each in (settings, *others)]
    with spool_directory() as folder:
        os.environ[FOLDER_VARIABLE] = str(folder)  # a process reads it as it starts
        try:
            starts = await side_by_side(*(child.start() for child in children))
            async with in_background(*(child.keep_alive() for child in children)):
                yield starts[0]
        finally:
            listener.close()  # or clients would be left waiting, when they could go to another server
            await asyncio.gather(*(child.stop() for child in children))
            del os.environ[FOLDER_VARIABLE]


def _serve(parent: Connection, listener: socket.socket, settings: Settings, uri: str) -> None:
    async def work() -> None:
        async with AsyncExitStack() as stack:
            try:
                parent.send(await start_server(stack, listener, settings, uri))
            except (EpcisError, OSError) as error:
                with suppress(BrokenPipeError):  # it was told to stop meanwhile
                    parent.send(str(error))
                return
            await until_stopped()

    run_until_stopped(work, settings.log_json)
