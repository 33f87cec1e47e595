"""The routes that add up many goods: dwell times, shipped quantities and stock."""

from collections.abc import Callable, Collection, Iterable
from decimal import Decimal

from aiohttp import web

from epcis_repo.concurrency import in_thread
from epcis_repo.model.access import Right
from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.events.dealings import gln_of
from epcis_repo.model.events.lots import as_serial_number
from epcis_repo.model.identifiers.as_typed import identifiers_in
from epcis_repo.model.identifiers.epc_patterns import matcher
from epcis_repo.model.master_data.elements import PLACE_VOCABULARIES, MasterDataQuery
from epcis_repo.model.messages import quoted
from epcis_repo.model.periods import Resolution
from epcis_repo.model.query.event_query import EVERYTHING, EventQuery, where
from epcis_repo.model.query.parameters import ABOUT
from epcis_repo.model.query.values import parse_typed_time
from epcis_repo.model.replies import Remarks
from epcis_repo.tracing import shipments, stock, visits
from epcis_repo.tracing.about import About
from epcis_repo.tracing.replies import TraceReply
from epcis_repo.tracing.routes import AT, BY, is_by_read_point, time_asked
from epcis_repo.tracing.search import GOODS, Search
from epcis_repo.tracing.search_routes import PLACES, named_by, only_match
from epcis_repo.tracing.summaries import segments
from epcis_repo.tracing.summaries.model import SummaryKind
from epcis_repo.tracing.summaries.reading import SummaryReader
from epcis_repo.web.helpers import goods_asked_about, one_of, parameter, segment, services, span
from epcis_repo.web.routes.events import query_of
from epcis_repo.web.routing import FORMAT, SPAN, Route, needing

_DWELL = {**SPAN, **BY, "location": "Only visits to this location", "epc": "Only objects that match this pattern"}
_SHIPPED = {**SPAN, **FORMAT, "period": "hour, day, month or year; day is the default"}


class DwellReply(Remarks):
    """Dwell times."""

    locations: list[visits.DwellRow]


class ShippedReply(Remarks):
    """Quantities shipped."""

    period: str
    shipped: list[shipments.ShippedRow]


class StockReply(Remarks):
    """A site's stock. It is `known` if any event names the site."""

    bizLocation: str
    known: bool
    stock: list[stock.StockRow]


def _times_asked(request: web.Request) -> EventQuery:
    start, end = (parameter(request, name, lambda text: parse_typed_time(text).text, "") for name in SPAN)
    return where(GE_eventTime=start, LT_eventTime=end)


def _summaries(trace_reply: TraceReply, allowed: Collection[str]) -> SummaryReader | None:
    """The summaries are of all events, so they cannot answer with any other parameter, or within a bound."""
    request, core = trace_reply.request, services(trace_reply.request)
    if core.caller.is_bounded or any(name not in allowed for name in request.query):
        return None
    return SummaryReader(core.repository, trace_reply, core.settings.max_read_events)


async def _about(trace_reply: TraceReply, query: EventQuery) -> tuple[EventQuery, Callable[[str], bool]]:
    """The events in which the goods that it is `about` took part, and the test for those goods among others."""
    about = About(trace_reply.evidence, goods_asked_about(trace_reply.request))
    widened = await about.widened(query)
    if about.has_a_product:  # any container may hold some
        widened = EventQuery(tuple(each for each in query.conditions if each.parameter is not ABOUT))
    return widened, about.includes()


def _goods_matcher(value: str) -> Callable[[str], bool]:
    """A product's pattern takes in its lots."""
    matches = matcher(value)
    return lambda name: matches(name) or matches(as_serial_number(name))


async def get_dwell(request: web.Request) -> web.Response:
    start, end = span(request)
    by_read_point = is_by_read_point(request)
    trace_reply = await TraceReply.begin(request)
    goods, location = await named_by(request, "epc", GOODS), await named_by(request, "location", PLACES)
    is_object = parameter(request, "epc", lambda _: _goods_matcher(goods), None)
    is_place = parameter(request, "location", lambda _: matcher(location), None)
    place = where(**{"EQ_readPoint" if by_read_point else "EQ_bizLocation": location})
    query = EventQuery(query_of(request, _DWELL).conditions).narrowed(_times_asked(request)).narrowed(place)
    kind = SummaryKind.BY_READ_POINT if by_read_point else SummaryKind.BY_LOCATION
    reader = _summaries(trace_reply, _DWELL.keys() - {"epc"})
    stored = await reader.segments(kind, query, start, end) if reader else None
    stays: Iterable[tuple[tuple[str, int, float | None], int]]
    if stored is None:
        query, is_meant = await _about(trace_reply, query)
        records, written = await trace_reply.source.matching(query), trace_reply.history.written

        def is_wanted(name: str) -> bool:
            return is_meant(name) and (is_object is None or is_object(written[name]))

        stays = (await visits.stays_from_events(trace_reply.evidence, records, is_wanted, by_read_point)).items()
    else:
        stays = segments.stays_in(stored)

    def rows() -> list[visits.DwellRow]:
        durations = visits.durations_of(stays, start, end)
        return visits.dwell_times({name: each for name, each in durations.items() if not is_place or is_place(name)})

    locations = await in_thread(rows)
    return await trace_reply.reply(DwellReply(**trace_reply.remarks, locations=locations))


