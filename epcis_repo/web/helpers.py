"""What every handler shares."""

import asyncio
import base64
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar
from urllib.parse import quote

from aiohttp import web

from epcis_repo.formats.csv import reply_as_csv
from epcis_repo.formats.jsonld.documents import encode
from epcis_repo.formats.long_json import encode_in_pieces, has_long_lists
from epcis_repo.model.access import Caller, Right
from epcis_repo.model.errors import ForbiddenError, QueryParameterError
from epcis_repo.model.messages import quoted
from epcis_repo.model.query.values import parse_count, parse_typed_time, texts_of
from epcis_repo.model.results import Listing
from epcis_repo.model.times import EARLIEST, LATEST, Nanos, nanoseconds
from epcis_repo.services.query.service import DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE
from epcis_repo.services.tenants import Services, Tenants
from epcis_repo.settings import Settings
from epcis_repo.web.long_urls import next_page

T = TypeVar("T")

TENANTS = web.AppKey("tenants", Tenants)
CALLER = web.RequestKey("caller", Caller)  # once its key is known, even if it then lacks the right
SERVICES = web.RequestKey("services", Services)
SETTINGS = web.AppKey("settings", Settings)
STOPPING = web.AppKey("stopping", asyncio.Event)
WATERMARK = "EPCIS-Watermark"
_MORE_PAGES = "It is one page. Follow the reply's Link header, or ask for more with perPage."


def services(request: web.Request) -> Services:
    return request[SERVICES]


def require(caller: Caller, right: Right) -> None:
    if right not in caller.rights:
        raise ForbiddenError(f"This takes a key with the {right.value} right.")


def link(request: web.Request, path: str, *segments: str) -> str:
    """One of our paths, with its query or with further segments, as the client can reach it."""
    base = request.app[SETTINGS].public_url
    if base is None:
        secure = request.secure or request.headers.get("X-Forwarded-Proto", "").lower().startswith("https")
        base = f"{'https' if secure else 'http'}://{request.url.host_port_subcomponent}"
    return "/".join([f"{base.rstrip('/')}{path}", *(quote(segment, ":") for segment in segments)])


def segment(request: web.Request, name: str) -> str:
    """A variable part of the path."""
    return next(iter(texts_of(name, request.match_info[name])), "")


def parameter(request: web.Request, name: str, parse: Callable[[str], T], default: T) -> T:
    """`parse` raises ValueError with a message for the user. An empty value counts as omitted."""
    given = texts_of(name, request.query.getall(name, []))
    if len(given) > 1:
        raise QueryParameterError(f"{name} is given twice.")
    try:
        return parse(given[0]) if given else default
    except ValueError as error:
        raise QueryParameterError(f"{name}: {error}.") from None


def one_of(*words: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in words:
            raise ValueError(f"{quoted(text)} is not one of {', '.join(words)}")
        return text

    return parse


def span(request: web.Request) -> tuple[Nanos, Nanos]:
    """`from` and `to`, as the first and the last nanosecond."""
    start, end = (parameter(request, name, parse_typed_time, None) for name in ("from", "to"))
    first = nanoseconds(start) if start else EARLIEST
    beyond = nanoseconds(end) if end else LATEST + 1
    if beyond < first:
        raise QueryParameterError("to is before from.")
    return first, Nanos(beyond - 1)


def goods_asked_about(request: web.Request) -> list[str]:
    return [each.strip() for text in request.query.getall("about", []) for each in text.split("|") if each.strip()]


def page_size(request: web.Request) -> int:
    """The standard lets a server give fewer than were asked for, so a larger size is no error."""
    size = parameter(request, "perPage", parse_count, DEFAULT_PAGE_SIZE)
    if not size:
        raise QueryParameterError("perPage must be 1 or more.")
    return min(size, MAX_PAGE_SIZE)


def page_start(request: web.Request) -> str:
    """For a listing, whose token is just the name of the last member that was given."""

    def parse(token: str) -> str:
        try:
            return base64.urlsafe_b64decode(token + "==").decode().replace("\0", "")
        except ValueError:
            raise ValueError("it is damaged. Follow the Link header as it is given") from None

    return parameter(request, "nextPageToken", parse, "")


def next_link(request: web.Request, token: str | None) -> dict[str, str]:
    return {"Link": f'<{link(request, next_page(request, token))}>; rel="next"'} if token else {}


def json_reply(value: Any, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    body = value if isinstance(value, bytes) else encode(value)
    return web.Response(body=body, status=status, headers=headers, content_type="application/json", charset="utf-8")


def listing_reply(
    request: web.Request, listing: Listing[Any], body: Any, rows: str = "", columns: Sequence[str] = ()
) -> web.Response:
    token = listing.after and base64.urlsafe_b64encode(listing.after.encode()).decode().rstrip("=")
    return table_reply(request, body, rows, columns, next_link(request, token))


def wants_csv(request: web.Request) -> bool:
    asked = "csv" if "text/csv" in request.headers.get("Accept", "").lower() else "json"
    return parameter(request, "format", one_of("json", "csv"), asked) == "csv"


def table_reply(
    request: web.Request, body: Mapping[str, Any], rows: str, columns: Sequence[str], headers: dict[str, str]
) -> web.Response:
    """With `columns`, the list named `rows` can also be had as CSV. Its members are dicts or Structs."""
    if not (columns and wants_csv(request)):
        return json_reply(encode_in_pieces(body), headers=headers)
    if "Link" in headers:
        body = {**body, "truncated": True, "warnings": [*body.get("warnings", ()), _MORE_PAGES]}
    headers = headers | {"Content-Disposition": f'attachment; filename="{rows}.csv"'}
    text = reply_as_csv(columns, body[rows], body)
    return web.Response(body=text, headers=headers, content_type="text/csv", charset="utf-8")


async def large_table_reply(
    request: web.Request, body: Mapping[str, Any], rows: str, columns: Sequence[str], headers: dict[str, str]
) -> web.Response:
    """As `table_reply`, for a body whose lists may be long. Other requests do not wait while it is written."""
    if has_long_lists(body):
        return await asyncio.to_thread(table_reply, request, body, rows, columns, headers)
    return table_reply(request, body, rows, columns, headers)
