"""The routes that follow objects."""

import asyncio
from collections.abc import Callable, Collection, Iterable
from decimal import Decimal

import msgspec
from aiohttp import web

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.formats.jsonld.documents import EventList, encode
from epcis_repo.model.access import Right
from epcis_repo.model.identifiers.epc_patterns import is_class, matcher
from epcis_repo.model.lots import as_serial_number
from epcis_repo.model.messages import quoted
from epcis_repo.model.object_roles import Role
from epcis_repo.model.periods import Resolution
from epcis_repo.model.query.event_query import EventQuery, where
from epcis_repo.model.query.values import parse_count, parse_typed_time
from epcis_repo.model.times import LATEST, Nanos, nanoseconds
from epcis_repo.tracing import shipments, visits
from epcis_repo.tracing.lineage import Lineage
from epcis_repo.tracing.model import IMPLIED
from epcis_repo.tracing.recall.model import COLUMNS, UNKNOWN, Affected
from epcis_repo.tracing.recall.search import Recall
from epcis_repo.tracing.recall.subjects import Subjects
from epcis_repo.tracing.replies import TraceReply
from epcis_repo.tracing.search import GOODS
from epcis_repo.tracing.search_routes import PLACES, goods_of, named_by, only_match
from epcis_repo.tracing.stock.stays import all_stays_in, timelines_of, visits_in
from epcis_repo.tracing.summaries import segments
from epcis_repo.tracing.summaries.model import Kind
from epcis_repo.tracing.summaries.reading import SummaryReader
from epcis_repo.web.helpers import one_of, parameter, segment, services, span, wants_csv
from epcis_repo.web.routes.events import query_of
from epcis_repo.web.routing import FORMAT, SPAN, Route, needing

_STEPS = 10_000
_BY = {"by": "What counts as a location: bizLocation, which is the default, or readPoint"}
_DWELL = {**SPAN, **_BY, "location": "Only visits to this location", "epc": "Only objects that match this pattern"}
_SHIPPED = {**SPAN, **FORMAT, "period": "hour, day, month or year; day is the default"}


async def get_trace(request: web.Request) -> web.Response:
    epc = await goods_of(request)
    limit = parameter(request, "limit", parse_count, _STEPS)
    trace_reply = await TraceReply.begin(request)
    await trace_reply.tracer.read(([trace_reply.tracer.history.identity(epc)], [Role.LOT], *span(request)))
    steps = [each for each in await trace_reply.tracer.trace(epc, *span(request)) if each.record.origin != IMPLIED]
    await trace_reply.check_known(epc, bool(steps))
    writer = EventList(trace_reply.output_format)

    def written() -> bytes:
        shown = ((record.event, via) for record, via in steps[:limit] if record.event)
        return encode(
            [{"event": msgspec.Raw(writer.event(event)), "via": trace_reply.formatted(via)} for event, via in shown]
        )

    body = {"epc": epc, "steps": msgspec.Raw(await in_thread_if_large(len(steps) * 500, written))}
    if len(steps) > limit:
        body |= {"truncated": True, "warnings": [f"Only the first {limit:,} of {len(steps):,} steps are given."]}  # type: ignore[dict-item]
    return trace_reply.reply({"@context": writer.context, **body})


async def get_contents(request: web.Request) -> web.Response:
    epc = await goods_of(request)
    at = parameter(request, "at", parse_typed_time, None)
    trace_reply = await TraceReply.begin(request)
    contents = await trace_reply.tracer.contents(epc, nanoseconds(at) if at else Nanos(LATEST - 1))
    await trace_reply.check_known(epc, bool(contents["children"]))
    return trace_reply.reply(contents)


async def get_lineage(request: web.Request) -> web.Response:
    epc, trace_reply, body = await goods_of(request), await TraceReply.begin(request), {}
    for side, link in (("inputs", "usedIn"), ("outputs", "madeFrom")):
        lineage, root = Lineage(trace_reply.tracer), trace_reply.tracer.history.identity(epc)
        await (lineage.forward([root]) if side == "outputs" else lineage.backward(root))
        body[side] = [
            {"epc": trace_reply.formatted([name])[0], "depth": each.depth, link: trace_reply.formatted(each.links)}
            for name, each in lineage.found.items()
            if each.depth
        ]
    await trace_reply.check_known(epc, any(body.values()))
    return trace_reply.reply({"epc": epc, **body})


async def get_recall(request: web.Request) -> web.Response:
    asked, trace_reply = segment(request, "epc"), await TraceReply.begin(request)
    subjects, recall = Subjects(trace_reply.tracer, trace_reply.source), Recall(trace_reply.tracer)
    found = await subjects.named_by(asked)
    if not found and ":" not in asked and (named := await only_match(request, asked, GOODS)):
        found = await subjects.named_by(named)
        subjects.warnings.append(f"{quoted(asked)} is no lot number here. It was taken for the name of {named}.")
    await recall.run(found)
    rows = recall.rows
    lots = list(map(recall.lot_of, rows))
    names = await services(request).queries.names([*lots, *(each for row in rows for each in row.identifiers)])
    for row, lot in zip(rows, lots, strict=True):
        row.add_names(names)
        row.expiry = row.expiry or (lot and names.expiry_of(lot))
    trace_reply.warnings += subjects.warnings + recall.warnings
    trace_reply.note_known(asked, bool(rows) or trace_reply.source.cut_short)
    if not rows and wants_csv(request):  # a file with only its headings would look like an all-clear
        rows = [Affected(asked, 0, UNKNOWN, uncertain=" ".join(trace_reply.warnings))]
    body = {"epc": asked, "objects": rows, "balances": recall.balances}
    return trace_reply.reply(msgspec.to_builtins(body, builtin_types=[Decimal]), "objects", COLUMNS)


