"""The routes for readings."""

import math
import re
from dataclasses import replace
from datetime import datetime
from typing import Any

from aiohttp import web
from msgspec import to_builtins

from epcis_repo.model.access import Right
from epcis_repo.model.errors import QueryParameterError, QueryTooLargeError
from epcis_repo.model.periods import Resolution
from epcis_repo.model.preprocessing import Rule
from epcis_repo.model.query.values import parse_amount, parse_flag
from epcis_repo.model.readings import Sample, Subject, type_name
from epcis_repo.model.times import datetime_from_millis, format_utc, to_millis
from epcis_repo.sensors.breaches import Breaches
from epcis_repo.sensors.excursions import described, find_excursions, find_hidden
from epcis_repo.sensors.service import RESOLUTIONS, Sensors, SeriesQuery
from epcis_repo.tracing.replies import view_for
from epcis_repo.tracing.search import GOODS
from epcis_repo.tracing.search_routes import named_by
from epcis_repo.tracing.tracer import Tracer
from epcis_repo.web.bodies import json_body
from epcis_repo.web.helpers import (
    WATERMARK,
    json_reply,
    listing_reply,
    one_of,
    page_size,
    page_start,
    parameter,
    services,
    span,
    table_reply,
    wants_csv,
)
from epcis_repo.web.routing import FORMAT, PAGING, SPAN, Route, needing

MAX_READINGS = 100_000
_SUBJECTS = {"readPoint": "The series' read point", "deviceID": "Or its device", "epc": "Or its object"}
_TYPE = {"type": "A sensor type of EPCIS 2.0, or an extension as namespace#name"}
_SERIES_QUERY = {
    **_SUBJECTS,
    **_TYPE,
    **SPAN,
    **FORMAT,
    "uom": "The unit to convert to",
    "component": "Only this component",
}
_CONTAINERS = {"containers": "With epc: whether to include the readings of its containers"}
_READING = ("time", "value", "uom", "component", "deviceID", "state", "min", "max", "end")
_EXCURSION = (
    *("start", "end", "recovered", "seconds", "peak", "beyond", "readings", "uom", "component", "deviceID", "hidden"),
)
_BREACH = ("readPoint", "deviceID", "start", "end", "peak", "beyond", "uom", "warning")
_HIDDEN = "Preprocessing has dropped or changed {:,} readings that were outside, the first at {}. `hidden` lists them."
_POINT = (
    "start",
    "samples",
    "sum",
    "sum2",
    "min",
    "max",
    "mean",
    "deviation",
    "uom",
    "component",
    "filled",
    "dropped",
    "occurrences",
)


def _sensors(request: web.Request) -> Sensors:
    core = services(request)
    return Sensors(core.repository, core.settings.expiry, core.settings.max_read_events, core.caller.bound)


async def _subjects(request: web.Request) -> list[Subject]:
    names = {
        "readPoint": await named_by(request, "readPoint", ["readPoint"]),
        "deviceID": parameter(request, "deviceID", str, ""),
        "epc": await named_by(request, "epc", GOODS),
    }
    return [Subject(kind, name) for kind, name in names.items() if name]


async def _series_query(request: web.Request) -> SeriesQuery:
    subjects = await _subjects(request)
    kind = parameter(request, "type", type_name, "")
    if len(subjects) != 1 or not kind:
        raise QueryParameterError(
            "Give a type, and one of readPoint, deviceID and epc. /sensors/series lists what exists."
        )
    return _asked_of(request, subjects[0], kind)


def _asked_of(request: web.Request, subject: Subject, kind: str) -> SeriesQuery:
    start, end = span(request)
    uom, component = (parameter(request, name, str, None) for name in ("uom", "component"))
    return SeriesQuery(subject, kind, to_millis(start), to_millis(end), uom, component)


async def _tracer(request: web.Request) -> Tracer | None:
    return Tracer(await view_for(request)) if parameter(request, "containers", parse_flag, False) else None


def _reply(
    request: web.Request,
    series_query: SeriesQuery,
    tracer: Tracer | None,
    through: datetime,
    columns: tuple[str, ...],
    **body: Any,
) -> web.Response:
    """The last of `body` is its rows."""
    remarks: dict[str, Any] = tracer.remarks if tracer else {"truncated": False, "warnings": []}
    remarks["warnings"] += sorted(series_query.warnings)
    whole = {"through": format_utc(through), "type": series_query.type, **body, **remarks}
    return table_reply(request, whole, list(body)[-1], columns, {WATERMARK: format_utc(through)})


async def get_rollups(request: web.Request) -> web.Response:
    series_query, tracer = await _series_query(request), await _tracer(request)
    resolution = Resolution(parameter(request, "resolution", one_of(*(each.value for each in RESOLUTIONS)), "hour"))
    points, through = await _sensors(request).rollups(series_query, resolution, tracer)
    await _sensors(request).warn_of_gaps(series_query)
    return _reply(request, series_query, tracer, through, _POINT, resolution=resolution.value, points=points)


async def get_readings(request: web.Request) -> web.Response:
    sensors = _sensors(request)
    series_query = await _series_query(request)
    tracer = await _tracer(request)
    state, through = await sensors.read_state()
    samples = await sensors.samples(state, series_query, tracer)
    if len(samples) > MAX_READINGS:
        raise QueryTooLargeError(
            f"That is more than {MAX_READINGS:,} readings. Ask for /sensors/rollups, or a shorter time."
        )
    return _reply(request, series_query, tracer, through, _READING, readings=list(map(_as_json, samples)))


