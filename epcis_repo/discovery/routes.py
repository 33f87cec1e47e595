"""The routes of the Discovery Service."""

from typing import TypedDict

from aiohttp import web

from epcis_repo.discovery.model import Publisher, Signed
from epcis_repo.discovery.service import DiscoveredReply, Discovery
from epcis_repo.discovery.store import DiscoveryIndex
from epcis_repo.model.access import DEFAULT_TENANT, Right
from epcis_repo.model.errors import NoSuchNameError
from epcis_repo.tracing.replies import epc_of
from epcis_repo.web.bodies import json_body
from epcis_repo.web.helpers import json_reply, segment, services, span
from epcis_repo.web.routing import SPAN, Route


class PublishersReply(TypedDict):
    """The repositories that may publish, or once could."""

    publishers: list[Publisher]


def _discovery(request: web.Request) -> Discovery:
    core = services(request)
    if not core.settings.discovery or core.caller.tenant != DEFAULT_TENANT:
        raise NoSuchNameError("This server runs no Discovery Service. Start it with --discovery.")
    return Discovery(DiscoveryIndex(core.repository.session), core.settings.max_read_events)


async def post_records(request: web.Request) -> web.Response:
    await _discovery(request).accept(await json_body(request, list[Signed]))
    return web.Response(status=204)


async def get_object(request: web.Request) -> web.Response:
    return json_reply(await _discovery(request).discover(epc_of(request), *span(request)))


async def get_publishers(request: web.Request) -> web.Response:
    return json_reply(PublishersReply(publishers=await _discovery(request).publishers()))


async def post_publisher(request: web.Request) -> web.Response:
    await _discovery(request).register(publisher := await json_body(request, Publisher))
    return json_reply(publisher, 201)


async def delete_publisher(request: web.Request) -> web.Response:
    await _discovery(request).revoke(segment(request, "publicKey"))
    return web.Response(status=204)


_PUBLISHERS = "/discovery/publishers"
ROUTES = [
    Route(
        "GET",
        "/discovery/epcs/{epc}",
        get_object,
        "Who holds an object's story",
        DiscoveredReply,
        parameters=SPAN,
        right=Right.QUERY,
    ),
    # Each notice's signature stands in for a key.
    Route("POST", "/discovery/records", post_records, "Takes signed notices", "", (204,), list[Signed], right=None),
    Route("GET", _PUBLISHERS, get_publishers, "The publishers", PublishersReply),
    Route("POST", _PUBLISHERS, post_publisher, "Registers a publicKey with its url", Publisher, (201,), Publisher),
    Route("DELETE", f"{_PUBLISHERS}/{{publicKey}}", delete_publisher, "Revokes a publisher", "", (204,)),
]
