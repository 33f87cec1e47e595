"""The reply to OPTIONS, by which a client learns what a path takes."""

from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web

from epcis_repo import __version__
from epcis_repo.model.errors import EpcisError
from epcis_repo.web.auth import authorize
from epcis_repo.web.helpers import SERVICES, SETTINGS, TENANTS
from epcis_repo.web.problems import capture_limits
from epcis_repo.web.routes.capture import BEHAVIOUR
from epcis_repo.web.routing import Route

_SUPPORTED = {
    "GS1-EPCIS-Min": "1.2",
    "GS1-EPCIS-Max": "2.0.0",
    "GS1-CBV-Min": "1.2",
    "GS1-CBV-Max": "2.0.0",
    "GS1-Vendor-Version": f"urn:epcis-repo:{__version__}",
    "GS1-EPC-Format": "Never_Translates",
    "GS1-CBV-XML-Format": "Never_Translates",
}


async def get_options(routes: Sequence[Route], request: web.Request) -> web.Response:
    """`routes` are those of one path."""
    headers = {"Allow": ", ".join(["OPTIONS", *(route.method for route in routes)]), **_SUPPORTED}
    for route in routes:
        if route.takes_documents:
            headers |= capture_limits(request.app[SETTINGS])
        if route.body == "Document":
            headers[BEHAVIOUR] = "all"
        if route.describe:
            with suppress(EpcisError):  # a browser's question about CORS has no key, and must get its 204
                request[SERVICES] = await request.app[TENANTS].services(await authorize(route, request))
                headers |= await route.describe(request)
    return web.Response(status=204, headers=headers)
