"""Queries: a page for REST, every page in turn for a SOAP poll, master data, and the values that events hold."""

from collections.abc import AsyncIterator, Collection, Iterable, Sequence

from epcis_repo.model.errors import ForbiddenError, QueryTooLargeError
from epcis_repo.model.events.event import Event
from epcis_repo.model.master_data.elements import Element, MasterDataQuery
from epcis_repo.model.master_data.naming import Names, described_by
from epcis_repo.model.query.event_query import EVERYTHING, EventQuery
from epcis_repo.model.results import Listing, Page, QueryPlan
from epcis_repo.settings import Settings
from epcis_repo.store.query.declarations import Declarations
from epcis_repo.store.query.distinct_values import ValueCounts
from epcis_repo.store.query.pages import StoredPage
from epcis_repo.store.repository import Repository

DEFAULT_PAGE_SIZE = 30
MAX_PAGE_SIZE = 10_000


class Queries:
    """Answers one caller's queries, within `bound`.

    A page token is signed with the bound too, so another key's token is of no use.
    """

    def __init__(
        self,
        repository: Repository,
        settings: Settings,
        bound: EventQuery = EVERYTHING,
        counts: ValueCounts | None = None,
    ) -> None:
        self._counts = counts
        self._bound = bound
        self._repository = repository
        self._max_poll_events = settings.max_poll_events

    async def page(self, query: EventQuery, size: int = DEFAULT_PAGE_SIZE, token: str | None = None) -> Page:
        return await self._repository.page(query.narrowed(self._bound), size, token)

    async def stored_page(self, query: EventQuery, size: int, token: str | None) -> StoredPage:
        return await self._repository.stored_page(query.narrowed(self._bound), size, token)

    async def explain(self, query: EventQuery, size: int) -> QueryPlan:
        return await self._repository.explain(query.narrowed(self._bound), size)

    async def poll(self, query: EventQuery) -> AsyncIterator[Page]:
        """Yields at least one page."""
        token, count = None, 0
        while True:
            page = await self.page(query, MAX_PAGE_SIZE, token)
            token, count = page.next_token, count + len(page.events)
            if count > self._max_poll_events:
                raise QueryTooLargeError(
                    f"More than {self._max_poll_events:,} events match, which is this server's limit for a poll. "
                    "Narrow the query, or page through it with GET /events."
                )
            yield page
            if token is None:
                return

    async def master_data(self, query: MasterDataQuery) -> list[Element]:
        if self._bound.conditions:
            raise ForbiddenError("A bounded key cannot read master data, since its bound is on events.")
        return await self._repository.master_data.query(query)

    async def names(self, identifiers: Iterable[str | None]) -> Names:
        """A bounded key gets none, since it cannot read master data."""
        wanted = () if self._bound.conditions else described_by(identifiers)
        return Names(await self._repository.master_data.describing(wanted) if wanted else [])

    async def withdrawn_among(self, events: Sequence[Event]) -> list[bool]:
        """A declaration counts even if it is outside the bound, or a withdrawn event would pass for a true one."""
        return await Declarations(self._repository.session).withdrawn_among(events)

    async def described_among(self, identities: Collection[str]) -> list[str]:
        """Those of many that master data may describe."""
        return [] if self._bound.conditions else await self._repository.master_data.keys_among(identities)

    async def values(self, field: str, size: int, after: str) -> Listing[str]:
        """`field` is a standard field's name, or `epc` for the objects in any of them."""
        values, within = self._repository.values, self._bound.conditions
        if field == "epc":
            return await values.epcs(within, after, size)
        return Listing.of(await values.of_field(field, within, after, size + 1, self._counts), size, str)
