"""The table of routes, and what is done for every request."""

import asyncio
import time
from dataclasses import replace
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler

from epcis_repo import __version__
from epcis_repo.model.access import Right
from epcis_repo.model.errors import QueryParameterError, QueryTooComplexError
from epcis_repo.model.messages import quoted, suggestion
from epcis_repo.server.features import FEATURES
from epcis_repo.services.tenants import Tenants
from epcis_repo.settings import MIB, Settings
from epcis_repo.web import metrics
from epcis_repo.web.auth import authorize, check_host
from epcis_repo.web.cors import add_cors_headers
from epcis_repo.web.helpers import SERVICES, SETTINGS, STOPPING, TENANTS, json_reply, link
from epcis_repo.web.limits import Limiter
from epcis_repo.web.negotiation import newest_accepted
from epcis_repo.web.openapi.document import openapi
from epcis_repo.web.problems import reply_to
from epcis_repo.web.refusals import RefusalNotes
from epcis_repo.web.routes import capture, events, ui
from epcis_repo.web.routing import Route
from epcis_repo.web.scans import report_scan

LIMITER = web.AppKey("limiter", Limiter)
REFUSALS = web.AppKey("refusals", RefusalNotes)


async def get_root(request: web.Request) -> web.Response:
    accept = request.headers.get("Accept", "").lower()
    if "text/html" in accept and "image/gif" not in accept:  # Java's HTTP client asks for both by default
        return ui.file_reply(request, "index.html")
    return json_reply(
        events.collection(["events", *events.RESOURCES, "capture", "queries"]), headers={"Vary": "Accept"}
    )


async def get_openapi(request: web.Request) -> web.Response:
    return json_reply(openapi(ROUTES) | {"servers": [{"url": link(request, "")}]})


ROUTES = [
    Route("GET", "/", get_root, "The top-level resources; to a browser, the page", "Collection", right=None),
    Route("GET", "/openapi.json", get_openapi, "The OpenAPI file", "OpenAPI", right=None),
    *(replace(route, group=feature.group) for feature in FEATURES for route in feature.routes),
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
        headers["GS1-EPCIS-Capture-Limit"] = str(request.app[SETTINGS].max_document_events)
        headers |= {"GS1-EPCIS-Capture-File-Size-Limit": str(size), capture.BEHAVIOUR: "all"}
    return web.Response(status=204, headers=headers)


async def _handle(route: Route, request: web.Request) -> web.StreamResponse:
    """The one way to a handler."""
    tenants, limiter = request.app[TENANTS], request.app[LIMITER]
    try:
        if not route.is_for_monitoring:  # or a supervisor would restart a server that is only busy
            limiter.check_room()
        caller = await authorize(route, request)
        request[SERVICES] = await tenants.services(caller)
        if not route.is_for_monitoring:
            request[SERVICES].repository.session.activity.note()
        if route.right is Right.CAPTURE and route.method == "POST":
            tenants.disk_space.check()
        if not route.is_soap:
            if not route.takes_query:
                _check_parameter_names(route, request)
            newest_accepted(request, "EPCIS")
        return await limiter.run(route, request, caller)
    except Exception as error:
        reply = reply_to(request, error, as_fault=route.is_soap)
        if isinstance(error, QueryTooComplexError):
            reply.headers.update(report_scan(request, error.scanned))
    if route.takes_documents:
        await request.app[REFUSALS].note(request, reply)
    return reply


def _check_parameter_names(route: Route, request: web.Request) -> None:
    for name in request.query:
        if name not in route.parameters:
            raise QueryParameterError(f"Unknown parameter {quoted(name)}.{suggestion(name, route.parameters)}")


@web.middleware
async def _around(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Names, counts and reports every request, also one that has no route."""
    start, limiter = time.perf_counter(), request.app[LIMITER]
    metrics.name_request(request)
    with limiter.counting(), request.app[metrics.METRICS].in_flight.track_inprogress():
        try:
            if request.method == "OPTIONS" or request.match_info.http_exception:  # the others are authorized
                check_host(request)
            response = await handler(request)
        except Exception as error:
            response = reply_to(request, error)
    if request.app[STOPPING].is_set():
        response.force_close()
    metrics.report(request, response.status, time.perf_counter() - start)
    return response


async def _announce(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.setdefault("GS1-EPCIS-Version", "2.0.0")
    response.headers["GS1-CBV-Version"] = "2.0.0"
    response.headers["X-Request-ID"] = metrics.request_id.get()
    response.headers["X-Content-Type-Options"] = "nosniff"


def make_app(tenants: Tenants, settings: Settings) -> web.Application:
    app = web.Application(middlewares=[_around])
    app[TENANTS], app[SETTINGS], app[STOPPING] = tenants, settings, asyncio.Event()
    app[LIMITER], app[metrics.METRICS], app[REFUSALS] = Limiter(settings), metrics.Metrics(), RefusalNotes()
    app.cleanup_ctx.append(metrics.sharing_job_health)
    app.on_response_prepare.append(_announce)
    if settings.origins:
        app.on_response_prepare.append(add_cors_headers)
    for path in dict.fromkeys(route.path for route in ROUTES):
        resource = app.router.add_resource(path.replace("}", ":[^/]+}"))
        resource.add_route("OPTIONS", partial(_options, path))
        for route in (route for route in ROUTES if route.path == path):
            resource.add_route(route.method, partial(_handle, route))
            if route.method == "GET":
                resource.add_route("HEAD", partial(_handle, route))
    return app
