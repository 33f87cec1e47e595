"""All of a query's events as one CSV file."""

import asyncio
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from aiohttp import web

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.formats import event_rows
from epcis_repo.formats.csv import as_csv
from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.master_data.naming import Names
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.web.helpers import goods_asked_about, services
from epcis_repo.web.limits import begin_download, waiting_for_client
from epcis_repo.web.negotiation import output_format_for
from epcis_repo.web.scans import page_headers

_EVENTS_A_PAGE = 2000
_ROWS_AT_A_TIME = 10_000


async def spreadsheet_reply(request: web.Request, query: EventQuery) -> web.StreamResponse:
    """It is sent as it is read. After a failure the connection is cut, so that a part cannot pass for the whole."""
    if request.query.get("nextPageToken"):
        raise QueryParameterError("A spreadsheet has all of a query's events, so it takes no nextPageToken.")
    await begin_download(request)
    queries, output_format = services(request).queries, output_format_for(request)
    if about := goods_asked_about(request):
        query = await services(request).with_containers(services(request), query, about)
    page = await queries.page(query, _EVENTS_A_PAGE)
    headers = {"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": 'attachment; filename="events.csv"'}
    headers |= page_headers(request, page)
    await (response := web.StreamResponse(headers=headers)).prepare(request)
    if request.method == "HEAD":
        return response
    await _send(request, response, as_csv(event_rows.COLUMNS, []))
    while True:
        events = zip(page.events, await queries.withdrawn_among(page.events), strict=True)
        rows = chain.from_iterable(
            event_rows.rows_of(each, is_withdrawn, output_format) for each, is_withdrawn in events
        )
        while some := await in_thread_if_large(page.stored_bytes, partial(_next_few, rows)):
            names = await queries.names(event_rows.identifiers_in(some))
            await _send(request, response, await asyncio.to_thread(_written, some, names))
        if page.next_token is None:
            return response
        page = await queries.page(query, _EVENTS_A_PAGE, page.next_token)


async def _send(request: web.Request, response: web.StreamResponse, text: bytes) -> None:
    async with waiting_for_client(request):
        await response.write(text)


def _written(rows: list[event_rows.Row], names: Names) -> bytes:
    event_rows.add_names(rows, names)
    return as_csv(event_rows.COLUMNS, rows, has_headings=False)


def _next_few(rows: Iterator[event_rows.Row]) -> list[event_rows.Row]:
    return list(islice(rows, _ROWS_AT_A_TIME))
