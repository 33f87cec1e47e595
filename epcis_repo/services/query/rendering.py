"""A page's way from stored bytes to a reply. The workers share a large one between them."""

import asyncio
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.formats.documents import Rendering
from epcis_repo.services.workers import Workers
from epcis_repo.store.events.encoded import each_event_in, starts_in
from epcis_repo.store.query.pages import StoredPage

_SAMPLED_EVERY = 20  # events
_SAMPLED_BYTES = 8 * 1024  # of one, at most


async def query_document(workers: Workers, page: StoredPage, rendering: Rendering, query_name: str) -> bytes:
    if len(page.batches) > 1 and page.size > 2**20:
        return await _by_the_workers(workers, page, rendering, query_name)

    def whole() -> bytes:
        events = (event for batch in page.batches for event in each_event_in(batch))
        return rendering.query_document(events, datetime.now(UTC), query_name)

    return await in_thread_if_large(page.size, whole)


async def _by_the_workers(workers: Workers, page: StoredPage, rendering: Rendering, query_name: str) -> bytes:
    """Two pieces may give one prefix different meanings. The later is then written again, and knows of the earlier."""
    writer, pieces = rendering.event_list(), dict[int, bytes]()
    writer.write(each_event_in(_sample_of(page.batches[0])))  # so that the pieces agree on the usual prefixes
    while left := [number for number in range(len(page.batches)) if number not in pieces]:
        work = [workers.run(_written, page.batches[number], rendering, dict(writer.definitions)) for number in left]
        for number, (content, definitions) in zip(left, await asyncio.gather(*work), strict=True):
            writer.definitions.update(definitions | writer.definitions)
            if definitions.items() <= writer.definitions.items():
                pieces[number] = content
    start, end = writer.query_frame(datetime.now(UTC), query_name, None)
    return b"".join([start, writer.JOINT.join(pieces[number] for number in sorted(pieces)), end])


def _sample_of(batch: bytes) -> bytes:
    ends = list(pairwise([*starts_in(batch), len(batch)]))[::_SAMPLED_EVERY]
    return b"".join(batch[start:end] for start, end in ends if end - start <= _SAMPLED_BYTES)


def _written(batch: bytes, rendering: Rendering, definitions: dict[str, Any]) -> tuple[bytes, dict[str, Any]]:
    writer = rendering.event_list()
    writer.definitions.update(definitions)
    return writer.write(each_event_in(batch)), writer.definitions
