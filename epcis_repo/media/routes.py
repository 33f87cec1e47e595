"""The routes for photos and other files."""

import re
from typing import TypedDict

from aiohttp import web

from epcis_repo.media.service import MediaService, pointing_to
from epcis_repo.model.access import Right
from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.media import URI_PREFIX, MediaFile, Tag
from epcis_repo.model.query.values import texts_of
from epcis_repo.model.replies import Time
from epcis_repo.model.times import format_utc
from epcis_repo.web.bodies import decoded_chunks
from epcis_repo.web.helpers import (
    json_reply,
    link,
    listing_reply,
    page_size,
    page_start,
    parameter,
    segment,
    services,
)
from epcis_repo.web.routes.events import page_reply, query_of
from epcis_repo.web.routing import PAGING, Route, events_route, needing

_INTEREST = {"interest": "A value of interest, as plate:12A3456; it may be given many times"}
_SEARCH = {**PAGING, **_INTEREST, "contentType": "Only files of this media type"}
_MOST_INTERESTS = 100
_SHOWN_AS_IT_IS = re.compile(r"image/(?:png|jpeg|gif|webp|avif)|(?:audio|video)/[\w.-]+", re.ASCII)


class MediaFileReply(TypedDict):
    """A stored file."""

    uri: str
    url: str
    sha256: str
    size: int
    contentType: str
    storedAt: Time
    interests: list[Tag]


class MediaFilesReply(TypedDict):
    """Stored files."""

    media: list[MediaFileReply]


def _interests(request: web.Request) -> list[Tag]:
    pairs = [text.partition(":") for text in texts_of("interest", request.query.getall("interest", []))]
    if len(pairs) > _MOST_INTERESTS or not all(name and value for name, _, value in pairs):
        raise QueryParameterError(f"interest takes NAME:VALUE, as in plate:12A3456, up to {_MOST_INTERESTS} times.")
    return [Tag(name, value) for name, _, value in pairs]


def _as_json(request: web.Request, media_file: MediaFile) -> MediaFileReply:
    return {
        "uri": URI_PREFIX + media_file.sha256,
        "url": link(request, "/media", media_file.sha256),
        "sha256": media_file.sha256,
        "size": media_file.size,
        "contentType": media_file.content_type,
        "storedAt": format_utc(media_file.stored_at),
        "interests": media_file.interests,
    }


def _media(request: web.Request) -> MediaService:
    return MediaService(services(request))


def _digest(request: web.Request) -> str:
    return segment(request, "sha256").removeprefix(URI_PREFIX)


async def post(request: web.Request) -> web.Response:
    media_file, is_new = await _media(request).add(
        decoded_chunks(request), request.content_length, request.content_type, _interests(request)
    )
    body = _as_json(request, media_file)
    return json_reply(body, 201 if is_new else 200, {"Location": body["url"]})


async def search(request: web.Request) -> web.Response:
    query, size = query_of(request, _SEARCH), page_size(request)
    content_type = parameter(request, "contentType", str, None)
    listing = await _media(request).search(query, content_type, _interests(request), size, page_start(request))
    return listing_reply(request, listing, MediaFilesReply(media=[_as_json(request, each) for each in listing.members]))


async def download(request: web.Request) -> web.StreamResponse:
    """Whatever it holds, a browser is told not to run it, and not to give it our origin."""
    media_file = await _media(request).get(_digest(request))
    tag, is_safe = f'"{media_file.sha256}"', _SHOWN_AS_IT_IS.fullmatch(media_file.content_type)
    headers = {
        "Content-Type": media_file.content_type if is_safe else "application/octet-stream",
        "Content-Disposition": "inline" if is_safe else f'attachment; filename="{media_file.sha256}"',
        "Content-Security-Policy": "default-src 'none'; sandbox",
        "Accept-Ranges": "bytes",
        "ETag": tag,
    }
    try:
        asked = request.http_range if request.headers.get("If-Range", tag) == tag else slice(None)
    except ValueError:  # several ranges, or none that makes sense: HTTP lets a server send the whole
        asked = slice(None)
    start, end, _ = asked.indices(media_file.size)
    if start >= end:
        return web.Response(status=416, headers={"Content-Range": f"bytes */{media_file.size}"})
    if is_part := asked.start is not None:
        headers["Content-Range"] = f"bytes {start}-{end - 1}/{media_file.size}"
    response = web.StreamResponse(status=206 if is_part else 200, headers=headers)
    response.content_length = end - start
    await response.prepare(request)
    if request.method != "HEAD":
        async for chunk in _media(request).read(media_file, start, end):
            await response.write(chunk)
    return response


async def get_events(request: web.Request) -> web.StreamResponse:
    return await page_reply(request, query_of(request).narrowed(pointing_to(_digest(request))))


_FILE = "/media/{sha256}"
ROUTES = [
    Route("POST", "/media", post, "Stores a file", MediaFileReply, (200, 201), "*/*", _INTEREST, right=Right.CAPTURE),
    *needing(
        Right.QUERY,
        Route(
            "GET",
            "/media",
            search,
            "Files, by their values or their events",
            MediaFilesReply,
            parameters=_SEARCH,
            takes_query=True,
        ),
        Route("GET", _FILE, download, "A file, or a range of it", "*/*", (200, 206, 416)),
        events_route(f"{_FILE}/events", get_events, "Its events"),
        keeps_bound=True,
    ),
]