def _by_read_point(request: web.Request) -> bool:
    return parameter(request, "by", one_of("bizLocation", "readPoint"), "") == "readPoint"


async def get_visits(request: web.Request) -> web.Response:
    epc, trace_reply = await goods_of(request), await TraceReply.begin(request)
    tracer, by_read_point = trace_reply.tracer, _by_read_point(request)
    timelines = await timelines_of(tracer, [tracer.history.identity(epc)]) if is_class(epc) else []
    if any(timelines):
        found = [visit for _, visit in await asyncio.to_thread(visits_in, tracer.history, timelines[0], by_read_point)]
    else:
        found = await visits.visits(tracer, epc, by_read_point)
    await trace_reply.check_known(epc, bool(found))
    return trace_reply.reply({"epc": epc, "visits": found})


def _events_asked(request: web.Request, own: dict[str, str]) -> EventQuery:
    start, end = (parameter(request, name, lambda text: parse_typed_time(text).text, "") for name in SPAN)
    times = where(GE_eventTime=start, LT_eventTime=end)
    return EventQuery(query_of(request, own).conditions + times.conditions)


async def _summarised(
    trace_reply: TraceReply, kind: Kind, chosen: EventQuery, allowed: Collection[str]
) -> list[bytes] | None:
    """The summaries are of all events, so they cannot answer with any other parameter, or within a bound."""
    request, core = trace_reply.request, services(trace_reply.request)
    if core.caller.is_bounded or any(name not in allowed for name in request.query):
        return None
    reader = SummaryReader(core.repository, trace_reply, core.settings.max_read_events)
    return await reader.segments(kind, chosen, *span(request))


def _goods_matcher(value: str) -> Callable[[str], bool]:
    """A product's pattern takes in its lots."""
    matches = matcher(value)
    return lambda name: matches(name) or matches(as_serial_number(name))


async def get_dwell(request: web.Request) -> web.Response:
    start, end = span(request)
    by_read_point = _by_read_point(request)
    trace_reply = await TraceReply.begin(request)
    goods, location = await named_by(request, "epc", GOODS), await named_by(request, "location", PLACES)
    is_object = parameter(request, "epc", lambda _: _goods_matcher(goods), None)
    is_place = parameter(request, "location", lambda _: matcher(location), None)
    place = where(**{"EQ_readPoint" if by_read_point else "EQ_bizLocation": location})
    query = _events_asked(request, _DWELL).narrowed(place)
    kind = Kind.BY_READ_POINT if by_read_point else Kind.BY_LOCATION
    stored = await _summarised(trace_reply, kind, query, _DWELL.keys() - {"epc"})
    stays: Iterable[tuple[tuple[str, int, float | None], int]]
    if stored is None:
        records = await trace_reply.source.matching(query)
        stays = (await all_stays_in(trace_reply.tracer, records, is_object or bool, by_read_point)).items()
    else:
        stays = segments.stays_in(stored)

    def rows() -> list[dict[str, object]]:
        durations = visits.durations_of(stays, start, end)
        return visits.dwell_times({name: each for name, each in durations.items() if not is_place or is_place(name)})

    return trace_reply.reply({"locations": await asyncio.to_thread(rows)})


async def get_shipped(request: web.Request) -> web.Response:
    start, end = span(request)
    period = parameter(request, "period", one_of("hour", "day", "month", "year"), "day")
    trace_reply = await TraceReply.begin(request)
    query = _events_asked(request, _SHIPPED).narrowed(
        where(EQ_bizStep="" if "EQ_bizStep" in request.query else "shipping")
    )
    source, stored = trace_reply.source, await _summarised(trace_reply, Kind.SHIPPED, query, _SHIPPED)
    if stored is None:
        found = await shipments.shipments_in(trace_reply.tracer, source, await source.matching(query))
    else:
        found = await asyncio.to_thread(segments.shipments_in, stored, start, end)
    rows, warnings = await asyncio.to_thread(shipments.totals_of, found, Resolution(period), start)
    trace_reply.warnings += warnings
    return trace_reply.reply({"period": period, "shipped": rows}, "shipped", ("start", "product", "quantity", "uom"))


_EPC = "/epcs/{epc}"
ROUTES = needing(
    Right.QUERY,
    Route(
        "GET",
        f"{_EPC}/trace",
        get_trace,
        "An object's events, with its containers'",
        "Trace",
        parameters={**SPAN, "limit": "Most steps"},
    ),
    Route(
        "GET",
        f"{_EPC}/contents",
        get_contents,
        "What a container held",
        "Contents",
        parameters={"at": "When; the default is now"},
    ),
    Route("GET", f"{_EPC}/lineage", get_lineage, "What an object or lot was made from, and into", "Lineage"),
    Route(
        "GET",
        f"{_EPC}/recall",
        get_recall,
        "Where it is, and all that was made from it",
        "Recall",
        parameters=FORMAT,
    ),
    Route("GET", f"{_EPC}/dwell", get_visits, "How long an object stayed at each location", "Visits", parameters=_BY),
    Route(
        "GET",
        "/dwell",
        get_dwell,
        "Percentiles of dwell time for each location",
        "Dwell",
        parameters=_DWELL,
        takes_query=True,
    ),
    Route(
        "GET",
        "/shipped",
        get_shipped,
        "Quantity shipped by product and period",
        "Shipped",
        parameters=_SHIPPED,
        takes_query=True,
    ),
    keeps_bound=True,
)
