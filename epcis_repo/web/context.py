"""What every handler shares."""

from aiohttp import web
from yarl import URL

from epcis_repo.services.assembly import Services
from epcis_repo.settings import Settings

SERVICES = web.AppKey("services", Services)
SETTINGS = web.AppKey("settings", Settings)
WATERMARK = "EPCIS-Watermark"
SOAP_PATH = "/query"


def link(request: web.Request, path: URL | str) -> str:
    """One of our paths, with its query, as the client can reach it."""
    base = request.app[SETTINGS].public_url
    if base is None:
        secure = request.secure or request.headers.get("X-Forwarded-Proto", "").lower().startswith("https")
        base = f"{'https' if secure else 'http'}://{request.url.host_port_subcomponent}"
    return f"{base.rstrip('/')}{path}"
