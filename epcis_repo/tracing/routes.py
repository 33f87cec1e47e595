"""The routes that follow one object or lot."""

from typing import Literal, NotRequired, TypedDict

import msgspec
from aiohttp import web

from epcis_repo.formats.jsonld.documents import JsonEventList
from epcis_repo.history.records import IMPLIED
from epcis_repo.history.replay.steps import Step
from epcis_repo.model.access import Right
from epcis_repo.model.query.values import parse_count, parse_typed_time
from epcis_repo.model.replies import AboutGoods, EventJson, WithContext
from epcis_repo.model.times import Nanos, nanoseconds
from epcis_repo.tracing.contents import NOW, ContentsReply, contents_of
from epcis_repo.tracing.lineage import LINKS_SHOWN, Lineage
from epcis_repo.tracing.replies import TraceReply
from epcis_repo.tracing.search_routes import goods_of
from epcis_repo.tracing.visits import VisitRow, visits_of
from epcis_repo.web.helpers import one_of, parameter, span
from epcis_repo.web.routing import SPAN, Route, needing

_STEPS = 10_000
BY = {"by": "What counts as a location: bizLocation, which is the default, or readPoint"}
AT = {"at": "When; the default is now"}


class TraceStep(TypedDict):
    """An event, and the containers through which it concerns the object."""

    event: EventJson
    via: list[str]


class StepsReply(AboutGoods, WithContext):
    """A trace."""

    steps: list[TraceStep]


class RelativeRow(TypedDict):
    """An input, with what it was `usedIn`, or an output, with what it was `madeFrom`."""

    epc: str
    depth: int
    usedIn: NotRequired[list[str]]
    madeFrom: NotRequired[list[str]]
    member: NotRequired[bool]


class LineageReply(AboutGoods):
    """What goods were made from, and into."""

    lot: str | None
    inputs: list[RelativeRow]
    outputs: list[RelativeRow]


class VisitsReply(AboutGoods):
    """An object's visits."""

    visits: list[VisitRow]


def is_by_read_point(request: web.Request) -> bool:
    return parameter(request, "by", one_of("bizLocation", "readPoint"), "") == "readPoint"


def time_asked(request: web.Request) -> Nanos:
    at = parameter(request, "at", parse_typed_time, None)
    return nanoseconds(at) if at else NOW


async def _begin(request: web.Request) -> tuple[str, str, TraceReply]:
    """The goods as they were asked for, their identity, and the reply."""
    epc, trace_reply = await goods_of(request), await TraceReply.begin(request)
    return epc, trace_reply.history.name(epc), trace_reply


async def get_trace(request: web.Request) -> web.Response:
    start, end = span(request)
    limit = parameter(request, "limit", parse_count, _STEPS)
    epc, name, trace_reply = await _begin(request)
    await trace_reply.evidence.follow([name], (start, end))
    writer = JsonEventList(trace_reply.output_format)

    def written() -> tuple[int, list[TraceStep]]:
        steps = [each for each in trace_reply.history.trace(name, start, end) if each.record.origin != IMPLIED]
        return len(steps), list(map(as_json, steps[:limit]))

    def as_json(step: Step) -> TraceStep:
        return {"event": msgspec.Raw(writer.event(step.record.event)), "via": trace_reply.formatted(step.via)}

    count, steps = await trace_reply.evidence.think(written)
    await trace_reply.check_known(epc, bool(count))
    trace_reply.begins_with_the_making_of([name])
    if count > limit:
        trace_reply.gaps.append(f"Only the first {limit:,} of {count:,} steps are given.")
    body: StepsReply = {**trace_reply.about(epc), "@context": writer.context, "steps": steps}
    return await trace_reply.reply(body)


async def get_contents(request: web.Request) -> web.Response:
    time = time_asked(request)
    epc, name, trace_reply = await _begin(request)
    contents = await contents_of(trace_reply.evidence, name, time)
    await trace_reply.check_known(epc, bool(contents["children"]))
    trace_reply.begins_with_the_making_of([name])
    body: ContentsReply = {**trace_reply.about(epc), **contents}
    return await trace_reply.reply(body)


async def get_lineage(request: web.Request) -> web.Response:
    epc, name, trace_reply = await _begin(request)
    backward, forward = Lineage(trace_reply.evidence), Lineage(trace_reply.evidence)
    await backward.backward(name)
    await forward.forward([name])

    def rows(lineage: Lineage, link: Literal["usedIn", "madeFrom"]) -> list[RelativeRow]:
        links = {each.links: trace_reply.formatted(each.links[:LINKS_SHOWN]) for each in set(lineage.found.values())}
        if any(len(each) > LINKS_SHOWN for each in links):
            trace_reply.warnings.append(f"Every relative is listed, but `{link}` names only {LINKS_SHOWN} for each.")
        found = []
        for relative, each in lineage.found.items():
            if each.depth:
                row = RelativeRow(epc=trace_reply.formatted([relative])[0], depth=each.depth)
                row[link] = links[each.links]
                if each.is_member:
                    row["member"] = True
                found.append(row)
        return found

    inputs, outputs = await trace_reply.evidence.think(lambda: (rows(backward, "usedIn"), rows(forward, "madeFrom")))
    lot = trace_reply.history.labels([name])[0].lot if name not in trace_reply.history.classes else None
    await trace_reply.check_known(epc, bool(inputs or outputs))
    shown_lot = lot and trace_reply.formatted([lot])[0]
    return await trace_reply.reply(
        LineageReply(**trace_reply.about(epc), lot=shown_lot, inputs=inputs, outputs=outputs)
    )


async def get_visits(request: web.Request) -> web.Response:
    by_read_point = is_by_read_point(request)
    epc, name, trace_reply = await _begin(request)
    visits = await visits_of(trace_reply.evidence, name, by_read_point)
    await trace_reply.check_known(epc, bool(visits))
    trace_reply.begins_with_the_making_of([name])
    return await trace_reply.reply(VisitsReply(**trace_reply.about(epc), visits=visits))


_EPC = "/epcs/{epc}"
_TRACE = {**SPAN, "limit": "Most steps"}
ROUTES = needing(
    Right.QUERY,
    Route("GET", f"{_EPC}/trace", get_trace, "An object's events, with its containers'", StepsReply, parameters=_TRACE),
    Route("GET", f"{_EPC}/contents", get_contents, "What a container held", ContentsReply, parameters=AT),
    Route("GET", f"{_EPC}/lineage", get_lineage, "What an object or lot was made from, and into", LineageReply),
    Route("GET", f"{_EPC}/dwell", get_visits, "How long an object stayed at each location", VisitsReply, parameters=BY),
    keeps_bound=True,
)
