"""Capture: receive a document, read it whole, and only then commit it."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

from msgspec import to_builtins

from epcis_repo.formats.base_reader import Options
from epcis_repo.formats.decoding import GZIP_MAGIC, too_large, unpacked_size
from epcis_repo.formats.jsonld.documents import document_of
from epcis_repo.formats.jsonld.remainder import whole_as_sent
from epcis_repo.model.errors import AlreadyExistsError, UnavailableError, ValidationError
from epcis_repo.model.events.event import Event, Syntax
from epcis_repo.model.messages import quoted
from epcis_repo.model.query.event_query import where
from epcis_repo.model.refusals import Sender
from epcis_repo.model.results import Receipt
from epcis_repo.services.capture.declarations import warnings_of_unmatched
from epcis_repo.services.capture.parsing import Parsed, read_upload
from epcis_repo.services.capture.uploads import IN_MEMORY_BYTES, disk_errors, received
from epcis_repo.services.workers import Workers
from epcis_repo.store.commit.protocol import StaleCommitError
from epcis_repo.store.events.ids import content_digest
from epcis_repo.store.repository import Repository

_NAMESAKES = 100
INLINE_BYTES = 16 * 1024  # read in about the time that a hand-over to a worker takes


class Capture:
    """Captures documents into one tenant."""

    def __init__(self, repository: Repository, workers: Workers, spool: Path) -> None:
        self._repository = repository
        self._workers = workers
        self._spool = spool

    async def __call__(
        self, body: AsyncIterable[bytes], size: int | None, options: Options, sender: Sender | None = None
    ) -> Receipt:
        """`size` is what the sender announced."""
        async with self._parsed(body, size, options) as parsed:
            return await self._commit(parsed, options, sender)

    async def own_events(self, events: Sequence[bytes], sender: Sender) -> Receipt:
        """Events in JSON that this server has made. The limits on a sender's documents do not hold for them."""

        async def body() -> AsyncIterator[bytes]:
            yield document_of(events)

        return await self(body(), None, Options(), sender)

    async def one_event(self, body: AsyncIterable[bytes], size: int | None, options: Options, sender: Sender) -> Event:
        """Returns it as stored. Only an error declaration may have the ID of another event."""
        async with self._parsed(body, size, replace(options, proceed=False, is_one_event=True)) as parsed:
            event = parsed.only_event
            if event is None or parsed.syntax is Syntax.XML_1:
                raise ValidationError("This route takes exactly one EPCIS 2.0 event. Send a document to /capture.")
            if event.error_declaration:
                is_new = not (await self._commit(parsed, options, sender)).duplicates
            else:
                is_new = await self._commit_if_id_is_free(event, parsed, options, sender)
        if not is_new:
            raise AlreadyExistsError(f"The event {quoted(event.event_id or '')} is already stored.")
        digest = content_digest(event)
        with suppress(UnavailableError):  # it is stored, so a resend would get a 409
            for stored in await self._namesakes(event):
                if content_digest(whole_as_sent(stored)) == digest:
                    return stored
        return event

    async def _commit_if_id_is_free(self, event: Event, parsed: Parsed, options: Options, sender: Sender) -> bool:
        claim = self._repository.claim(event.event_id or "")
        while True:
            epoch = await claim.take()
            try:
                is_free = all(each.error_declaration for each in await self._namesakes(event))
            except UnavailableError:
                await claim.release()
                raise
            if is_free and epoch is None:  # another request is at it
                await asyncio.sleep(0.02)
                continue
            try:
                is_new = is_free and not (await self._commit(parsed, options, sender, epoch)).duplicates
            except StaleCommitError:
                continue
            await claim.release()
            return is_new

    async def _namesakes(self, event: Event) -> Sequence[Event]:
        query = where(EQ_eventID=event.event_id or "", orderBy="recordTime")
        return (await self._repository.page(query, _NAMESAKES)).events

    @asynccontextmanager
    async def _parsed(self, body: AsyncIterable[bytes], size: int | None, options: Options) -> AsyncIterator[Parsed]:
        if size and size > options.max_bytes:
            raise too_large(options.max_bytes)
        async with received(body, self._spool, options.max_bytes) as upload:
            rules = self._repository.key_rules
            if isinstance(upload, bytes) and len(upload) <= INLINE_BYTES and not upload.startswith(GZIP_MAGIC):
                await asyncio.sleep(0)  # so that those which came together are read one after the other
                parsed = read_upload(upload, options, rules)
            else:
                short = isinstance(upload, bytes) and unpacked_size(upload) <= IN_MEMORY_BYTES
                with disk_errors():
                    parsed = await (self._workers.run if short else self._workers.run_long)(
                        read_upload, upload, options, rules
                    )
            yield parsed

    async def _commit(
        self, parsed: Parsed, options: Options, sender: Sender | None, claim_epoch: int | None = None
    ) -> Receipt:
        remarks = {"proceed": options.proceed, "warnings": parsed.warnings, "errors": parsed.errors}
        remarks["sender"] = to_builtins(sender)
        try:
            receipt = await self._repository.capture(parsed.capture, parsed.master_data, claim_epoch, **remarks)
        except UnavailableError as error:
            advice = "The document will appear whole or not at all, and is safe to send again."
            raise UnavailableError(f"{error} {advice}") from error
        warnings = parsed.warnings + receipt.warnings
        if parsed.declarations:
            unmatched = await warnings_of_unmatched(parsed.declarations, self._repository.session)
            await self._repository.add_warnings(receipt.capture_id, unmatched)
            warnings += tuple(unmatched)
        return replace(
            receipt,
            warnings=warnings,
            errors=parsed.errors,
            syntax=parsed.syntax,
            master_data=len(parsed.master_data),
        )
