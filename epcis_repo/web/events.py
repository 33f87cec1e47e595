"""GET /events."""

from datetime import UTC, datetime

from aiohttp import web

from epcis_repo.formats import jsonld
from epcis_repo.formats.xml import writer
from epcis_repo.model.effort import in_thread_if_large
from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.query import Binding, parse_count, parse_query
from epcis_repo.model.times import format_utc
from epcis_repo.web.context import SERVICES, WATERMARK, link
from epcis_repo.web.negotiation import NEVER_TRANSLATES, check_spelling, media_type

_PAGING = ("perPage", "nextPageToken")


async def get(request: web.Request) -> web.Response:
    content_type = media_type(request.headers.get("Accept", ""))
    check_spelling(request)
    for name in _PAGING:
        if len(request.query.getall(name, ())) > 1:
            raise QueryParameterError(f"{name} is given twice.")
    query = parse_query([pair for pair in request.query.items() if pair[0] not in _PAGING], Binding.REST, _PAGING)
    page = await request.app[SERVICES].queries.page(query, _page_size(request), request.query.get("nextPageToken"))

    render, version = (writer.query_document, "1.2") if "xml" in content_type else (jsonld.query_document, "2.0")
    headers = {
        WATERMARK: format_utc(page.watermark),
        "GS1-EPCIS-Version": version,
        "GS1-EPC-Format": NEVER_TRANSLATES,
        "Vary": "Accept",
    }
    if page.next_token:
        headers["Link"] = f'<{link(request, request.rel_url.update_query(nextPageToken=page.next_token))}>; rel="next"'
    body = await in_thread_if_large(page.stored_bytes, lambda: render(page.events, datetime.now(UTC)))
    return web.Response(body=body, headers=headers, content_type=content_type, charset="utf-8")


def _page_size(request: web.Request) -> int | None:
    text = request.query.get("perPage", "").strip()
    try:
        size = parse_count(text) if text else None
    except ValueError:
        size = 0
    if size == 0:
        raise QueryParameterError("perPage must be a whole number of 1 or more.")
    return size
