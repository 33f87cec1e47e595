"""Who may come in: the key, its rights and its bound, and where a browser's request came from."""

import base64
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address

from aiohttp import web
from yarl import URL

from epcis_repo.model.access import ANYONE, Caller
from epcis_repo.model.errors import ForbiddenError, ValidationError
from epcis_repo.model.messages import quoted
from epcis_repo.settings import Settings, is_loopback
from epcis_repo.web.cors import is_from_a_named_origin
from epcis_repo.web.helpers import CALLER, SETTINGS, TENANTS, require
from epcis_repo.web.routing import Route


async def authorize(route: Route, request: web.Request) -> Caller:
    keyring = request.app[TENANTS].keyring
    if route.method != "GET" or "Upgrade" in request.headers:  # any page may read a WebSocket that it has opened
        _check_origin(request)
    if route.right is None:
        caller = ANYONE
    elif route.is_for_monitoring:
        caller = await keyring.caller_during_outage(secret_of(request))
    else:
        caller = await keyring.caller(secret_of(request))
    request[CALLER] = caller
    check_host(request)
    if route.right:
        require(caller, route.right)
    if caller.source and request.match_info.get("source") != caller.source:
        raise ForbiddenError(f"This key can only send the reads of the source {quoted(caller.source)}.")
    if caller.is_bounded and not route.keeps_bound:
        raise ForbiddenError("A bounded key cannot use this route, since its answer draws on all the events.")
    return caller


def secret_of(request: web.Request) -> str | None:
    scheme, _, value = request.headers.get("Authorization", "").strip().partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            user, _, password = base64.b64decode(value).decode("latin-1").partition(":")
            return password or user
    return value.strip() or request.headers.get("X-API-Key", "").strip()


def _check_origin(request: web.Request) -> None:
    """Also with keys, since a browser sends the Basic credentials that it has kept."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site:
        is_ours = site.lower() in ("same-origin", "none")
    else:
        public = request.app[SETTINGS].public_url
        ours = [request.host, *([URL(public).host_port_subcomponent or ""] if public else [])]
        is_ours = origin is None or origin.partition("://")[2].lower() in [each.lower() for each in ours]
    if not (is_ours or is_from_a_named_origin(request)):
        raise ForbiddenError(
            "A page of another site may not write to this server, or open a WebSocket to it, "
            "unless --cors-origin names that site."
        )


def check_host(request: web.Request) -> None:
    """Another site can point a name of its own at this machine, and its page would then count as one of ours."""
    host, is_local = _host_in(request.host)
    is_open = request.app[TENANTS].keyring.is_open
    if is_open and not is_local and not _is_our_name(host, request.app[SETTINGS]):
        raise ForbiddenError(
            f"A server with no keys does not answer to the name {host[:80]!a}, unless that is its --public-url."
        )


@lru_cache(maxsize=64)
def _host_in(header: str) -> tuple[str, bool]:
    try:
        url = URL.build(scheme="http", authority=header)
        host, _ = url.host or "", url.port  # links are made from these, which are parsed on first use
    except ValueError:
        raise ValidationError(f"The Host header, {header[:80]!a}, is not a host and port.") from None
    return host, is_loopback(host)


def _is_our_name(host: str, settings: Settings) -> bool:
    if host in (settings.host.lower(), "0.0.0.0", URL(settings.public_url or "").host):
        return True
    with suppress(ValueError):
        ip_address(host)
        return not settings.is_on_loopback
    return False