def _as_json(sample: Sample) -> dict[str, Any]:
    cells = (
        format_utc(datetime_from_millis(sample.time)),
        sample.value,
        sample.uom,
        sample.component,
        sample.device,
        sample.state,
    )
    row = {name: cell for name, cell in zip(_READING, cells, strict=False) if cell != ""}
    if sample.end:
        row["end"] = format_utc(datetime_from_millis(sample.end))
    return row | ({"min": min(sample.extremes), "max": max(sample.extremes)} if sample.extremes else {})


def _bounds(request: web.Request) -> tuple[float, float]:
    least = parameter(request, "min", parse_amount, -math.inf)
    most = parameter(request, "max", parse_amount, math.inf)
    if least > most or (least, most) == (-math.inf, math.inf):
        raise QueryParameterError("Give min or max, or both with min the lower.")
    return least, most


async def get_breaches(request: web.Request) -> web.Response:
    if not (kind := parameter(request, "type", type_name, "")):
        raise QueryParameterError("Give a type. /sensors/series lists what exists.")
    asked = _asked_of(request, Subject("", ""), kind)
    breaches = Breaches(_sensors(request), asked, *_bounds(request))
    found, through = await breaches.find()
    rows, warnings = to_builtins(found), sorted(asked.warnings)
    if wants_csv(request):  # a file with only its headings would look like an all-clear
        rows += [{"warning": each} for each in warnings]
    body = {"through": format_utc(through), "type": kind, "judged": breaches.judged, "breaches": rows}
    body |= {"truncated": bool(warnings), "warnings": warnings}
    headers = {WATERMARK: format_utc(through), "EPCIS-Truncated": str(bool(warnings)).lower()}
    return table_reply(request, body, "breaches", _BREACH, headers)


async def get_excursions(request: web.Request) -> web.Response:
    sensors, series_query = _sensors(request), await _series_query(request)
    least, most = _bounds(request)
    state, through = await sensors.read_state()
    source = await view_for(request)
    tracer = Tracer(source)
    samples = await sensors.samples(state, replace(series_query, has_bounds=True), tracer)
    if not samples:  # which must not pass for goods that stayed cold
        series_query.warnings.add("There are no readings of this type to judge. /sensors/series lists what exists.")
    found, hidden = find_excursions(samples, least, most), find_hidden(samples, least, most)
    records = await source.by_stored_ids([key for each in found + hidden for key in each.events])
    rows = await described(found + hidden, records, tracer)
    rows, hidden_rows = rows[: len(found)], [row | {"hidden": True} for row in rows[len(found) :]]
    if hidden:
        series_query.warnings.add(_HIDDEN.format(sum(each.readings for each in hidden), hidden_rows[0]["start"]))
    shown = rows + hidden_rows if wants_csv(request) else rows
    return _reply(request, series_query, tracer, through, _EXCURSION, hidden=hidden_rows, excursions=shown)


async def get_series(request: web.Request) -> web.Response:
    subject = next(iter(await _subjects(request)), None)
    kind = parameter(request, "type", type_name, None)
    after = page_start(request)
    if not re.fullmatch("([0-9a-f]{32})?", after):
        raise QueryParameterError("nextPageToken is damaged. Follow the Link header as it is given.")
    listing = await _sensors(request).series(subject, kind, page_size(request), after)
    return listing_reply(
        request, listing, {"series": listing.members}, "series", ("readPoint", "deviceID", "type", "first", "last")
    )


async def get_preprocessing(request: web.Request) -> web.Response:
    return json_reply(await _sensors(request).rules())


async def put_preprocessing(request: web.Request) -> web.Response:
    await _sensors(request).rebuild(await json_body(request, dict[str, Rule]))
    return await get_preprocessing(request)


async def post_rebuild(request: web.Request) -> web.Response:
    await _sensors(request).rebuild(forget_pruned=parameter(request, "forgetPruned", parse_flag, False))
    return web.Response(status=204)


_SERIES = {"readPoint": "Only this read point's", "deviceID": "Only this device's", **_TYPE, **PAGING, **FORMAT}
_ROLLUPS = {**_SERIES_QUERY, **_CONTAINERS, "resolution": "second, minute, hour, day or month"}
_BOUNDS = {**_SERIES_QUERY, "min": "The lowest allowed", "max": "The highest allowed"}
_BREACHES = {name: meaning for name, meaning in _BOUNDS.items() if name not in _SUBJECTS}
ROUTES = [
    Route(
        "GET",
        "/sensors/breaches",
        get_breaches,
        "Every read point and device whose readings passed a limit",
        "Breaches",
        parameters=_BREACHES,
        right=Right.QUERY,
    ),
    Route(
        "GET",
        "/sensors/series",
        get_series,
        "The series that exist",
        "SeriesList",
        parameters=_SERIES,
        right=Right.QUERY,
    ),
    *needing(
        Right.QUERY,
        Route(
            "GET", "/sensors/rollups", get_rollups, "A series' totals for each period", "Rollups", parameters=_ROLLUPS
        ),
        Route(
            "GET",
            "/sensors/readings",
            get_readings,
            "A series' readings",
            "Readings",
            parameters=_SERIES_QUERY | _CONTAINERS,
        ),
        Route(
            "GET",
            "/sensors/excursions",
            get_excursions,
            "When readings were out of bounds",
            "Excursions",
            parameters=_BOUNDS,
        ),
        Route("GET", "/sensors/preprocessing", get_preprocessing, "The rules, by sensor type", "Rules"),
        keeps_bound=True,
    ),
    Route(
        "PUT", "/sensors/preprocessing", put_preprocessing, "Replaces the rules, and rebuilds", "Rules", body="Rules"
    ),
    Route(
        "POST",
        "/sensors/rebuild",
        post_rebuild,
        "Builds the roll-ups again from the events",
        "",
        (204,),
        parameters={"forgetPruned": "Whether to drop the totals of pruned events"},
    ),
]
