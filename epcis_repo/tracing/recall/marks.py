"""Which lots and products are recalled as a whole. The events of their serial numbers do not say so."""

from collections.abc import Collection

from epcis_repo.history.evidence import Evidence, Lookup
from epcis_repo.history.replay.lots.books import Books
from epcis_repo.history.replay.lots.entries import entries_of
from epcis_repo.history.replay.stories import ONLY_NOW
from epcis_repo.history.replay.whereabouts import is_recalled_after
from epcis_repo.history.rules import RECALLED
from epcis_repo.history.store import EventRecords
from epcis_repo.model.events.object_roles import Role
from epcis_repo.model.query.event_query import where


async def recalled_among(evidence: Evidence, classes: Collection[str]) -> set[str]:
    history = evidence.history
    if not classes:
        return set()
    await evidence.read(Lookup(classes, (Role.CLASS,)))

    def is_recalled(name: str) -> bool:
        steps = history.own_steps(name)
        if not any(is_recalled_after(each.record, False) for each in steps):
            return False
        books = history.story(name, ONLY_NOW, entries_of(name, steps, []), Books()).state
        return isinstance(books, Books) and books.is_recalled

    return await evidence.think(lambda: set(filter(is_recalled, classes)))


async def recalled_products(evidence: Evidence, source: EventRecords, products: set[str]) -> set[str]:
    """A product's events have no end, and recalls are few. So this begins from the recalls."""
    marking = await source.listing_quantities(where(EQ_disposition=RECALLED)) if products else []
    suspects = products.intersection(name for record in marking for name in record.listed)
    return await recalled_among(evidence, {evidence.history.name(name) for name in suspects})
