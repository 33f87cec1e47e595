"""The routes of the Discovery Service."""

from aiohttp import web

from epcis_repo.model.discovery import Publisher, Signed
from epcis_repo.model.errors import NoSuchNameError
from epcis_repo.services.discovery import Discovery
from epcis_repo.web.context import json_body, json_reply, segment, services, span
from epcis_repo.web.routing import SPAN, Route
from epcis_repo.web.tracing import epc_of


def _discovery(request: web.Request) -> Discovery:
    if (discovery := services(request).discovery) is None:
        raise NoSuchNameError("This server runs no Discovery Service. Start it with --discovery.")
    return discovery


async def post_records(request: web.Request) -> web.Response:
    await _discovery(request).accept(await json_body(request, list[Signed]))
    return web.Response(status=204)


async def get_object(request: web.Request) -> web.Response:
    return json_reply(await _discovery(request).discover(epc_of(request), *span(request)))


async def get_publishers(request: web.Request) -> web.Response:
    return json_reply({"publishers": await _discovery(request).publishers()})


async def post_publisher(request: web.Request) -> web.Response:
    await _discovery(request).register(publisher := await json_body(request, Publisher))
    return json_reply(publisher, 201)


async def delete_publisher(request: web.Request) -> web.Response:
    await _discovery(request).revoke(segment(request, "publicKey"))
    return web.Response(status=204)


ROUTES = [
    Route("GET", "/discovery/epcs/{epc}", get_object, "Which repositories hold an object's story", parameters=SPAN),
    Route("POST", "/discovery/records", post_records, "Takes signed notices", "", (204,), "List"),
    Route("GET", "/discovery/publishers", get_publishers, "The publishers"),
    Route(
        "POST",
        "/discovery/publishers",
        post_publisher,
        "Registers a publicKey with its url",
        "Object",
        (201,),
        "Object",
    ),
    Route("DELETE", "/discovery/publishers/{publicKey}", delete_publisher, "Revokes a publisher", "", (204,)),
]
