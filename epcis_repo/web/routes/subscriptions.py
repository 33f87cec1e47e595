"""Named queries, their webhooks, and their WebSockets."""

import asyncio
from datetime import UTC, datetime
from typing import Annotated, NotRequired, TypedDict
from urllib.parse import urlsplit

import msgspec
from aiohttp import WSCloseCode, web

from epcis_repo.concurrency import in_background
from epcis_repo.formats.documents import Rendering
from epcis_repo.formats.jsonld.queries import (
    QueryBody,
    SubscriptionBody,
    controls_of,
    read_named_query,
    read_subscription,
)
from epcis_repo.formats.problems import problem_of
from epcis_repo.model.access import Right
from epcis_repo.model.errors import EpcisError
from epcis_repo.model.events.event import Event
from epcis_repo.model.query.schedules import RANGES
from epcis_repo.model.query.subscriptions import NamedQuery, Subscription
from epcis_repo.model.query.values import parse_flag
from epcis_repo.model.replies import Time
from epcis_repo.model.times import format_utc
from epcis_repo.web.bodies import json_text
from epcis_repo.web.helpers import (
    STOPPING,
    json_reply,
    link,
    listing_reply,
    page_size,
    page_start,
    parameter,
    require,
    segment,
    services,
)
from epcis_repo.web.negotiation import declared_prefixes, output_format_for
from epcis_repo.web.routes.events import page_reply, query_of
from epcis_repo.web.routing import OF_EVENTS, PAGING, Route, events_route, needing

_SOCKET = {
    "stream": "On a WebSocket: deliver on capture",
    "reportIfEmpty": "On a WebSocket: also deliver empty results",
    "initialRecordTime": "On a WebSocket: where to begin",
    **dict.fromkeys(RANGES, "On a WebSocket: a field of the schedule"),
}
# GS1's OpenAPI file has one operation for the page and the WebSocket, so each passes over the other's parameters.
_OWN = OF_EVENTS | _SOCKET
_MIN_RECORD_TIME = "GS1-Query-Min-Record-Time"


class QueryReply(TypedDict):
    """A named query, as it was sent."""

    name: str
    query: Annotated[msgspec.Raw, msgspec.Meta(extra_json_schema={"type": "object"})]


class SubscriptionReply(TypedDict):
    """A subscription, and how far it has got. It has either `stream` or `schedule`."""

    subscriptionID: str
    dest: str
    stream: NotRequired[bool]
    schedule: NotRequired[dict[str, str]]
    reportIfEmpty: bool
    epcFormat: str
    createdAt: Time
    minRecordTime: Time
    initialRecordTime: NotRequired[Time]
    lastNotifiedAt: NotRequired[Time]
    retryAt: NotRequired[Time]
    lastError: NotRequired[str]
    warnings: NotRequired[list[str]]


async def _named(request: web.Request) -> NamedQuery:
    return await services(request).subscriptions.query(segment(request, "queryName"))


def _query_as_json(query: NamedQuery) -> QueryReply:
    return {"name": query.name, "query": msgspec.Raw(query.json.encode())}


async def post_query(request: web.Request) -> web.Response:
    query = read_named_query(await json_text(request), declared_prefixes(request))
    await services(request).subscriptions.define(query)
    return json_reply(_query_as_json(query), 201, {"Location": link(request, "/queries", query.name)})


async def get_queries(request: web.Request) -> web.Response:
    listing = await services(request).subscriptions.queries(page_size(request), page_start(request))
    return listing_reply(request, listing, list(map(_query_as_json, listing.members)))


async def get_query(request: web.Request) -> web.Response:
    return json_reply(_query_as_json(await _named(request)))


async def delete_query(request: web.Request) -> web.Response:
    await services(request).subscriptions.delete_query(segment(request, "queryName"))
    return web.Response(status=204)


async def get_events(request: web.Request) -> web.StreamResponse:
    named = await _named(request)
    socket = web.WebSocketResponse(heartbeat=30, max_msg_size=1024)
    if socket.can_prepare(request):
        require(services(request).caller, Right.SUBSCRIBE)
        return await _follow(request, named, socket)
    return await page_reply(request, query_of(request, _OWN).narrowed(named.definition.parsed()), named.name)


async def _follow(request: web.Request, named: NamedQuery, socket: web.WebSocketResponse) -> web.WebSocketResponse:
    subscriptions = services(request).subscriptions
    rendering = Rendering(output_format=output_format_for(request))
    query = query_of(request, _OWN).narrowed(named.definition.parsed())
    schedule = {name: parameter(request, name, str, "") for name in RANGES if name in request.query} or None
    stream = parameter(request, "stream", parse_flag, not schedule)
    report_if_empty = parameter(request, "reportIfEmpty", parse_flag, False)
    controls = controls_of(schedule, stream, report_if_empty, parameter(request, "initialRecordTime", str, ""))
    start = await subscriptions.start_of(controls)

    async def deliver(outcome: list[Event] | EpcisError) -> None:
        if isinstance(outcome, EpcisError):
            body = msgspec.json.encode(problem_of(outcome))
        else:
            body = await asyncio.to_thread(rendering.query_document, outcome, datetime.now(UTC), named.name)
        await socket.send_str(body.decode())

    async def follow() -> None:
        try:
            await subscriptions.follow(named, query, controls, start, deliver)
        finally:
            await socket.close()

    async def close_on_stop() -> None:
        await request.app[STOPPING].wait()
        await socket.close(code=WSCloseCode.GOING_AWAY)

    socket.headers[_MIN_RECORD_TIME] = format_utc(start.since)
    await socket.prepare(request)
    async with in_background(follow(), close_on_stop()):
        async for _ in socket:
            pass
    return socket


