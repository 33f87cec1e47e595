"""The one place where an error becomes a reply: an RFC 7807 problem, or a SOAP fault."""

import logging

import msgspec
from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler

from epcis_repo.formats import soap
from epcis_repo.formats.problems import problem_of
from epcis_repo.model import errors
from epcis_repo.model.findings import quoted

log = logging.getLogger(__name__)


@web.middleware
async def render_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        _check_host(request)
        return await handler(request)
    except Exception as error:
        return reply_to(request, error)


def _check_host(request: web.Request) -> None:
    try:
        request.url.port  # noqa: B018  # links are made from it, and it is parsed on first use
    except ValueError:
        raise errors.ValidationError(f"The Host header, {request.host[:80]!a}, is not a host and port.") from None


def reply_to(request: web.Request, raised: Exception, *, as_fault: bool = False) -> web.Response:
    error = _ours(request, raised)
    headers = {"Retry-After": "2"} if isinstance(error, errors.UnavailableError) else {}
    if isinstance(raised, web.HTTPMethodNotAllowed):
        headers["Allow"] = raised.headers["Allow"]
    if as_fault:  # SOAP 1.1 sends every fault with status 500
        return web.Response(
            status=500, body=soap.fault(error), headers=headers, content_type="text/xml", charset="utf-8"
        )
    problem = problem_of(error, raised.status if isinstance(raised, web.HTTPClientError) else None)
    body = msgspec.json.format(msgspec.json.encode(problem)) + b"\n"
    return web.Response(status=problem["status"], body=body, headers=headers, content_type="application/problem+json")


def _ours(request: web.Request, raised: Exception) -> errors.EpcisError:
    match raised:
        case errors.EpcisError():
            return raised
        case web.HTTPNotFound():
            return errors.NoSuchNameError(
                f"There is no route {quoted(request.path)}. /openapi.json lists the routes. "
                "An identifier in a path must be percent-encoded, its slashes too."
            )
        case web.HTTPMethodNotAllowed():
            methods = " or ".join(sorted(raised.allowed_methods - {"HEAD", "OPTIONS"}))
            return errors.ValidationError(f"{quoted(request.path)} takes {methods}, not {request.method}.")
        case web.HTTPClientError():
            return errors.ValidationError(raised.text or raised.reason)
        case ConnectionError() | web.RequestPayloadError() | HttpProcessingError():
            return errors.ValidationError("The request's body was cut short or damaged on its way.")
    log.error("%s %r failed", request.method, request.path, exc_info=raised)
    return errors.EpcisError("The server met an unexpected error. Its log has the cause.")
