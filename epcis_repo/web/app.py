"""The table of routes."""

from aiohttp import web

from epcis_repo import __version__
from epcis_repo.formats.soap import MAX_CALL_BYTES
from epcis_repo.services.assembly import Services
from epcis_repo.settings import Settings
from epcis_repo.web import capture, events, soap
from epcis_repo.web.context import SERVICES, SETTINGS, SOAP_PATH
from epcis_repo.web.problems import render_errors


async def health(request: web.Request) -> web.Response:
    await request.app[SERVICES].check_health()
    return web.json_response({"status": "ok", "version": __version__})


ROUTES = [
    web.get("/health", health),
    web.post("/capture", capture.post),
    web.get("/events", events.get),
    web.post(SOAP_PATH, soap.post),
    web.get(SOAP_PATH, soap.get_wsdl),
    web.get("/schemas/{name}", soap.get_schema),
]


def make_app(services: Services, settings: Settings) -> web.Application:
    # The size applies to bodies that are read whole. A capture is streamed, and has a limit of its own.
    app = web.Application(middlewares=[render_errors], client_max_size=MAX_CALL_BYTES)
    app[SERVICES], app[SETTINGS] = services, settings
    app.add_routes(ROUTES)
    return app
