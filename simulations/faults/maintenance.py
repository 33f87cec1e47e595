"""The operator of a fault run, who exports, restores each export elsewhere, and prunes, all while the faults go on."""

import asyncio
import json
import logging
import signal
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from random import Random
from typing import Any

from pymongo import AsyncMongoClient

from epcis_repo.localdb.processes import tied_to_parent
from epcis_repo.model.times import format_utc
from simulations.faults.clients import Clients, seconds_of
from simulations.faults.history import SPAN, Cut, Read, Sent
from simulations.faults.watch import DATABASE, Watch
from simulations.harness import Program, Running, clean_environment

_PAUSE_SECONDS = 10
_RESENT = 2  # pruned documents that are sent again before the sweep, and as many after it

log = logging.getLogger(__name__)


class Maintenance:
    """It prunes only what has been exported and delivered, so the history holds every event that was ever stored."""

    def __init__(
        self, program: Program, uris: Sequence[str], copy_uri: str, folder: Path, clients: Clients, watch: Watch
    ) -> None:
        self._program = program
        self._uris = uris
        self._copy_uri = copy_uri
        self._files = (folder / f"{number}.epcis" for number in count())
        self._latest: Path | None = None
        self._clients = clients
        self._history = clients.history
        self._watch = watch

    async def run(self, random: Random) -> None:
        while not self._clients.stopping:
            if export := await self._back_up(random.choice(self._uris)):
                async with self._between_two_pages():
                    await self._prune(random.choice(self._uris), export, is_paused=random.random() < 0.5)
            await self._clients.pause(_PAUSE_SECONDS if export else 1)

    async def _back_up(self, uri: str) -> Read | None:
        """What the copy holds after one more export. None if a fault made the export fail."""
        file, start = next(self._files), time.time()
        since = ("--since", self._latest) if self._latest else ()
        report = await self._outcome("exports", await self._start(uri, "export", file, *since))
        if report is None:
            return None
        self._latest, end = file, time.time()
        await self._on_copy("restores", "restore", file)
        copy = await self._read_copy()
        self._history.exports.append(Read(start, end, copy.numbers, seconds_of(report["watermark"]), copy.events))
        return self._history.exports[-1]

    async def finish(self) -> None:
        """After the faults: one more export, a check of the copy, and the latest prune again, which must now end."""
        if not await self._back_up(self._uris[0]):
            self._history.surprises.append("liveness: an export fails after the faults")
        await self._on_copy("checks", "check")
        if self._history.prunes_begun:
            before = format_utc(datetime.fromtimestamp(self._history.prunes_begun[-1].before, UTC))
            await self._outcome("prunes", await self._start(self._uris[0], "prune", "--before", before), may_fail=False)

    async def _read_copy(self) -> Read:
        async with AsyncMongoClient[Any](self._copy_uri) as client:
            for name in ("subscriptions", "sources"):  # or the copy would deliver and read too
                await client[DATABASE][name].delete_many({})
        flags = ("--port", 0, "--mongo-uri", self._copy_uri, "--database", DATABASE, "--workers", 1)
        command, environment = self._program
        with Running("serve", *flags, wait=False, command=command, environment=environment) as server:
            await asyncio.to_thread(server.wait_until_ready)
            read = await self._clients.read(self._history.all_numbers, 10_000, server.url)
            await asyncio.to_thread(server.stop)
        if read is None:
            raise RuntimeError(f"The restored copy cannot be read:\n{server.output}")
        return read

    @asynccontextmanager
    async def _between_two_pages(self) -> AsyncIterator[None]:
        """A reader of everything takes its first page as the block begins, and the others after it."""
        has_ended = asyncio.Event()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._clients.read_and_record(self._history.all_numbers, None, has_ended.wait))
            yield
            has_ended.set()

    async def _prune(self, uri: str, export: Read, is_paused: bool) -> None:
        """Sends some of what it hides again, as soon as that is hidden. The prune either waits for that or races it."""
        delivered, earlier = await self._watch.delivered_before(), await self._watch.pruned_before()
        if not delivered or not earlier:
            return
        before = min(datetime.fromtimestamp(export.watermark, UTC), delivered)
        self._history.prunes_begun.append(Cut(time.time(), before.timestamp()))
        process = await self._start(uri, "prune", "--before", format_utc(before))
        first = earlier
        while first <= earlier and process.returncode is None:
            await asyncio.sleep(0.01)
            first = await self._watch.pruned_before() or earlier
        self._history.prunes_noticed.append(Cut(time.time(), first.timestamp()))
        hidden = self._newest_documents(export, first.timestamp())
        if is_paused:
            _signal(process, signal.SIGSTOP)
        await asyncio.gather(*(self._clients.send(each, 1) for each in hidden[:_RESENT]))
        _signal(process, signal.SIGCONT)
        await self._outcome("prunes", process)
        await asyncio.gather(*(self._clients.send(each, 1) for each in hidden[_RESENT : 2 * _RESENT]))

    def _newest_documents(self, export: Read, before: float) -> list[Sent]:
        times = {event.number // SPAN: event.record_time for event in export.events if event.record_time < before}
        return [self._history.documents[index] for index in sorted(times, key=times.__getitem__, reverse=True)]

    async def _on_copy(self, kind: str, *arguments: object) -> None:
        """No fault reaches the copy, so there a failure has no excuse."""
        await self._outcome(kind, await self._start(self._copy_uri, *arguments), may_fail=False)

    async def _start(self, uri: str, *arguments: object) -> Process:
        line = [*self._program.command, *map(str, arguments), "--json", "--mongo-uri", uri, "--database", DATABASE]
        environment = clean_environment(**self._program.environment)
        return await asyncio.create_subprocess_exec(*tied_to_parent(line), stdout=PIPE, stderr=PIPE, env=environment)

    async def _outcome(self, kind: str, process: Process, may_fail: bool = True) -> dict[str, Any] | None:
        output, errors = await process.communicate()
        if b"Traceback" in errors or (process.returncode and not may_fail):
            self._history.surprises.append(f"{kind}: {(output + errors).decode()[-3000:]}")
        if process.returncode:
            log.info("One of the %s failed: %s", kind, errors.decode()[-300:].strip())
        self._history.attempts[f"{kind} failed" if process.returncode else kind] += 1
        return None if process.returncode else dict(json.loads(output))


def _signal(process: Process, number: signal.Signals) -> None:
    with suppress(ProcessLookupError):
        process.send_signal(number)
