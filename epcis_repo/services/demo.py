"""Loads a small simulated run, once."""

import asyncio
from collections.abc import AsyncIterator

from epcis_repo.formats.documents import capture_document
from epcis_repo.formats.reading import Options
from epcis_repo.model.query import where
from epcis_repo.services.assembly import Services
from epcis_repo.simulator.chain import START, SupplyChain

EVENTS = 12_000  # three hours of the chain, with both faults
_SEED = 0


async def load_demo(services: Services) -> int:
    """Returns how many events it stored. They go in as one document, so if one is there, all are."""
    first = next(iter(SupplyChain(_SEED)))
    marker = where(MATCH_epc=first.epc_list or (), GE_eventTime=first.event_time.text)
    if (await services.queries.page(marker, 1)).events:
        return 0

    async def body() -> AsyncIterator[bytes]:
        [events] = await asyncio.to_thread(
            list, SupplyChain(_SEED, excursion=True, bad_lot=True).batches(EVENTS, EVENTS)
        )
        yield capture_document(events, START)

    return (await services.capture(body(), None, Options())).stored
