"""The EPCIS 1.2 SOAP query interface, its WSDL, and the schemas that the WSDL imports."""

import asyncio
from functools import partial
from tempfile import SpooledTemporaryFile

from aiohttp import web

from epcis_repo.formats import soap
from epcis_repo.formats.xml import writer
from epcis_repo.formats.xml.schemas import SCHEMA_DIR
from epcis_repo.model.effort import in_thread_if_large
from epcis_repo.model.errors import (
    NoSuchNameError,
    NoSuchSubscriptionError,
    SubscribeNotPermittedError,
    ValidationError,
)
from epcis_repo.model.findings import quoted
from epcis_repo.model.query import QUERY_NAME, Binding, parse_query, suggestion
from epcis_repo.model.times import format_utc
from epcis_repo.services.spool import IN_MEMORY_BYTES, disk_errors
from epcis_repo.web.context import SERVICES, WATERMARK, link

_CONSTANTS: dict[str, str | list[str]] = {
    "GetQueryNames": [QUERY_NAME],
    "GetStandardVersion": "1.2",
    "GetVendorVersion": "",  # the standard's answer for a server with no query extensions of its own
}
_OPERATIONS = ("Poll", *_CONSTANTS, "Subscribe", "Unsubscribe", "GetSubscriptionIDs")


async def post(request: web.Request) -> web.StreamResponse:
    body = await request.read()
    call = await in_thread_if_large(len(body), lambda: soap.read_call(body, request.charset))
    match call.operation:
        case "Poll":
            return await _poll(request, call)
        case operation if operation in _CONSTANTS:
            return _xml(soap.result(operation, _CONSTANTS[operation]))
        case "GetSubscriptionIDs":
            _check_query_name(call)
            return _xml(soap.result(call.operation, []))
        case "Subscribe":
            _check_query_name(call)
            raise SubscribeNotPermittedError("This server has no subscriptions. Poll with GE_recordTime instead.")
        case "Unsubscribe":
            raise NoSuchSubscriptionError(f"There is no subscription {quoted(call.argument('subscriptionID'))}.")
    raise ValidationError(f"Unknown operation {quoted(call.operation)}.{suggestion(call.operation, _OPERATIONS)}")


async def _poll(request: web.Request, call: soap.Call) -> web.StreamResponse:
    """The reply is made whole before any of it is sent, so that a failure is a fault and never a short list."""
    _check_query_name(call)
    query = parse_query(call.parameters(), Binding.SOAP)
    response = web.StreamResponse(headers={"Content-Type": "text/xml; charset=utf-8"})
    with SpooledTemporaryFile(IN_MEMORY_BYTES) as reply:
        reply.write((soap.ENVELOPE_START + writer.RESULTS_START).encode())
        async for page in request.app[SERVICES].queries.poll(query):
            response.headers[WATERMARK] = format_utc(page.watermark)
            events = await in_thread_if_large(page.stored_bytes, partial(writer.event_list, page.events))
            with disk_errors():
                reply.write(events.encode())
        reply.write((writer.RESULTS_END + soap.ENVELOPE_END).encode())
        response.content_length = reply.tell()
        reply.seek(0)
        await response.prepare(request)
        while chunk := reply.read(2**18):
            await response.write(chunk)
            await asyncio.sleep(0)
    return response


def _check_query_name(call: soap.Call) -> None:
    name = call.argument("queryName")
    if name != QUERY_NAME:
        raise NoSuchNameError(f"There is no query {quoted(name)}. This server has {QUERY_NAME}.")


async def get_wsdl(request: web.Request) -> web.Response:
    return _xml(soap.wsdl(link(request, request.path)))


async def get_schema(request: web.Request) -> web.Response:
    for path in SCHEMA_DIR.glob("*.xsd"):
        if path.name == request.match_info["name"]:
            return _xml(path.read_bytes())
    raise NoSuchNameError(f"There is no schema {quoted(request.match_info['name'])}.")


def _xml(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="text/xml", charset="utf-8")
