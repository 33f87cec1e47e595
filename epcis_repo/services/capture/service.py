"""Capture: receive a document, read it whole, and only then commit it."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

from epcis_repo.formats.base_reader import Options
from epcis_repo.formats.decoding import GZIP_MAGIC, too_large, unpacked_size
from epcis_repo.model.errors import AlreadyExistsError, UnavailableError, ValidationError
from epcis_repo.model.events import Event, Syntax
from epcis_repo.model.messages import quoted
from epcis_repo.model.query.event_query import where
from epcis_repo.model.results import Receipt
from epcis_repo.services.capture.parsing import Parsed, read_upload
from epcis_repo.services.capture.uploads import IN_MEMORY_BYTES, disk_errors, received
from epcis_repo.services.workers import Workers
from epcis_repo.store.repository import Repository

_NAMESAKES = 100
INLINE_BYTES = 16 * 1024  # read in about the time that a hand-over to a worker takes


class Capture:
    def __init__(self, repository: Repository, workers: Workers, spool: Path) -> None:
        self._repository = repository
        self._workers = workers
        self._spool = spool

    async def __call__(self, body: AsyncIterable[bytes], size: int | None, options: Options) -> Receipt:
        """`size` is what the sender announced."""
        async with self._parsed(body, size, options) as parsed:
            return await self._commit(parsed, options)

    async def one_event(self, body: AsyncIterable[bytes], size: int | None, options: Options) -> Event:
        """Returns it as stored. Only an error declaration may have the ID of another event."""
        async with self._parsed(body, size, replace(options, proceed=False)) as parsed:
            event = parsed.only_event
            if event is None or parsed.syntax is Syntax.XML_1:
                raise ValidationError("This route takes exactly one EPCIS 2.0 event. Send a document to /capture.")
            namesakes = where(EQ_eventID=event.event_id or "", orderBy="recordTime")
            taken = AlreadyExistsError(f"The event {quoted(event.event_id or '')} is already stored.")
            stored = (await self._repository.page(namesakes, _NAMESAKES)).events
            if not event.error_declaration and any(not each.error_declaration for each in stored):
                raise taken
            if (await self._commit(parsed, options)).duplicates:
                raise taken
        stored = (await self._repository.page(namesakes, _NAMESAKES)).events
        return next((each for each in stored if each.error_declaration == event.error_declaration), event)

    @asynccontextmanager
    async def _parsed(self, body: AsyncIterable[bytes], size: int | None, options: Options) -> AsyncIterator[Parsed]:
        if size and size > options.max_bytes:
            raise too_large(options.max_bytes)
        async with received(body, self._spool, options.max_bytes) as upload:
            if isinstance(upload, bytes) and len(upload) <= INLINE_BYTES and not upload.startswith(GZIP_MAGIC):
                await asyncio.sleep(0)  # so that those which came together are read one after the other
                parsed = read_upload(upload, options)
            else:
                short = isinstance(upload, bytes) and unpacked_size(upload) <= IN_MEMORY_BYTES
                with disk_errors():
                    parsed = await (self._workers.run if short else self._workers.run_long)(
                        read_upload, upload, options
                    )
            yield parsed

    async def _commit(self, parsed: Parsed, options: Options) -> Receipt:
        remarks = {"proceed": options.proceed, "warnings": parsed.warnings, "errors": parsed.errors}
        try:
            receipt = await self._repository.capture(parsed.capture, parsed.master_data, **remarks)
        except UnavailableError as error:
            advice = "The document will appear whole or not at all, and is safe to send again."
            raise UnavailableError(f"{error} {advice}") from error
        return replace(
            receipt,
            warnings=parsed.warnings,
            errors=parsed.errors,
            syntax=parsed.syntax,
            master_data=len(parsed.master_data),
        )
