"""A page's way from stored bytes to a reply. The workers share a large one between them."""

import asyncio
from datetime import UTC, datetime
from typing import Any

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.formats.documents import Rendering
from epcis_repo.services.workers import Workers
from epcis_repo.store.events.encoded import each_event_in, starts_in
from epcis_repo.store.query.pages import StoredPage

_SAMPLE_BYTES = 32 * 1024


async def query_document(workers: Workers, page: StoredPage, rendering: Rendering, query_name: str) -> bytes:
    if len(page.batches) > 1 and page.size > 2**20:
        writer = rendering.event_list()
        writer.write(each_event_in(_beginning_of(page.batches[0])))  # so that the pieces agree on the usual prefixes
        pieces = await asyncio.gather(
            *(workers.run(_written, batch, rendering, dict(writer.definitions)) for batch in page.batches)
        )
        for _, definitions in pieces:
            writer.definitions.update(definitions)
        # Two pieces may give one prefix different meanings, which only a single writer can keep apart.
        if all(definitions.items() <= writer.definitions.items() for _, definitions in pieces):
            start, end = writer.query_frame(datetime.now(UTC), query_name, None)
            return b"".join([start, writer.JOINT.join(content for content, _ in pieces), end])

    def whole() -> bytes:
        events = (event for batch in page.batches for event in each_event_in(batch))
        return rendering.query_document(events, datetime.now(UTC), query_name)

    return await in_thread_if_large(page.size, whole)


def _beginning_of(batch: bytes) -> bytes:
    return batch[: max(start for start in starts_in(batch) if start <= _SAMPLE_BYTES)]


def _written(batch: bytes, rendering: Rendering, definitions: dict[str, Any]) -> tuple[bytes, dict[str, Any]]:
    writer = rendering.event_list()
    writer.definitions.update(definitions)
    return writer.write(each_event_in(batch)), writer.definitions
