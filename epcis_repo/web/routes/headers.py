"""The routes that read back the headers of captured documents."""

from typing import TypedDict

from aiohttp import web

from epcis_repo.model.access import Right
from epcis_repo.model.replies import Time
from epcis_repo.model.times import format_utc
from epcis_repo.store.captures.headers import Headers
from epcis_repo.web.helpers import json_reply, link, next_link, page_size, parameter, segment, services
from epcis_repo.web.routes.events import query_of
from epcis_repo.web.routing import PAGING, Route, needing
from epcis_repo.web.scans import page_headers

_UNSURE = "Where `certain` is false, a capture may have brought other events than these. Its record does not say which."


class HeaderRow(TypedDict):
    """A capture with a header, and how many of the query's events it brought."""

    captureID: str
    recordTime: Time
    events: int
    certain: bool
    href: str


class HeadersReply(TypedDict):
    """The headers of a page of events."""

    headers: list[HeaderRow]
    warnings: list[str]


async def get_header(request: web.Request) -> web.Response:
    text = await Headers(services(request).repository.session).get(segment(request, "captureID"))
    kind = "xml" if text.startswith(b"<") else "json"
    # A sender's XML could be a page with a script, so a browser must not show it as one of ours.
    headers = {"Content-Disposition": f'attachment; filename="header.{kind}"', "Content-Security-Policy": "sandbox"}
    return web.Response(body=text, headers=headers, content_type=f"application/{kind}", charset="utf-8")


async def get_headers(request: web.Request) -> web.Response:
    core, token = services(request), parameter(request, "nextPageToken", str, "")
    page = await core.queries.stored_page(query_of(request, PAGING), page_size(request), token)
    found = await Headers(core.repository.session).of_events(page.batches)
    rows: list[HeaderRow] = [
        {
            "captureID": each.capture_id,
            "recordTime": format_utc(each.record_time),
            "events": each.events,
            "certain": each.is_certain,
            "href": link(request, "/capture", each.capture_id, "header"),
        }
        for each in found
    ]
    body: HeadersReply = {"headers": rows, "warnings": [] if all(each.is_certain for each in found) else [_UNSURE]}
    return json_reply(body, headers=page_headers(request, page) | next_link(request, page.next_token))


ROUTES = needing(
    Right.QUERY,
    Route(
        "GET",
        "/headers",
        get_headers,
        "The headers that a query's events came with",
        HeadersReply,
        parameters=PAGING,
        takes_query=True,
    ),
    Route("GET", "/capture/{captureID}/header", get_header, "A captured document, without its events", "*/*"),
)
