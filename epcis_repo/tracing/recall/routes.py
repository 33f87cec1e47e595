"""The routes that say where goods are now."""

from aiohttp import web
from msgspec import Struct
from msgspec.structs import astuple, replace

from epcis_repo.model.access import Right
from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.events.lots import is_product, product_of
from epcis_repo.model.master_data.naming import Names
from epcis_repo.model.messages import quoted
from epcis_repo.tracing.recall.marks import recalled_products
from epcis_repo.tracing.recall.model import (
    COLUMNS,
    UNKNOWN,
    Affected,
    Located,
    RecallReply,
    Total,
    WhereaboutsReply,
    unknown_row,
)
from epcis_repo.tracing.recall.rows import Rows
from epcis_repo.tracing.recall.search import Recall
from epcis_repo.tracing.recall.subjects import Subjects
from epcis_repo.tracing.recall.totals import totals_of
from epcis_repo.tracing.replies import TraceReply
from epcis_repo.tracing.search import GOODS
from epcis_repo.tracing.search_routes import only_match
from epcis_repo.web.bodies import json_body
from epcis_repo.web.helpers import one_of, parameter, segment, services, wants_csv
from epcis_repo.web.routing import FORMAT, Route, needing

MOST_ASKED = 10_000
_A_PRODUCT = "This is a product. Its lots and serial numbers are not listed here, so ask for its recall."
_ELSEWHERE = "It may instead be at {}."


async def get_recall(request: web.Request) -> web.Response:
    table = parameter(request, "table", one_of("objects", "sites", "recipients"), "objects")
    asked, trace_reply = segment(request, "epc"), await TraceReply.begin(request)
    evidence = trace_reply.evidence
    subjects, recall = Subjects(evidence, trace_reply.source), Recall(evidence)
    found = await subjects.named_by(asked)
    if not found and ":" not in asked and (named := await only_match(request, asked, GOODS)):
        found = await subjects.named_by(named)
        subjects.warnings.append(f"{quoted(asked)} is no lot number here. It was taken for the name of {named}.")
    await recall.run(found)
    await _mark_products(trace_reply, recall)
    totals = await evidence.think(lambda: totals_of(recall.groups))
    names = await _add_names(trace_reply, recall)
    objects = await evidence.think(recall.objects)
    for total in (*totals["sites"], *totals["recipients"]):
        total.name, total.product_name = names.of(total.id), names.of(total.product)
    trace_reply.warnings += subjects.warnings + recall.warnings
    trace_reply.note_known(asked, bool(objects) or trace_reply.source.cut_short)
    if len(found) == 1:
        trace_reply.begins_with_the_making_of(found)
    if not objects and wants_csv(request):
        objects = [unknown_row(asked)]
    is_recalled = await evidence.think(lambda: any(row.recalled for row in objects))
    body: RecallReply = {
        **trace_reply.about(asked),
        "kind": subjects.kind,
        "recalled": is_recalled,
        "objects": objects,
        "balances": recall.balances,
        "sites": totals["sites"],
        "recipients": totals["recipients"],
    }
    return await trace_reply.reply(body, table, COLUMNS if table == "objects" else Total.__struct_encode_fields__)


async def _mark_products(trace_reply: TraceReply, recall: Recall) -> None:
    evidence = trace_reply.evidence
    products = await evidence.think(lambda: {each: product_of(each.names[0]) for each in recall.groups if each.names})
    recalled = await recalled_products(evidence, trace_reply.source, set(filter(None, products.values())))
    for group in (each for each in products if products[each] in recalled) if recalled else ():
        for row in group.rows:
            row.affected.recalled = True


async def _add_names(trace_reply: TraceReply, recall: Recall) -> Names:
    """An object that master data describes gets rows of its own."""
    think, queries = trace_reply.evidence.think, services(trace_reply.request).queries
    groups = await think(lambda: recall.groups)

    def identifiers() -> set[str | None]:
        found = {each.lot for each in groups}
        for row, recipient, *_ in (row for each in groups for row in each.rows):
            found.update((row.product, row.biz_location, row.read_point, row.owner, recipient))
        return found

    def add() -> None:
        for group in groups:
            for row, *_ in group.rows:
                row.name = names.of(row.product)
                row.location_name = names.of(row.biz_location) or names.of(row.read_point)
                row.owner_name, row.recipient_name = names.of(row.owner), names.of(row.recipient)
                row.expiry = row.expiry or (group.lot and names.expiry_of(group.lot))

    described = await queries.described_among(recall.rows_of)
    names = await queries.names([*await think(identifiers), *described])
    await think(add)
    for name in described:
        own = [row._replace(affected=replace(row.affected)) for row in recall.rows_of[name].rows]
        for row, *_ in own:
            row.name = names.own(name) or row.name
        recall.rows_of[name] = Rows([], own, None)
    return names


class Identifiers(Struct, forbid_unknown_fields=True):
    """Goods, as people give them."""

    epcs: list[str]


async def post_whereabouts(request: web.Request) -> web.Response:
    texts = (await json_body(request, Identifiers)).epcs
    if len(texts) > MOST_ASKED:
        raise QueryParameterError(f"That is {len(texts):,} identifiers, and the limit is {MOST_ASKED:,}.")
    trace_reply = await TraceReply.begin(request)
    evidence, recall = trace_reply.evidence, Recall(trace_reply.evidence)
    names, faults = await Subjects(evidence, trace_reply.source).each_named_by(texts)
    await recall.locate(list(dict.fromkeys(name for some in names.values() for name in some)))
    await _mark_products(trace_reply, recall)
    await _add_names(trace_reply, recall)

    def rows() -> list[Located]:
        found = []
        for text in texts:
            some = [row for name in names[text] for row in _likeliest(recall.objects([name]), name in classes)]
            unknown = unknown_row(text, faults.get(text, ""))
            for row in some or [unknown]:
                found.append(Located(*astuple(row), asked=text))  # type: ignore[misc]
                if any(map(is_product, names[text])):
                    found[-1].uncertain = " ".join(filter(None, [row.uncertain if some else "", _A_PRODUCT]))
        return found

    classes = trace_reply.history.classes
    objects = await evidence.think(rows)
    unknown = sum(row.state == UNKNOWN for row in objects)
    if unknown:
        trace_reply.warnings.append(f"Nothing is known of {unknown:,} of these. That is not an all-clear.")
    trace_reply.warnings += recall.warnings
    trace_reply.begins_with_the_making_of(recall.rows_of)
    body = WhereaboutsReply(**trace_reply.remarks, objects=objects)
    return await trace_reply.reply(body, "objects", Located.__struct_encode_fields__)


def _likeliest(rows: list[Affected], is_class: bool) -> list[Affected]:
    """An object has one row here, which names the other places where it may be."""
    if is_class or len(rows) < 2:
        return rows
    first, *others = rows
    for other in others:
        first.doubt(_ELSEWHERE.format(other.biz_location or other.recipient or other.read_point or "another place"))
        first.doubt(other.uncertain)
    return [first]


_RECALL = {**FORMAT, "table": "With csv: objects, which is the default, sites or recipients"}
ROUTES = needing(
    Right.QUERY,
    Route(
        "GET",
        "/epcs/{epc}/recall",
        get_recall,
        "Where it is, and all that was made from it",
        RecallReply,
        parameters=_RECALL,
    ),
    Route(
        "POST",
        "/whereabouts",
        post_whereabouts,
        "Where each of these is",
        WhereaboutsReply,
        body=Identifiers,
        parameters=FORMAT,
    ),
    keeps_bound=True,
)
