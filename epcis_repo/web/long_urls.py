"""The limit on a URL, and links to further pages that stay well within it.

Clients and proxies take far shorter headers than URLs. So a long query is compressed into one parameter of its link.
"""

import base64
import re
import zlib
from urllib.parse import quote

from aiohttp import web
from yarl import URL

from epcis_repo.model.errors import QueryParameterError, UrlTooLongError
from epcis_repo.settings import MAX_URL_BYTES

LONGEST_REQUEST_LINE = 3 * MAX_URL_BYTES  # a page's token does not count, and a query may not compress
_TOKEN, _PACKED = "nextPageToken", "packedQuery"
_LONGEST_PLAIN = 4000  # characters of a link's query
_ONLY_PACKED = re.compile(rf"{_PACKED}=([\w-]*)", re.ASCII)
_FIT_FOR_A_LINK = "%!$&'()*+,/:;=?@[]"


def url_too_long() -> UrlTooLongError:
    return UrlTooLongError(
        f"The URL is longer than {MAX_URL_BYTES >> 10} KiB. Split the query's lists, or name it with POST /queries."
    )


def next_page(request: web.Request, token: str) -> str:
    """Its path and query."""
    query = _without_token(request)
    written = quote(query, _FIT_FOR_A_LINK)
    if len(written) > _LONGEST_PLAIN:
        packed = base64.urlsafe_b64encode(zlib.compress(query)).decode().rstrip("=")
        written = f"{_PACKED}={packed}"
    parameters = "&".join(filter(None, [written, f"{_TOKEN}={token}"]))
    return f"{request.rel_url.raw_path}?{parameters}"


def within_limit(request: web.Request) -> web.Request:
    """The request, with its query as that was first sent. Raises UrlTooLongError."""
    if _PACKED in request.rel_url.raw_query_string:
        request = _unpacked(request)
    if len(request.raw_path) > MAX_URL_BYTES:
        path, query = request.rel_url.raw_path, _without_token(request)
        if len(path) + len("?") + len(query) > MAX_URL_BYTES:
            raise url_too_long()
    return request


def _unpacked(request: web.Request) -> web.Request:
    """Other parameters may stand beside the packed one."""
    parts = []
    room = MAX_URL_BYTES + 1
    for part in request.rel_url.raw_query_string.split("&"):
        if room > 0 and (packed := _ONLY_PACKED.fullmatch(part)):
            part = _decompressed(packed[1], room)
            room -= len(part)
        parts.append(part)
    return request.clone(rel_url=URL.build(path=request.rel_url.raw_path, query_string="&".join(parts), encoded=True))


def _decompressed(packed: str, most: int) -> str:
    decompressor = zlib.decompressobj()
    try:
        query = decompressor.decompress(base64.urlsafe_b64decode(packed + "=="), most)
    except (ValueError, zlib.error):
        query = b""
    if len(query) >= most:
        raise url_too_long()
    if not decompressor.eof:
        raise QueryParameterError(f"{_PACKED} is damaged. Follow the Link header as it is given.")
    return query.decode(errors="surrogateescape")


def _without_token(request: web.Request) -> bytes:
    parts = request.rel_url.raw_query_string.split("&")
    return "&".join(part for part in parts if part.partition("=")[0] != _TOKEN).encode(errors="surrogateescape")
