"""What every handler shares."""

from aiohttp import web

from epcis_repo.services.assembly import Services

SERVICES = web.AppKey("services", Services)
WATERMARK = "EPCIS-Watermark"
SOAP_PATH = "/query"
