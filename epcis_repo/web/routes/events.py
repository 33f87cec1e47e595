"""The routes that answer with events, and the collections that lead to them."""

from collections import defaultdict
from collections.abc import Collection
from functools import partial
from typing import Literal, NamedTuple

from aiohttp import web

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.formats.jsonld.contexts import CONTEXT
from epcis_repo.formats.jsonld.documents import master_data_document
from epcis_repo.model.access import Right
from epcis_repo.model.errors import NoSuchNameError
from epcis_repo.model.events.cbv import VOCABULARIES
from epcis_repo.model.events.event import STANDARD_TYPES
from epcis_repo.model.identifiers.uris import as_uri
from epcis_repo.model.master_data.elements import MASTER_DATA_PARAMETERS, parse_master_data_query
from epcis_repo.model.messages import quoted
from epcis_repo.model.query.event_query import QUERY_NAME, Binding, EventQuery, parse_query
from epcis_repo.model.query.names import expanded
from epcis_repo.model.replies import WithContext
from epcis_repo.model.results import QueryPlan
from epcis_repo.web.helpers import (
    json_reply,
    listing_reply,
    next_link,
    one_of,
    page_size,
    page_start,
    parameter,
    segment,
    services,
)
from epcis_repo.web.negotiation import MEDIA_TYPES, declared_prefixes, media_type, negotiate, output_format_for
from epcis_repo.web.routing import OF_EVENTS, PAGING, Route, events_route, needing
from epcis_repo.web.scans import page_headers
from epcis_repo.web.spreadsheets import spreadsheet_reply


class Resource(NamedTuple):
    """A top-level collection, such as /bizSteps: the field that it lists, and the parameter that finds its events."""

    field: str
    parameter: str


RESOURCES = {
    "eventTypes": Resource("eventType", "eventType"),
    "epcs": Resource("epc", "MATCH_anyEPC"),
    "bizSteps": Resource("bizStep", "EQ_bizStep"),
    "bizLocations": Resource("bizLocation", "EQ_bizLocation"),
    "readPoints": Resource("readPoint", "EQ_readPoint"),
    "dispositions": Resource("disposition", "EQ_disposition"),
}
_EVENT = Resource("eventID", "EQ_eventID")
_PAGE_SIZE = {"perPage": PAGING["perPage"]}


def query_of(request: web.Request, own: Collection[str] = OF_EVENTS) -> EventQuery:
    pairs = [pair for pair in _joined_parameters(request).items() if pair[0] not in own]
    return parse_query(pairs, Binding.REST, list(own), declared_prefixes(request))


def _joined_parameters(request: web.Request) -> dict[str, str]:
    """Many clients send a list as one parameter for each value."""
    values = defaultdict(list)
    for name, text in request.query.items():
        values[name].append(text)
    return {name: "|".join(texts) for name, texts in values.items()}


def _named_by_path(request: web.Request, resource: Resource) -> EventQuery:
    pair = resource.parameter, [segment(request, resource.field) or "-"]
    return parse_query([pair], Binding.REST, prefixes=declared_prefixes(request))


def _asks_for_a_spreadsheet(request: web.Request) -> bool:
    if chosen := parameter(request, "format", one_of("json", "csv"), ""):
        return chosen == "csv"
    return media_type(request.headers.get("Accept", ""), (*MEDIA_TYPES, "text/csv")) == "text/csv"


async def page_reply(
    request: web.Request, query: EventQuery, name: str = QUERY_NAME, missing: str = ""
) -> web.StreamResponse:
    """With `missing`, an empty result is an error with that message."""
    if _asks_for_a_spreadsheet(request):
        if missing and not (await services(request).queries.page(query, 1)).events:
            raise NoSuchNameError(missing)
        return await spreadsheet_reply(request, query)
    rendering, headers = negotiate(request)
    page = await services(request).queries.stored_page(
        query, page_size(request), parameter(request, "nextPageToken", str, "")
    )
    if missing and not page.batches:
        raise NoSuchNameError(missing)
    body = await services(request).query_document(page, rendering, name)
    return web.Response(body=body, headers=headers | page_headers(request, page) | next_link(request, page.next_token))


