"""The table of routes, and what is done for every request."""

import asyncio
import time
from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial
from typing import Any

from aiohttp import web
from aiohttp.hdrs import METH_ANY
from aiohttp.typedefs import Handler

from epcis_repo.model.access import Right
from epcis_repo.model.errors import QueryParameterError, QueryTooComplexError
from epcis_repo.model.messages import quoted, suggestion
from epcis_repo.server.features import FEATURES
from epcis_repo.services.tenants import Tenants
from epcis_repo.settings import Settings
from epcis_repo.web import metrics
from epcis_repo.web.auth import authorize, check_host
from epcis_repo.web.bodies import put_off_continue
from epcis_repo.web.connection import Connection
from epcis_repo.web.cors import add_cors_headers
from epcis_repo.web.helpers import SERVICES, SETTINGS, STOPPING, TENANTS, json_reply, link
from epcis_repo.web.limits import Limiter, is_websocket
from epcis_repo.web.long_urls import within_limit
from epcis_repo.web.negotiation import newest_accepted, supported_extensions
from epcis_repo.web.openapi.document import openapi
from epcis_repo.web.options import get_options
from epcis_repo.web.problems import capture_limits, reply_to
from epcis_repo.web.refusals import RefusalNotes
from epcis_repo.web.routes import events, ui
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


@cache
def _openapi() -> dict[str, Any]:
    return openapi(ROUTES)


async def get_openapi(request: web.Request) -> web.Response:
    return json_reply(_openapi() | {"servers": [{"url": link(request, "")}]})


ROUTES = [
    Route("GET", "/", get_root, "The top-level resources; to a browser, the page", events.CollectionReply, right=None),
    Route("GET", "/openapi.json", get_openapi, "The OpenAPI file", dict[str, Any], right=None),
    *(replace(route, group=feature.group) for feature in FEATURES for route in feature.routes),
]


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
        if route.right is not Right.QUERY or is_websocket(route, request):  # a capture that is begun is finished
            return await limiter.run(route, request, caller)
        assert isinstance(request.protocol, Connection)
        async with request.protocol.until_client_leaves(request):
            return await limiter.run(route, request, caller)
    except Exception as error:
        reply = reply_to(request, error, as_fault=route.is_soap)
        if isinstance(error, QueryTooComplexError):
            reply.headers.update(report_scan(request, error.scanned))
    if route.takes_documents:
        if reply.status == 413:
            reply.headers.update(capture_limits(request.app[SETTINGS]))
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
            request = within_limit(request)
            if request.match_info.route.method in ("OPTIONS", METH_ANY):  # the others are authorized
                check_host(request)
            if request.headers.get("Expect", "").lower() not in ("", "100-continue"):
                raise web.HTTPExpectationFailed(text="Expect can only be 100-continue.")
            response = await handler(request)
        except Exception as error:
            response = reply_to(request, error)
    is_body_unasked = "Expect" in request.headers and not request.content.is_eof()  # it may or may not come now
    if is_body_unasked or request.app[STOPPING].is_set():
        response.force_close()
    metrics.report(request, response.status, time.perf_counter() - start)
    return response


async def _announce(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.setdefault("GS1-EPCIS-Version", "2.0.0")
    response.headers["GS1-CBV-Version"] = "2.0.0"
    response.headers["GS1-Extensions"] = supported_extensions(request)
    response.headers["X-Request-ID"] = metrics.request_id.get()
    response.headers["X-Content-Type-Options"] = "nosniff"


async def _no_such_route(methods: Collection[str], request: web.Request) -> web.Response:
    """aiohttp's own refusal would first ask for the body."""
    if methods:
        raise web.HTTPMethodNotAllowed(request.method, methods)
    raise web.HTTPNotFound


def make_app(tenants: Tenants, settings: Settings) -> web.Application:
    app = web.Application(middlewares=[_around])
    app[TENANTS], app[SETTINGS], app[STOPPING] = tenants, settings, asyncio.Event()
    app[LIMITER] = Limiter(settings, tenants.are_several)
    app[metrics.METRICS], app[REFUSALS] = metrics.Metrics(), RefusalNotes()
    app.cleanup_ctx.append(metrics.sharing_job_health)
    app.on_response_prepare.append(_announce)
    if settings.origins:
        app.on_response_prepare.append(add_cors_headers)
    for path in dict.fromkeys(route.path for route in ROUTES):
        routes = [route for route in ROUTES if route.path == path]
        handlers: dict[str, Handler] = {route.method: partial(_handle, route) for route in routes}
        handlers["OPTIONS"] = partial(get_options, routes)
        if "GET" in handlers:
            handlers["HEAD"] = handlers["GET"]
        _add_path(app, path.replace("}", ":[^/]+}"), handlers)
    _add_path(app, r"/{anything:[\s\S]*}", {})
    return app


def _add_path(app: web.Application, path: str, handlers: dict[str, Handler]) -> None:
    resource = app.router.add_resource(path)
    for method, handler in handlers.items():
        resource.add_route(method, handler, expect_handler=put_off_continue)
    resource.add_route(METH_ANY, partial(_no_such_route, handlers), expect_handler=put_off_continue)
