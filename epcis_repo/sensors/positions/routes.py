"""The routes for positions."""

import msgspec
from aiohttp import web

from epcis_repo.formats.jsonld.documents import JsonEventList
from epcis_repo.model.access import Right
from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.query.event_query import where
from epcis_repo.model.query.values import parse_amount, parse_count, parse_typed_time
from epcis_repo.model.replies import EventJson, Remarks, WithContext
from epcis_repo.model.sensors.geo import Area, Position
from epcis_repo.model.times import FIRST_MOMENT, Millis, milliseconds, to_millis
from epcis_repo.sensors.positions.finding import Locator, Nearby, PathOfGoods
from epcis_repo.sensors.store.position_index import PositionIndex
from epcis_repo.tracing.replies import TraceReply
from epcis_repo.tracing.search_routes import goods_of
from epcis_repo.web.helpers import parameter, services, span
from epcis_repo.web.routing import SPAN, Route, needing

_CENTRE = {"latitude": "In degrees", "longitude": "In degrees"}
_NEAREST = {
    **_CENTRE,
    "at": "When; by default, at the latest event",
    "maxAge": "Seconds that a position counts for; a week by default",
    "limit": "Most objects, up to 1,000",
}
_AREA = {
    **_CENTRE,
    "radius": "In metres",
    "bbox": "Or west,south,east,north",
    **SPAN,
    "limit": "Most events, up to 10,000",
}
_WEEK = 7 * 86_400


class PathReply(Remarks, PathOfGoods):
    """An object's path."""


class NearestReply(Remarks):
    """The objects nearest to a point, the nearest first."""

    objects: list[Nearby]


class AreaReply(Remarks, WithContext):
    """The events within an area."""

    events: list[EventJson]


async def _begin(request: web.Request) -> tuple[TraceReply, Locator]:
    trace_reply = await TraceReply.begin(request)
    return trace_reply, Locator(services(request).repository, trace_reply.source, trace_reply.evidence)


async def _begin_search(request: web.Request) -> tuple[TraceReply, Locator]:
    trace_reply, locator = await _begin(request)
    if await PositionIndex(services(request).repository.session).is_far_behind():
        trace_reply.gaps.append("The index of positions is far behind, so recent events may be missing.")
    return trace_reply, locator


def _centre(request: web.Request) -> Position:
    centre = Position(*(parameter(request, name, parse_amount, 1000.0) for name in _CENTRE))
    if not centre.is_possible:
        raise QueryParameterError("Give a latitude from -90 to 90, and a longitude from -180 to 180.")
    return centre


async def get_path(request: web.Request) -> web.Response:
    epc, (trace_reply, locator) = await goods_of(request), await _begin(request)
    path = await locator.path(epc, *span(request))
    body: PathReply = {**trace_reply.remarks, **path}
    return await trace_reply.reply(body)


async def get_nearest(request: web.Request) -> web.Response:
    centre = _centre(request)
    at = parameter(request, "at", parse_typed_time, None)
    trace_reply, locator = await _begin_search(request)
    if at is None:
        at = next(
            (each.event_time for each in (await services(request).queries.page(where(orderBy="eventTime"), 1)).events),
            None,
        )
    end = milliseconds(at.utc) if at else FIRST_MOMENT
    age = parameter(request, "maxAge", parse_count, _WEEK) * 1000
    count = min(parameter(request, "limit", parse_count, 10), 1000)
    objects = await locator.nearest(centre, (Millis(max(end - age, 0)), end), count) if count else []
    return await trace_reply.reply(NearestReply(**trace_reply.remarks, objects=objects))


async def get_events(request: web.Request) -> web.Response:
    area = parameter(
        request, "bbox", lambda text: Area.of_box([parse_amount(each.strip()) for each in text.split(",")]), None
    )
    radius = parameter(request, "radius", parse_amount, 0.0)
    start, end = span(request)
    if bool(area) == (radius > 0):
        raise QueryParameterError("Give either a bbox, or a latitude, a longitude and a radius above 0.")
    trace_reply, locator = await _begin_search(request)
    times = (to_millis(start), to_millis(end))
    limit = min(parameter(request, "limit", parse_count, 1000), 10_000)
    records = await locator.within(area or Area(_centre(request), radius), times, limit)
    writer = JsonEventList(trace_reply.output_format)
    events = [msgspec.Raw(writer.event(record.event)) for record in records if record.event]
    body: AreaReply = {**trace_reply.remarks, "@context": writer.context, "events": events}
    return await trace_reply.reply(body)


ROUTES = needing(
    Right.QUERY,
    Route(
        "GET",
        "/epcs/{epc}/path",
        get_path,
        "An object's path through its containers, as GeoJSON",
        PathReply,
        parameters=SPAN,
    ),
    Route(
        "GET",
        "/positions/nearest",
        get_nearest,
        "The objects nearest to a point at a time",
        NearestReply,
        parameters=_NEAREST,
    ),
    Route("GET", "/positions/events", get_events, "The events within an area", AreaReply, parameters=_AREA),
)