async def get_shipped(request: web.Request) -> web.Response:
    start, end = span(request)
    period = parameter(request, "period", one_of("hour", "day", "month", "year"), "day")
    trace_reply = await TraceReply.begin(request)
    step = where(EQ_bizStep="" if "EQ_bizStep" in request.query else "shipping")
    chosen, times = EventQuery(query_of(request, _SHIPPED).conditions).narrowed(step), _times_asked(request)
    reader = _summaries(trace_reply, _SHIPPED)
    stored = await reader.segments(SummaryKind.SHIPPED, chosen.narrowed(times), start, end) if reader else None
    if stored is None:
        chosen, is_meant = await _about(trace_reply, chosen)
        found = await shipments.shipments_from_events(trace_reply.evidence, trace_reply.source, chosen, times, is_meant)
    else:
        found = await in_thread(lambda: segments.shipments_in(stored, start, end))
    rows, warnings = await in_thread(lambda: shipments.totals_of(found, Resolution(period)))
    trace_reply.warnings += warnings
    body = ShippedReply(**trace_reply.remarks, period=period, shipped=rows)
    return await trace_reply.reply(body, "shipped", tuple(shipments.ShippedRow.__annotations__))


async def _site_asked(request: web.Request) -> str:
    text = segment(request, "bizLocation").strip()
    if len(text) == 13 and text.isascii() and text.isdigit():
        text = f"(414){text}"
    try:
        site = next(iter(identifiers_in(text)), None) or await only_match(request, text, PLACES)
    except ValueError as error:
        raise QueryParameterError(f"{error}.") from None
    named = [] if site else await Search(services(request)).by_name(text)  # such as a region, which no event names
    if len(named) == 1:
        return named[0]
    if not site:
        raise QueryParameterError(f"{quoted(text)} is not a location's identifier, nor a name that is known here.")
    return site


async def _places_under(trace_reply: TraceReply, site: str) -> list[str]:
    """A bounded key cannot read master data."""
    core = services(trace_reply.request)
    if core.caller.is_bounded:
        return [site]
    under = MasterDataQuery(vocabularies=PLACE_VOCABULARIES, ancestors=[site])
    return [site, *(each.id for each in await core.repository.master_data.query(under))]


async def get_stock(request: web.Request) -> web.Response:
    time, site, trace_reply = time_asked(request), await _site_asked(request), await TraceReply.begin(request)
    places, reader = await _places_under(trace_reply, site), _summaries(trace_reply, {*AT, *FORMAT})
    lines: list[tuple[stock.Line, Decimal]] | None = None
    if reader:
        lines = await reader.stock({stock.EVERYWHERE, *map(gln_of, places)}, time)
    if lines is None:
        records = await trace_reply.source.matching(EVERYTHING)
        lines = await stock.stock_from_events(trace_reply.evidence, records, time)
        trace_reply.history.parted_from.clear()  # these are of all sites, and the summaries give none
        trace_reply.history.put_off.clear()
    is_there = stock.is_under(places)
    rows = await in_thread(lambda: stock.rows_of(each for each in lines if is_there(each[0].place)))
    stock.add_names(rows, await services(request).queries.names(stock.lot_in(row) or row.product for row in rows))
    queries = [where(**{field: places}) for field in ("EQ_bizLocation", "EQ_readPoint")]
    is_known = bool(rows) or any([await trace_reply.source.has_more_than(each, 0) for each in queries])
    trace_reply.note_known(site, is_known or (reader is not None and await reader.has_had_stock(gln_of(site))))
    body = StockReply(**trace_reply.remarks, bizLocation=site, known=bool(trace_reply.is_known), stock=rows)
    return await trace_reply.reply(body, "stock", stock.COLUMNS)


ROUTES = needing(
    Right.QUERY,
    Route(
        "GET",
        "/dwell",
        get_dwell,
        "Percentiles of dwell time for each location",
        DwellReply,
        parameters=_DWELL,
        takes_query=True,
    ),
    Route(
        "GET",
        "/shipped",
        get_shipped,
        "Quantity shipped by product and period",
        ShippedReply,
        parameters=_SHIPPED,
        takes_query=True,
    ),
    Route(
        "GET",
        "/bizLocations/{bizLocation}/stock",
        get_stock,
        "What is at a site, by product and lot",
        StockReply,
        parameters=AT | FORMAT,
    ),
    keeps_bound=True,
)
