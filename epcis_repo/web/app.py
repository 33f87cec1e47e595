"""The table of routes, and what is done for every request."""

import asyncio
from functools import partial

from aiohttp import web

from epcis_repo import __version__
from epcis_repo.formats.soap import MAX_CALL_BYTES
from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.findings import quoted, suggestion
from epcis_repo.services.assembly import Services
from epcis_repo.settings import MIB, Settings
from epcis_repo.web import capture, discovery, events, media, positions, queries, sensors, soap, tracing
from epcis_repo.web.context import SERVICES, SETTINGS, STOPPING, json_reply, link, services
from epcis_repo.web.negotiation import newest_accepted
from epcis_repo.web.openapi import openapi
from epcis_repo.web.problems import render_errors, reply_to
from epcis_repo.web.routing import Route

_SMALLEST_EVENT = 100  # bytes


async def health(request: web.Request) -> web.Response:
    await services(request).check_health()
    return json_reply({"status": "ok", "version": __version__})


async def get_root(request: web.Request) -> web.Response:
    return json_reply(events.collection(["events", *events.RESOURCES, "capture", "queries"]))


async def get_openapi(request: web.Request) -> web.Response:
    return json_reply(openapi(ROUTES) | {"servers": [{"url": link(request, "")}]})


ROUTES = [
    Route("GET", "/", get_root, "The top-level resources", "Collection"),
    Route("GET", "/health", health, "Whether the database answers"),
    Route("GET", "/openapi.json", get_openapi, "The OpenAPI file"),
    *capture.ROUTES,
    *events.ROUTES,
    *queries.ROUTES,
    *soap.ROUTES,
    *tracing.ROUTES,
    *discovery.ROUTES,
    *sensors.ROUTES,
    *positions.ROUTES,
    *media.ROUTES,
]


async def _options(path: str, request: web.Request) -> web.Response:
    methods = ["OPTIONS", *(route.method for route in ROUTES if route.path == path)]
    headers = {
        "Allow": ", ".join(methods),
        **{
            f"GS1-{name}-{bound}": each
            for name in ("EPCIS", "CBV")
            for bound, each in (("Min", "1.2"), ("Max", "2.0.0"))
        },
        "GS1-Vendor-Version": f"urn:epcis-repo:{__version__}",
        "GS1-EPC-Format": "Never_Translates",
        "GS1-CBV-XML-Format": "Never_Translates",
    }
    if path.endswith("/capture"):
        size = request.app[SETTINGS].max_document_mib * MIB
        headers["GS1-EPCIS-Capture-Limit"] = str(size // _SMALLEST_EVENT)
        headers |= {"GS1-EPCIS-Capture-File-Size-Limit": str(size), capture.BEHAVIOUR: "all"}
    return web.Response(status=204, headers=headers)


async def _handle(route: Route, request: web.Request) -> web.StreamResponse:
    if route.is_soap:
        try:
            return await route.handler(request)
        except Exception as error:
            return reply_to(request, error, as_fault=True)
    for name in () if route.takes_query else request.query.keys() - route.parameters.keys():
        raise QueryParameterError(f"Unknown parameter {quoted(name)}.{suggestion(name, route.parameters)}")
    newest_accepted(request, "EPCIS")
    return await route.handler(request)


async def _announce(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.setdefault("GS1-EPCIS-Version", "2.0.0")
    response.headers["GS1-CBV-Version"] = "2.0.0"


def make_app(services: Services, settings: Settings) -> web.Application:
    # The size applies to bodies that are read whole. A capture is streamed, and has a limit of its own.
    app = web.Application(middlewares=[render_errors], client_max_size=MAX_CALL_BYTES)
    app[SERVICES], app[SETTINGS], app[STOPPING] = services, settings, asyncio.Event()
    app.on_response_prepare.append(_announce)
    for path in dict.fromkeys(route.path for route in ROUTES):
        resource = app.router.add_resource(path.replace("}", ":[^/]+}"))
        resource.add_route("OPTIONS", partial(_options, path))
        for route in (route for route in ROUTES if route.path == path):
            for method in ("GET", "HEAD") if route.method == "GET" else (route.method,):
                resource.add_route(method, partial(_handle, route))
    return app
