"""Loads a small simulated run, once, and never among a user's own events."""

import asyncio
from collections.abc import AsyncIterator

from epcis_repo.formats.base_reader import Options
from epcis_repo.formats.documents import Rendering
from epcis_repo.model.events.event import Syntax
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.services.tenants import Services
from epcis_repo.simulator.chain import START, SupplyChain
from epcis_repo.simulator.names import master_data

EVENTS = 12_000  # three hours of the chain, with both faults
EXPOSED_PART = "urn:epc:id:sgtin:9520031.010001.1"  # it is on the truck that overheats
_SEED = 0


async def load_demo(services: Services) -> int:
    """Returns how many events it stored: none, unless the repository is empty."""
    if (await services.queries.page(EVERYTHING, 1)).events:
        return 0

    async def body() -> AsyncIterator[bytes]:
        yield await asyncio.to_thread(_document)

    return (await services.capture(body(), None, Options())).stored


def _document() -> bytes:
    [events] = SupplyChain(_SEED, excursion=True, bad_lot=True, serials_in_order=True).batches(EVENTS, EVENTS)
    return Rendering(Syntax.XML_1).capture_document(events, START, list(master_data(events)))
