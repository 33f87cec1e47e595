"""The one place where an error becomes a reply: an RFC 7807 problem, or a SOAP fault."""

import logging
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler

from epcis_repo.formats import soap
from epcis_repo.model import errors
from epcis_repo.model.findings import quoted
from epcis_repo.web.context import SOAP_PATH

log = logging.getLogger(__name__)

_STATUSES: dict[type[errors.EpcisError], int] = {
    errors.ValidationError: 400,
    errors.QueryParameterError: 400,
    errors.NoSuchNameError: 404,
    errors.NotAcceptableError: 406,
    errors.RequestTimeoutError: 408,
    errors.CaptureLimitError: 413,
    errors.QueryTooLargeError: 413,
    errors.QueryTooComplexError: 413,
    errors.UnsupportedMediaTypeError: 415,
    errors.UnavailableError: 503,
}
_REPAIR_HINT = "Repair would take it: send it again with ?repair=true."


@web.middleware
async def render_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        _check_host(request)
        return await handler(request)
    except errors.EpcisError as error:
        return _reply(request, error)
    except web.HTTPNotFound:
        return _reply(request, errors.NoSuchNameError(f"There is no route {quoted(request.path)}. {_routes(request)}"))
    except web.HTTPMethodNotAllowed as refusal:
        message = f"{request.path} takes {' or '.join(sorted(refusal.allowed_methods))}, not {request.method}."
        reply = _reply(request, errors.ValidationError(message), refusal.status)
        reply.headers["Allow"] = refusal.headers["Allow"]
        return reply
    except web.HTTPClientError as refusal:
        return _reply(request, errors.ValidationError(refusal.text or refusal.reason), refusal.status)
    except (ConnectionError, web.RequestPayloadError, HttpProcessingError):
        return _reply(request, errors.ValidationError("The request's body was cut short or damaged on its way."))
    except Exception:
        log.exception("%s %s failed", request.method, request.path)
        return _reply(request, errors.EpcisError("The server met an unexpected error. Its log has the cause."))


def _check_host(request: web.Request) -> None:
    try:
        request.url.port  # noqa: B018  # links are made from it, and it is parsed on first use
    except ValueError:
        raise errors.ValidationError(f"The Host header, {request.host[:80]!a}, is not a host and port.") from None


def _routes(request: web.Request) -> str:
    routes = [route for route in request.app.router.routes() if route.method != "HEAD"]
    return f"The routes are {', '.join(f'{r.method} {r.resource.canonical}' for r in routes if r.resource)}."


def _reply(request: web.Request, error: errors.EpcisError, status: int | None = None) -> web.Response:
    passing = isinstance(error, errors.UnavailableError)
    headers = {"Retry-After": "2"} if passing else {}
    if request.method == "POST" and request.path == SOAP_PATH:
        # SOAP 1.1 sends every fault with status 500.
        return web.Response(
            status=500, body=soap.fault(error), headers=headers, content_type="text/xml", charset="utf-8"
        )
    status = status or next((_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES), 500)
    problem: dict[str, Any] = {
        "type": f"epcisException:{error.exception}",
        "title": error.title,
        "status": status,
        "detail": str(error).encode(errors="replace").decode(),
    }
    if isinstance(error, errors.DocumentError):
        problem |= {"faults": error.faults, "repairable": error.repairable}
        if error.repairable:
            problem["detail"] += f"\n{_REPAIR_HINT}"
    body = msgspec.json.format(msgspec.json.encode(problem)) + b"\n"
    return web.Response(status=status, body=body, headers=headers, content_type="application/problem+json")
