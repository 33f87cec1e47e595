"""Sends several documents at once. Those whose order could change the outcome keep it."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import PurePath
from typing import IO, NamedTuple

from rich.progress import Progress

from epcis_repo.cli.client import Client, RefusedError, Server, open_client
from epcis_repo.cli.display import progress_bar
from epcis_repo.cli.document_files import DocumentFile
from epcis_repo.cli.file_reports import Report, unreadable, with_progress
from epcis_repo.concurrency import cancel_all
from epcis_repo.formats.decoding import CHUNK_BYTES, utf8_chunks
from epcis_repo.model.errors import EpcisError

_OF_MASTER_DATA = b"vocabulary"
_LOOKED_AT = 2**28  # bytes. A larger document is sent as one with master data is.


class _Content(NamedTuple):
    digest: bytes
    may_have_master_data: bool


async def send_all(
    files: Sequence[DocumentFile],
    server: Server,
    repair: bool,
    at_once: int,
    report: Callable[[DocumentFile, Report], None],
) -> None:
    """Reports come in the documents' order. After an error or Ctrl-C, those that were finished are still reported."""
    tasks: list[asyncio.Task[Report]] = []
    earlier: dict[bytes, asyncio.Task[Report]] = {}  # the latest to wait for, by content, or b"" for master data
    reported = 0
    with progress_bar() as progress:
        async with open_client(server) as client:
            try:
                for file in files:
                    content = await asyncio.to_thread(_content_of, file) if len(files) > 1 else _Content(b"", False)
                    kind = b"" if content.may_have_master_data else content.digest
                    tasks.append(asyncio.create_task(_send(client, file, repair, earlier.get(kind), progress)))
                    earlier[kind] = tasks[-1]
                    while reported < len(tasks) and (len(tasks) - reported == at_once or len(tasks) == len(files)):
                        outcome = await tasks[reported]
                        progress.stop()  # so that the bars are not mixed with the report
                        report(files[reported], outcome)
                        progress.start()
                        reported += 1
            finally:
                outcomes = await cancel_all(tasks[reported:])
                for file, late in zip(files[reported:], outcomes, strict=False):
                    if isinstance(late, dict):
                        report(file, late)


def _content_of(file: DocumentFile) -> _Content:
    digest, tail = sha256(), b""
    with suppress(OSError, EpcisError), file.open() as stream:
        for chunk in utf8_chunks(stream, _LOOKED_AT):
            if _OF_MASTER_DATA in (tail + chunk).lower():
                break
            digest.update(chunk)
            tail = chunk[-len(_OF_MASTER_DATA) :]
        else:
            return _Content(digest.digest(), False)
    return _Content(b"", True)


async def _send(
    client: Client, file: DocumentFile, repair: bool, after: asyncio.Task[Report] | None, progress: Progress
) -> Report:
    if after:
        await asyncio.wait([after])
    try:
        with file.open() as stream:
            shown = with_progress(progress, stream, file.name)
            bar = progress.task_ids[-1]
            try:
                return await client.capture(_chunks_of(shown), repair=repair, name=PurePath(file.name).name)
            finally:
                progress.remove_task(bar)
    except RefusedError as refusal:
        details: Report = {key: refusal.problem[key] for key in ("faults", "repairable") if key in refusal.problem}
        return {"error": str(refusal), **details}
    except OSError as error:
        return unreadable(error)


async def _chunks_of(stream: IO[bytes]) -> AsyncIterator[bytes]:
    while chunk := stream.read(CHUNK_BYTES):
        yield chunk
