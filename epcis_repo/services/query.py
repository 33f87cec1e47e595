"""Queries: one page for REST, or every page in turn for a SOAP poll."""

from collections.abc import AsyncIterator

from epcis_repo.model.errors import QueryTooLargeError
from epcis_repo.model.query import EventQuery
from epcis_repo.model.results import Page
from epcis_repo.settings import Settings
from epcis_repo.store.repository import Repository

DEFAULT_PAGE_SIZE = 30
MAX_PAGE_SIZE = 10_000


class Queries:
    def __init__(self, repository: Repository, settings: Settings) -> None:
        self._repository = repository
        self._max_poll_events = settings.max_poll_events

    async def page(self, query: EventQuery, size: int | None = None, token: str | None = None) -> Page:
        """The standard lets a server give fewer events than were asked for, so a larger size is no error."""
        return await self._repository.page(query, min(size or DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE), token)

    async def poll(self, query: EventQuery) -> AsyncIterator[Page]:
        """Yields at least one page."""
        token, count = None, 0
        while True:
            page = await self._repository.page(query, MAX_PAGE_SIZE, token)
            token, count = page.next_token, count + len(page.events)
            if count > self._max_poll_events:
                raise QueryTooLargeError(
                    f"More than {self._max_poll_events:,} events match, which is this server's limit for a poll. "
                    "Narrow the query, or page through it with GET /events."
                )
            yield page
            if token is None:
                return
