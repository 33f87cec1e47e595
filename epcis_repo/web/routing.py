"""A route as data. The router, the OPTIONS replies and the OpenAPI file are all made from these."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field, replace

from aiohttp import web
from aiohttp.typedefs import Handler

from epcis_repo.model.access import Right

PAGING = {"perPage": "Members in a page, from 1 to 10,000", "nextPageToken": "From the Link header of the page before"}
SPAN = {"from": "At or after this time", "to": "Before this time"}
FORMAT = {"format": "json or csv; the Accept header can ask for text/csv too"}
OF_EVENTS = PAGING | FORMAT


@dataclass(frozen=True)
class Route:
    """One method on one path, with its handler, who may use it, and what it takes and gives."""

    method: str
    path: str
    handler: Handler
    summary: str
    reply: object  # its type, a name of one of the standard's in `openapi/schemas.py`, or a media type; empty for none
    statuses: tuple[int, ...] = (200,)
    body: object = ""  # given as `reply` is
    parameters: Mapping[str, str] = field(default_factory=dict)  # those of the URL's query, each with its meaning
    takes_query: bool = False  # whether it also takes the parameters of a query, and so checks names itself
    is_soap: bool = False
    right: Right | None = Right.ADMIN  # None lets anyone in
    keeps_bound: bool = False  # whether a bounded key may use it
    is_for_monitoring: bool = False  # if so, it answers also when the server is full, or cannot read its keys
    # It gives the headers that OPTIONS adds, for a caller who may use the route.
    describe: Callable[[web.Request], Awaitable[dict[str, str]]] | None = None
    group: str = "Server"  # under which the OpenAPI file lists it

    @property
    def takes_documents(self) -> bool:
        return self.body in ("Document", "Event") or self.path.endswith("/reads")


def events_route(path: str, handler: Handler, summary: str, own: Mapping[str, str] = OF_EVENTS) -> Route:
    """One that takes a query beside its `own` parameters, and answers with a page of events."""
    return Route("GET", path, handler, summary, "Events", parameters=own, takes_query=True)


def needing(right: Right | None, *routes: Route, keeps_bound: bool = False) -> list[Route]:
    return [replace(route, right=right, keeps_bound=keeps_bound) for route in routes]
