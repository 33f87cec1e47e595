"""The one place where an error becomes a reply: an RFC 7807 problem, or a SOAP fault."""

import logging
from contextlib import suppress

import msgspec
from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from multidict import CIMultiDict

from epcis_repo.formats import soap
from epcis_repo.formats.problems import problem_as_xml, problem_of
from epcis_repo.model import errors
from epcis_repo.model.access import without_secrets
from epcis_repo.model.messages import quoted
from epcis_repo.settings import MIB, Settings
from epcis_repo.web.negotiation import media_type

log = logging.getLogger(__name__)


_UNDERSTOOD_BY_HTTP = (401, 429, 503, 507)  # a SOAP client's HTTP layer acts on these
_JSON, _XML = "application/problem+json", "application/problem+xml"

PROBLEM_JSON = web.ResponseKey("problem", str)  # whatever syntax the reply is in


def reply_to(request: web.BaseRequest, raised: Exception, *, as_fault: bool = False) -> web.Response:
    error = _ours(request, raised)
    problem = problem_of(error, raised.status if isinstance(raised, web.HTTPClientError) else None)
    status, headers = problem["status"], CIMultiDict[str]()
    if status == 401:
        headers.extend([("WWW-Authenticate", f'{scheme} realm="epcis-repo"') for scheme in ("Basic", "Bearer")])
    elif status in _UNDERSTOOD_BY_HTTP:
        headers["Retry-After"] = "1" if status == 429 else "2"
    if isinstance(raised, web.HTTPMethodNotAllowed):
        headers["Allow"] = raised.headers["Allow"]
    if request.writer.output_size and request.transport:  # part of a reply has gone, and must not pass for a whole one
        request.transport.abort()
    as_json = without_secrets(msgspec.json.format(msgspec.json.encode(problem)).decode()) + "\n"
    if as_fault:  # otherwise SOAP 1.1 sends every fault with status 500
        status = status if status in (*_UNDERSTOOD_BY_HTTP, 499) else 500
        headers["Content-Type"], body = "text/xml; charset=utf-8", without_secrets(soap.fault(error).decode())
    elif _prefers_xml(request):
        headers["Content-Type"], body = _XML, without_secrets(problem_as_xml(problem))
    else:
        headers["Content-Type"], body = _JSON, as_json
    reply = web.Response(status=status, body=body.encode(), headers=headers)
    reply[PROBLEM_JSON] = as_json
    return reply


def capture_limits(settings: Settings) -> dict[str, str]:
    return {
        "GS1-EPCIS-Capture-Limit": str(settings.max_document_events),
        "GS1-EPCIS-Capture-File-Size-Limit": str(settings.max_document_mib * MIB),
    }


def _prefers_xml(request: web.BaseRequest) -> bool:
    """Only a client that names it gets a problem in XML, whatever syntax it wants its events in."""
    accept = request.headers.get("Accept", "")
    with suppress(errors.NotAcceptableError):
        return _XML in accept.lower() and media_type(accept, (_JSON, _XML)) == _XML
    return False


def _ours(request: web.BaseRequest, raised: Exception) -> errors.EpcisError:
    match raised:
        case errors.EpcisError():
            return raised
        case MemoryError():
            return errors.UnavailableError("The server has too little memory for this request now.")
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
        case ConnectionError() if request.content.is_eof():
            return errors.ClientGoneError("The client left before it had its reply.")
        case ConnectionError() | web.RequestPayloadError() | HttpProcessingError():
            return errors.ValidationError("The request's body was cut short or damaged on its way.")
    log.error("%s %r failed", request.method, request.path, exc_info=raised)
    return errors.EpcisError("The server met an unexpected error. Its log has the cause.")
