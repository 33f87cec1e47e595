"""The files of the page. It is a client like any other, and asks the public routes for all that it shows."""

import gzip
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import TypedDict

from aiohttp import web

from epcis_repo.model.access import Caller, Right
from epcis_repo.model.errors import NoSuchNameError, UnauthorizedError
from epcis_repo.model.messages import quoted
from epcis_repo.web.auth import secret_of
from epcis_repo.web.helpers import TENANTS, json_reply
from epcis_repo.web.routing import Route

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_FILES = {
    each.name: each
    for folder in ("static", "libraries")  # the build fills the second
    for each in (files("epcis_repo.web") / folder).iterdir()
    if each.name.rpartition(".")[2] in _TYPES
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_VIEWER_POLICY = _POLICY.replace("img-src 'self'", "img-src 'self' data:")  # for the icons in its styles


@cache
def _packed(name: str) -> tuple[bytes, str]:
    content = _FILES[name].read_bytes()
    return gzip.compress(content, 6), f'W/"{sha256(content).hexdigest()[:16]}"'


def file_reply(request: web.Request, name: str) -> web.Response:
    if name not in _FILES:
        raise NoSuchNameError(f"The page has no file {quoted(name)}.")
    body, tag = _packed(name)
    headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept, Accept-Encoding"}
    headers |= {
        "Content-Security-Policy": _VIEWER_POLICY if name == "docs.html" else _POLICY,
        "Referrer-Policy": "same-origin",
    }
    if request.headers.get("If-None-Match") == tag:
        return web.Response(status=304, headers=headers)
    if "gzip" in request.headers.get("Accept-Encoding", "").lower():
        headers["Content-Encoding"] = "gzip"
    else:
        body = _FILES[name].read_bytes()
    return web.Response(body=body, headers=headers, content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8")


async def get_file(request: web.Request) -> web.Response:
    return file_reply(request, request.match_info["name"])


async def get_docs(request: web.Request) -> web.Response:
    return file_reply(request, "docs.html")


class AccessReply(TypedDict):
    """What a key may do."""

    key: str | None
    rights: list[str]
    bounded: bool


async def get_access(request: web.Request) -> web.Response:
    """With no valid key, there are no rights."""
    try:
        caller = await request.app[TENANTS].keyring.caller(secret_of(request))
    except UnauthorizedError:
        caller = Caller(rights=frozenset())
    rights = [each.value for each in Right if each in caller.rights]
    return json_reply(AccessReply(key=caller.name, rights=rights, bounded=caller.is_bounded))


ROUTES = [
    Route("GET", "/docs", get_docs, "The OpenAPI file, in a viewer", "text/html", (200, 304), right=None),
    Route("GET", "/page/{name}", get_file, "A file of the page", "*/*", (200, 304), right=None),
    Route("GET", "/access", get_access, "What the request's key may do", AccessReply, right=None),
]
