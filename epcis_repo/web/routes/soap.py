"""The EPCIS 1.2 SOAP query interface, its WSDL, and the schemas that the WSDL imports."""

import asyncio
from functools import partial
from tempfile import SpooledTemporaryFile

from aiohttp import web

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.formats import soap
from epcis_repo.formats.xml.documents import XmlEventList, results_frame
from epcis_repo.formats.xml.layout import XML_1
from epcis_repo.formats.xml.master_data import write_elements
from epcis_repo.formats.xml.schemas import SCHEMA_DIR
from epcis_repo.model.access import Right
from epcis_repo.model.errors import NoSuchNameError, SubscribeNotPermittedError, ValidationError
from epcis_repo.model.master_data.elements import MASTER_DATA_QUERY, parse_master_data_query
from epcis_repo.model.messages import quoted, suggestion
from epcis_repo.model.query.event_query import QUERY_NAME, Binding, parse_query
from epcis_repo.model.query.saved import Definition
from epcis_repo.services.capture.uploads import IN_MEMORY_BYTES, disk_errors
from epcis_repo.web.bodies import whole_body
from epcis_repo.web.helpers import WATERMARK, link, require, services
from epcis_repo.web.limits import begin_download, end_turn
from epcis_repo.web.routing import Route, needing
from epcis_repo.web.scans import page_headers

_QUERY_NAMES = [QUERY_NAME, MASTER_DATA_QUERY]
_CONSTANTS: dict[str, str | list[str]] = {
    "GetQueryNames": _QUERY_NAMES,
    "GetStandardVersion": "1.2",
    "GetVendorVersion": "",  # the standard's answer for a server with no query extensions of its own
}
_SUBSCRIBING = ("Subscribe", "Unsubscribe", "GetSubscriptionIDs")
_OPERATIONS = ("Poll", *_CONSTANTS, *_SUBSCRIBING)
_HEADERS = {"Content-Type": "text/xml; charset=utf-8", "GS1-EPCIS-Version": "1.2"}
_ALL = 2**31


async def post(request: web.Request) -> web.StreamResponse:
    body, subscriptions = await whole_body(request), services(request).subscriptions
    call = await in_thread_if_large(len(body), lambda: soap.read_call(body))
    result = _CONSTANTS.get(call.operation, "")
    if call.operation in _SUBSCRIBING:
        require(services(request).caller, Right.SUBSCRIBE)
    match call.operation:
        case "Poll":
            return await (_poll if _query_name(call) == QUERY_NAME else _poll_master_data)(request, call)
        case "GetSubscriptionIDs":
            result = [each.id for each in (await subscriptions.subscriptions(_query_name(call), _ALL)).members]
        case "Subscribe":
            if _query_name(call) != QUERY_NAME:
                raise SubscribeNotPermittedError(f"{MASTER_DATA_QUERY} can only be polled.")
            if not (name := call.argument("subscriptionID")):
                raise ValidationError("The subscriptionID is empty.")
            definition = Definition.of(call.parameters(), Binding.SOAP, {})
            await subscriptions.subscribe(QUERY_NAME, definition, call.argument("dest"), call.controls(), name)
        case "Unsubscribe":
            await subscriptions.unsubscribe(call.argument("subscriptionID"))
        case unknown if unknown not in _CONSTANTS:
            raise ValidationError(f"Unknown operation {quoted(unknown)}.{suggestion(unknown, _OPERATIONS)}")
    return _xml(soap.result(call.operation, result))


async def _poll(request: web.Request, call: soap.Call) -> web.StreamResponse:
    """The reply is made whole before any of it is sent, so that a failure is a fault and never a short list."""
    query = parse_query(call.parameters(), Binding.SOAP)
    await begin_download(request)
    writer = XmlEventList(XML_1.syntax)
    response = web.StreamResponse(headers=_HEADERS)
    start, end = results_frame(XML_1, QUERY_NAME)
    with SpooledTemporaryFile(IN_MEMORY_BYTES) as reply:
        reply.write(f"{soap.ENVELOPE_START}{start}<EventList>\n".encode())
        async for page in services(request).queries.poll(query):
            if WATERMARK not in response.headers:
                response.headers.update(page_headers(request, page))
            events = await in_thread_if_large(page.stored_bytes, partial(writer.write, page.events))
            with disk_errors():
                reply.write(events)
        reply.write(f"</EventList>{end}{soap.ENVELOPE_END}".encode())
        response.content_length = reply.tell()
        reply.seek(0)
        end_turn(request)
        await response.prepare(request)
        while chunk := reply.read(2**18):
            await response.write(chunk)
            await asyncio.sleep(0)
    return response


async def _poll_master_data(request: web.Request, call: soap.Call) -> web.Response:
    elements = await services(request).queries.master_data(
        parse_master_data_query(call.parameters(), flags_required=True)
    )
    start, end = results_frame(XML_1, MASTER_DATA_QUERY)
    content = await asyncio.to_thread(write_elements, elements)
    return _xml(f"{soap.ENVELOPE_START}{start}{content}{end}{soap.ENVELOPE_END}".encode())


def _query_name(call: soap.Call) -> str:
    name = call.argument("queryName")
    if name not in _QUERY_NAMES:
        raise NoSuchNameError(f"There is no query {quoted(name)}. This server has {' and '.join(_QUERY_NAMES)}.")
    return name


async def get_wsdl(request: web.Request) -> web.Response:
    return _xml(soap.wsdl(link(request, request.path)))


async def get_schema(request: web.Request) -> web.Response:
    for path in SCHEMA_DIR.glob("*.xsd"):
        if path.name == request.match_info["name"]:
            return _xml(path.read_bytes())
    raise NoSuchNameError(f"There is no schema {quoted(request.match_info['name'])}.")


def _xml(body: bytes) -> web.Response:
    return web.Response(body=body, headers=_HEADERS)


def _routes_under(base: str, note: str) -> list[Route]:
    calls = Route("POST", f"{base}/query", post, f"The SOAP interface{note}", "text/xml", body="text/xml", is_soap=True)
    return needing(Right.QUERY, calls, keeps_bound=True) + needing(
        None,
        Route("GET", f"{base}/query", get_wsdl, f"Its WSDL{note}", "text/xml", takes_query=True),
        Route("GET", f"{base}/schemas/{{name}}", get_schema, f"An XSD that the WSDL imports{note}", "text/xml"),
    )


ROUTES = _routes_under("", "") + _routes_under("/epcis-repository", ", at Fosstrak's path")
