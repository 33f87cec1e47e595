"""The routes that follow objects."""

import asyncio
from collections.abc import Collection, Iterable

import msgspec
from aiohttp import web

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.formats.jsonld.documents import EventList, encode
from epcis_repo.model.access import Right
from epcis_repo.model.cbv import DISPOSITION
from epcis_repo.model.identifiers.epc_patterns import matcher
from epcis_repo.model.periods import Resolution
from epcis_repo.model.query.event_query import EventQuery, where
from epcis_repo.model.query.values import parse_count, parse_time
from epcis_repo.model.times import LATEST, Nanos, nanoseconds
from epcis_repo.tracing import shipments, visits
from epcis_repo.tracing.lineage import Lineage
from epcis_repo.tracing.recall.search import Affected, recall
from epcis_repo.tracing.replies import TraceReply, epc_of
from epcis_repo.tracing.summaries import segments
from epcis_repo.tracing.summaries.model import Kind
from epcis_repo.tracing.summaries.reading import SummaryReader
from epcis_repo.web.helpers import one_of, parameter, services, span
from epcis_repo.web.routes.events import query_of
from epcis_repo.web.routing import FORMAT, SPAN, Route, needing

_STEPS = 10_000
_BY = {"by": "What counts as a location: bizLocation, which is the default, or readPoint"}
_DWELL = {**SPAN, **_BY, "location": "Only visits to this location", "epc": "Only objects that match this pattern"}
_SHIPPED = {**SPAN, **FORMAT, "period": "hour, day, month or year; day is the default"}


async def get_trace(request: web.Request) -> web.Response:
    epc = epc_of(request)
    limit = parameter(request, "limit", parse_count, _STEPS)
    trace_reply = await TraceReply.begin(request)
    steps = await trace_reply.tracer.trace(epc, *span(request))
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
    epc = epc_of(request)
    at = parameter(request, "at", parse_time, None)
    trace_reply = await TraceReply.begin(request)
    return trace_reply.reply(await trace_reply.tracer.contents(epc, nanoseconds(at) if at else Nanos(LATEST - 1)))


async def get_lineage(request: web.Request) -> web.Response:
    epc, trace_reply, body = epc_of(request), await TraceReply.begin(request), {}
    for side, link in (("inputs", "usedIn"), ("outputs", "madeFrom")):
        lineage, root = Lineage(trace_reply.tracer), trace_reply.tracer.history.identity(epc)
        await (lineage.forward([root]) if side == "outputs" else lineage.backward(root))
        body[side] = [
            {"epc": trace_reply.formatted([name])[0], "depth": each.depth, link: trace_reply.formatted(each.links)}
            for name, each in lineage.found.items()
            if each.depth
        ]
    return trace_reply.reply({"epc": epc, **body})


async def get_recall(request: web.Request) -> web.Response:
    epc, trace_reply = epc_of(request), await TraceReply.begin(request)
    rows = await recall(trace_reply.tracer, epc)
    for row in rows:
        row.disposition = row.disposition and DISPOSITION.word(row.disposition)
    return trace_reply.reply(
        {"epc": epc, "objects": msgspec.to_builtins(rows)}, "objects", Affected.__struct_encode_fields__
    )


def _by_read_point(request: web.Request) -> bool:
    return parameter(request, "by", one_of("bizLocation", "readPoint"), "") == "readPoint"


async def get_visits(request: web.Request) -> web.Response:
    epc, trace_reply = epc_of(request), await TraceReply.begin(request)
    return trace_reply.reply(
        {"epc": epc, "visits": await visits.visits(trace_reply.tracer, epc, _by_read_point(request))}
    )


def _events_asked(request: web.Request, own: dict[str, str]) -> EventQuery:
    times = where(GE_eventTime=parameter(request, "from", str, ""), LT_eventTime=parameter(request, "to", str, ""))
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


async def get_dwell(request: web.Request) -> web.Response:
    start, end = span(request)
    by_read_point = _by_read_point(request)
    trace_reply = await TraceReply.begin(request)
    is_object, is_place = (parameter(request, name, matcher, None) for name in ("epc", "location"))
    place = where(**{"EQ_readPoint" if by_read_point else "EQ_bizLocation": parameter(request, "location", str, "")})
    query = _events_asked(request, _DWELL).narrowed(place)
    kind = Kind.BY_READ_POINT if by_read_point else Kind.BY_LOCATION
    stored = await _summarised(trace_reply, kind, query, _DWELL.keys() - {"epc"})
    stays: Iterable[tuple[tuple[str, int, float | None], int]]
    if stored is None:
        records = await trace_reply.source.matching(query)
        stays = (await visits.stays_in(trace_reply.tracer, records, is_object or bool, by_read_point)).items()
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
        parameters={**SPAN, "limit": "Most steps"},
    ),
    Route(
        "GET", f"{_EPC}/contents", get_contents, "What a container held", parameters={"at": "When; the default is now"}
    ),
    Route("GET", f"{_EPC}/lineage", get_lineage, "What an object or lot was made from, and into"),
    Route("GET", f"{_EPC}/recall", get_recall, "All that it went into, and where that is", parameters=FORMAT),
    Route("GET", f"{_EPC}/dwell", get_visits, "How long an object stayed at each location", parameters=_BY),
    Route(
        "GET", "/dwell", get_dwell, "Percentiles of dwell time for each location", parameters=_DWELL, takes_query=True
    ),
    Route(
        "GET", "/shipped", get_shipped, "Quantity shipped by product and period", parameters=_SHIPPED, takes_query=True
    ),
    keeps_bound=True,
)