def _without_password(dest: str) -> str:
    parts = urlsplit(dest)
    if not parts.password:
        return dest
    return dest.replace(parts.netloc, parts.netloc.rpartition("@")[2], 1)


def _subscription_as_json(subscription: Subscription) -> SubscriptionReply:
    """Neither the signature's token nor a password in the destination is given back."""
    controls, progress = subscription.controls, subscription.progress
    reply: SubscriptionReply = {
        "subscriptionID": subscription.id,
        "dest": _without_password(subscription.dest),
        "reportIfEmpty": controls.report_if_empty,
        "epcFormat": subscription.epc_format.value,
        "createdAt": format_utc(subscription.created_at),
        "minRecordTime": format_utc(progress.since),
    }
    if controls.schedule is None:
        reply["stream"] = True
    else:
        reply["schedule"] = controls.schedule
    if controls.initial_record_time:
        reply["initialRecordTime"] = format_utc(controls.initial_record_time)
    if progress.last_notified_at:
        reply["lastNotifiedAt"] = format_utc(progress.last_notified_at)
    if progress.retry_at:
        reply["retryAt"] = format_utc(progress.retry_at)
    if progress.last_error:
        reply["lastError"] = progress.last_error
    return reply


async def post_subscription(request: web.Request) -> web.Response:
    named = await _named(request)
    sent, warnings = read_subscription(await json_text(request))
    secret, epc_format = sent.signature_token or sent.secret, output_format_for(request).epcs
    made = await services(request).subscriptions.subscribe(
        named.name, named.definition, sent.dest, sent.controls, None, secret, epc_format
    )
    location = link(request, "/queries", named.name, "subscriptions", made.id)
    return json_reply(_subscription_as_json(made) | {"warnings": warnings}, 201, {"Location": location})


async def get_subscriptions(request: web.Request) -> web.Response:
    name = (await _named(request)).name
    listing = await services(request).subscriptions.subscriptions(name, page_size(request), page_start(request))
    return listing_reply(request, listing, list(map(_subscription_as_json, listing.members)))


async def _subscription(request: web.Request) -> Subscription:
    return await services(request).subscriptions.subscription(
        segment(request, "queryName"), segment(request, "subscriptionID")
    )


async def _describe_subscription(request: web.Request) -> dict[str, str]:
    return {_MIN_RECORD_TIME: format_utc((await _subscription(request)).progress.since)}


async def get_subscription(request: web.Request) -> web.Response:
    return json_reply(_subscription_as_json(await _subscription(request)))


async def delete_subscription(request: web.Request) -> web.Response:
    await services(request).subscriptions.unsubscribe((await _subscription(request)).id)
    return web.Response(status=204)


_QUERY = "/queries/{queryName}"
_SUBSCRIPTIONS = f"{_QUERY}/subscriptions"
_SUBSCRIPTION = f"{_SUBSCRIPTIONS}/{{subscriptionID}}"
ROUTES = [
    *needing(
        Right.QUERY,
        Route("GET", "/queries", get_queries, "The named queries", list[QueryReply], parameters=PAGING),
        Route("GET", _QUERY, get_query, "A named query", QueryReply),
        events_route(f"{_QUERY}/events", get_events, "Its events, or a WebSocket of them", _OWN),
        keeps_bound=True,
    ),
    *needing(
        Right.SUBSCRIBE,
        Route("POST", "/queries", post_query, "Names a query", QueryReply, (201,), QueryBody),
        Route("DELETE", _QUERY, delete_query, "Deletes a named query, with its subscriptions", "", (204,)),
        Route(
            "GET", _SUBSCRIPTIONS, get_subscriptions, "Its subscriptions", list[SubscriptionReply], parameters=PAGING
        ),
        Route(
            "POST",
            _SUBSCRIPTIONS,
            post_subscription,
            "Subscribes a webhook to it",
            SubscriptionReply,
            (201,),
            SubscriptionBody,
        ),
        Route(
            "GET",
            _SUBSCRIPTION,
            get_subscription,
            "A subscription, and how far it has got",
            SubscriptionReply,
            describe=_describe_subscription,
        ),
        Route("DELETE", _SUBSCRIPTION, delete_subscription, "Ends a subscription", "", (204,)),
        keeps_bound=True,
    ),
]
