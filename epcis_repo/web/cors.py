"""Lets the web applications that `--cors-origin` names read our replies."""

from aiohttp import web

from epcis_repo.web.helpers import SETTINGS

_KEPT_SECONDS = 600  # for which a browser may rely on the answer to its question


def is_from_a_named_origin(request: web.Request) -> bool:
    return request.headers.get("Origin", "").lower() in request.app[SETTINGS].origins


async def add_cors_headers(request: web.Request, response: web.StreamResponse) -> None:
    """Credentials are not allowed, so a page has to send its own key, and cannot use one that the browser has kept."""
    headers = response.headers
    headers["Vary"] = ", ".join(filter(None, [headers.get("Vary"), "Origin"]))
    if not is_from_a_named_origin(request):
        return
    headers["Access-Control-Allow-Origin"] = request.headers["Origin"]
    headers["Access-Control-Expose-Headers"] = "*"
    if request.method == "OPTIONS" and "Access-Control-Request-Method" in request.headers:
        headers["Access-Control-Allow-Methods"] = headers.get("Allow", "")
        headers["Access-Control-Allow-Headers"] = "Authorization, *"  # the star leaves that one out
        headers["Access-Control-Max-Age"] = str(_KEPT_SECONDS)
