"""Several serving processes on one port. Each is a whole server, and one that dies is started again."""

import asyncio
import logging
import multiprocessing
import os
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from prometheus_client.multiprocess import mark_process_dead

from epcis_repo.cli.signals import run_until_stopped, until_stopped
from epcis_repo.concurrency import in_background, side_by_side
from epcis_repo.model.errors import EpcisError, SetupError
from epcis_repo.server.starting import Started, start_server
from epcis_repo.services.capture.uploads import spool_directory
from epcis_repo.services.workers import deaf_to_ctrl_c, end_with_parent
from epcis_repo.settings import Settings
from epcis_repo.web.shared_metrics import FOLDER_VARIABLE

_POLL_SECONDS = 0.05
_RESTART_SECONDS = 1

log = logging.getLogger(__name__)


class _Child:
    """One serving process, through all its lives."""

    def __init__(self, listener: socket.socket, settings: Settings, uri: str) -> None:
        self._listener = listener
        self._settings = settings
        self._uri = uri
        self.process: BaseProcess | None = None

    async def start(self) -> Started:
        """Raises SetupError."""
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe(duplex=False)
        with ours:
            with theirs, deaf_to_ctrl_c():
                process = context.Process(target=_serve, args=(self._listener, self._settings, self._uri, theirs))
                process.start()
            self.process, self._settings = process, replace(self._settings, demo=False)
            while not ours.poll():
                await asyncio.sleep(_POLL_SECONDS)
            try:
                outcome: Started | str = ours.recv()
            except EOFError:
                outcome = "A serving process ended while it was starting."
        if isinstance(outcome, str):
            raise SetupError(outcome)
        return outcome

    async def until_ended(self, poll_seconds: float = _POLL_SECONDS) -> None:
        if self.process:
            while self.process.is_alive():
                await asyncio.sleep(poll_seconds)
            mark_process_dead(self.process.pid)  # type: ignore[no-untyped-call]

    def _how_it_ended(self) -> str:
        if not self.process:
            return "A serving process did not start."
        code = self.process.exitcode or 0
        how = f"by signal {-code}" if code < 0 else f"with status {code}"
        return f"The serving process {self.process.pid} ended {how}."

    async def keep_alive(self) -> None:
        while True:
            await self.until_ended(_RESTART_SECONDS)
            log.warning("%s It is started again.", self._how_it_ended())
            try:
                await self.start()
            except (SetupError, OSError) as error:
                log.warning("%s", error)
                await asyncio.sleep(_RESTART_SECONDS)


@asynccontextmanager
async def serving_processes(listener: socket.socket, settings: Settings, uri: str) -> AsyncIterator[Started]:
    """Raises SetupError if one of them cannot start. On leaving, each finishes its requests."""
    others = [replace(settings, demo=False)] * (settings.process_count - 1)
    children = [_Child(listener, each, uri) for each in (settings, *others)]
    with spool_directory() as folder:
        os.environ[FOLDER_VARIABLE] = str(folder)  # a process reads it as it starts
        try:
            starts = await side_by_side(*(child.start() for child in children))
            async with in_background(*(child.keep_alive() for child in children)):
                yield starts[0]
        finally:
            listener.close()  # or clients would be left waiting, when they could go to another server
            for child in children:
                if child.process:
                    child.process.terminate()
            await asyncio.gather(*(child.until_ended() for child in children))
            del os.environ[FOLDER_VARIABLE]


def _serve(listener: socket.socket, settings: Settings, uri: str, parent: Connection) -> None:
    async def work() -> None:
        async with AsyncExitStack() as stack:
            try:
                parent.send(await start_server(stack, listener, settings, uri))
            except (EpcisError, OSError) as error:
                with suppress(BrokenPipeError):  # it was told to stop meanwhile
                    parent.send(str(error))
                return
            await until_stopped()

    end_with_parent()
    run_until_stopped(work, settings.log_json)