async def get_events(request: web.Request) -> web.StreamResponse:
    return await page_reply(request, query_of(request))


async def get_plan(request: web.Request) -> web.Response:
    plan = await services(request).queries.explain(query_of(request, _PAGE_SIZE), page_size(request))
    return json_reply(plan)


async def get_event(request: web.Request) -> web.StreamResponse:
    missing = f"There is no event {quoted(segment(request, 'eventID'))}."
    return await page_reply(request, _named_by_path(request, _EVENT), missing=missing)


async def get_events_of(resource: Resource, request: web.Request) -> web.StreamResponse:
    return await page_reply(request, query_of(request).narrowed(_named_by_path(request, resource)))


class CollectionReply(WithContext):
    """A list of values, or of what can be asked about one."""

    type: Literal["Collection"]
    member: list[str]


def collection(members: list[str]) -> CollectionReply:
    return {"@context": CONTEXT, "type": "Collection", "member": list(dict.fromkeys(members))}


async def get_values(resource: Resource, request: web.Request) -> web.Response:
    output_format = output_format_for(request)
    listing = await services(request).queries.values(resource.field, page_size(request), page_start(request))
    if resource.field == "eventType":
        members = [name if name in STANDARD_TYPES else as_uri(name.replace("/#", "/")) for name in listing.members]
    elif resource.field in VOCABULARIES:
        members = list(map(VOCABULARIES[resource.field].word, listing.members))
    else:
        members = [as_uri(output_format.identifier(member)) for member in listing.members]
    return listing_reply(request, listing, collection(members))


async def get_value(resource: Resource, request: web.Request) -> web.Response:
    value = segment(request, resource.field)
    is_standard = resource.field == "eventType" and value in STANDARD_TYPES
    if not is_standard and not (await services(request).queries.page(_named_by_path(request, resource), 1)).events:
        raise NoSuchNameError(f"No event has the {resource.field} {quoted(value)}.")
    return json_reply(collection(["events"]))


async def get_master_data(request: web.Request) -> web.Response:
    prefixes, pairs = declared_prefixes(request), []
    for name, text in _joined_parameters(request).items():
        values = [
            expanded(each, prefixes) if name in ("HASATTR", "attributeNames") else each for each in text.split("|")
        ]
        pairs.append(("EQATTR_" + expanded(name[7:], prefixes) if name.startswith("EQATTR_") else name, values))
    elements = await services(request).queries.master_data(parse_master_data_query(pairs, flags_required=False))
    return json_reply(await in_thread_if_large(len(elements) * 500, lambda: master_data_document(elements)))


async def forget_token(request: web.Request) -> web.Response:
    """A token holds all its own state, so there is nothing to free."""
    return web.Response(status=204)


def _routes_of(name: str, resource: Resource) -> list[Route]:
    path, field = f"/{name}/{{{resource.field}}}", resource.field
    return [
        Route(
            "GET",
            f"/{name}",
            partial(get_values, resource),
            f"Each {field} that events hold",
            CollectionReply,
            parameters=PAGING,
        ),
        Route(
            "GET",
            path,
            partial(get_value, resource),
            f"What can be asked about one {field}",
            CollectionReply,
            parameters=PAGING,
        ),
        events_route(f"{path}/events", partial(get_events_of, resource), f"The events of one {field}"),
    ]


ROUTES = needing(
    Right.QUERY,
    events_route("/events", get_events, "The events that match a query"),
    Route(
        "GET", "/events/{eventID}", get_event, "An event, with its error declarations", "Events", parameters=OF_EVENTS
    ),
    *(route for name, resource in RESOURCES.items() for route in _routes_of(name, resource)),
    Route("DELETE", "/nextPageToken/{token}", forget_token, "Does nothing, since tokens take no room", "", (204,)),
    keeps_bound=True,
)
ROUTES += needing(
    Right.QUERY,
    Route(
        "GET",
        "/explain",
        get_plan,
        "How a query's first page is read",
        QueryPlan,
        parameters=_PAGE_SIZE,
        takes_query=True,
    ),
    Route(
        "GET",
        "/masterData",
        get_master_data,
        "Master data",
        "MasterData",
        parameters=MASTER_DATA_PARAMETERS,
        takes_query=True,
    ),
)
