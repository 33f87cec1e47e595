"""Capture: receive a document, read it whole, and only then commit it."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator
from dataclasses import replace
from pathlib import Path

from epcis_repo.formats.source import GZIP_MAGIC, too_large, unpacked_size
from epcis_repo.model.errors import RequestTimeoutError, UnavailableError
from epcis_repo.model.results import Receipt
from epcis_repo.services.reading import Reading
from epcis_repo.services.spool import IN_MEMORY_BYTES, disk_errors, received
from epcis_repo.services.workers import Workers
from epcis_repo.settings import Settings
from epcis_repo.store.repository import Repository

_INLINE_BYTES = 16 * 1024  # read in about the time that a hand-over to a worker takes


class Capture:
    def __init__(self, repository: Repository, workers: Workers, spool: Path, settings: Settings) -> None:
        self._repository = repository
        self._workers = workers
        self._spool = spool
        self._settings = settings

    async def __call__(
        self, body: AsyncIterable[bytes], size: int | None, *, repair: bool | None, charset: str | None
    ) -> Receipt:
        """`size` is what the sender announced. `repair`, where given, overrules the setting."""
        reading = Reading.of(self._settings, repair, charset)
        if size and size > reading.max_bytes:
            raise too_large(reading.max_bytes)
        async with received(self._without_stalls(body), self._spool, reading.max_bytes) as upload:
            if isinstance(upload, bytes) and len(upload) <= _INLINE_BYTES and not upload.startswith(GZIP_MAGIC):
                capture, warnings = reading.read_upload(upload)
            else:
                short = isinstance(upload, bytes) and unpacked_size(upload) <= IN_MEMORY_BYTES
                run = self._workers.run if short else self._workers.run_long
                with disk_errors():
                    capture, warnings = await run(reading.read_upload, upload)
            try:
                receipt = await self._repository.capture(capture)
            except UnavailableError as error:
                advice = "The document will appear whole or not at all, and is safe to send again."
                raise UnavailableError(f"{error} {advice}") from error
        return replace(receipt, warnings=tuple(warnings))

    async def _without_stalls(self, body: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
        chunks, seconds = aiter(body), self._settings.upload_timeout
        while True:
            try:
                async with asyncio.timeout(seconds):
                    chunk = await anext(chunks, None)
            except TimeoutError:
                raise RequestTimeoutError(f"Nothing more of the document arrived for {seconds} s.") from None
            if chunk is None:
                return
            yield chunk
