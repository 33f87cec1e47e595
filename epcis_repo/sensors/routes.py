"""The routes for readings."""

import math
import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from aiohttp import web
from msgspec import to_builtins

from epcis_repo.history.evidence import Evidence
from epcis_repo.model.access import Right
from epcis_repo.model.errors import QueryParameterError, QueryTooLargeError
from epcis_repo.model.master_data.elements import Hierarchy
from epcis_repo.model.periods import Resolution
from epcis_repo.model.query.values import parse_amount, parse_flag
from epcis_repo.model.readings import Sample, Subject, type_name
from epcis_repo.model.replies import without_empty
from epcis_repo.model.sensors.preprocessing import Rule
from epcis_repo.model.times import format_millis, format_utc, to_millis
from epcis_repo.sensors.bounds.breaches import Breaches
from epcis_repo.sensors.bounds.excursions import described
from epcis_repo.sensors.bounds.extremes import ExtremesFinder
from epcis_repo.sensors.bounds.judging import Judge
from epcis_repo.sensors.replies import (
    AboutSeries,
    BreachesReply,
    ExcursionRow,
    ExcursionsReply,
    Point,
    ReadingRow,
    ReadingsReply,
    RollupsReply,
    SeriesListReply,
)
from epcis_repo.sensors.series.query import SeriesQuery
from epcis_repo.sensors.series.surroundings import Around
from epcis_repo.sensors.service import RESOLUTIONS, Sensors
from epcis_repo.tracing.exposure import Exposure
from epcis_repo.tracing.replies import view_for
from epcis_repo.tracing.search import GOODS
from epcis_repo.tracing.search_routes import named_by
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
_CONTAINERS = {"containers": "With epc: whether to include the readings of its containers, rooms and attached sensors"}
_READING, _POINT = tuple(ReadingRow.__annotations__), tuple(Point.__annotations__)
_EXCURSION = (*ExcursionRow.__annotations__, "warning")
_BREACH = ("readPoint", "deviceID", "start", "end", "peak", "beyond", "uom", "warning", "alarm")
_NOTHING_TO_JUDGE = "There are no readings of this type to judge. That is not an all-clear."
_HIDDEN = "Preprocessing has dropped or changed {:,} readings that were outside, the first at {}. `hidden` lists them."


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


async def _exposure(request: web.Request) -> Exposure:
    """A bounded key cannot read master data."""
    source, core = await view_for(request), services(request)
    places = Hierarchy() if core.caller.is_bounded else await core.repository.master_data.places()
    return Exposure(Evidence(source), source, places)


async def _exposure_if_asked(request: web.Request) -> Exposure | None:
    return await _exposure(request) if parameter(request, "containers", parse_flag, False) else None


def _remarks(series_query: SeriesQuery, exposure: Exposure | None, through: datetime) -> AboutSeries:
    """What every answer says about itself."""
    return {
        "through": format_utc(through),
        "type": series_query.type,
        "truncated": bool(series_query.gaps or (exposure and exposure.is_incomplete)),
        "warnings": [*(exposure.warnings if exposure else ()), *series_query.warnings],
    }


def _reply(request: web.Request, body: Mapping[str, Any], rows: str, columns: tuple[str, ...]) -> web.Response:
    headers = {WATERMARK: body["through"], "EPCIS-Truncated": str(body["truncated"]).lower()}
    if "known" in body:
        headers["EPCIS-Known"] = str(body["known"]).lower()
    return table_reply(request, body, rows, columns, headers)


async def get_rollups(request: web.Request) -> web.Response:
    series_query, exposure = await _series_query(request), await _exposure_if_asked(request)
    resolution = Resolution(parameter(request, "resolution", one_of(*(each.value for each in RESOLUTIONS)), "hour"))
    points, through = await _sensors(request).rollups(series_query, resolution, exposure)
    body = RollupsReply(**_remarks(series_query, exposure, through), resolution=resolution.value, points=points)
    return _reply(request, body, "points", _POINT)


async def get_readings(request: web.Request) -> web.Response:
    series_query = await _series_query(request)
    reader = await _sensors(request).reader()
    exposure = await _exposure_if_asked(request)
    samples = series_query.in_units(await reader.samples(series_query, exposure))
    if len(samples) > MAX_READINGS:
        raise QueryTooLargeError(
            f"That is more than {MAX_READINGS:,} readings. Ask for /sensors/rollups, or a shorter time."
        )
    reader.warn_if_pruned(series_query)
    await reader.add_warnings(series_query)
    body = ReadingsReply(**_remarks(series_query, exposure, reader.through), readings=list(map(_row_of, samples)))
    return _reply(request, body, "readings", _READING)


def _row_of(sample: Sample) -> ReadingRow:
    row: ReadingRow = {
        "time": format_millis(sample.time),
        "value": sample.value,
        "uom": sample.uom,
        "component": sample.component,
        "deviceID": sample.device,
        "state": sample.state,
    }
    if sample.value == "":
        del row["value"]
    if sample.end:
        row["end"] = format_millis(sample.end)
    if sample.extremes:
        row["min"], row["max"] = min(sample.extremes), max(sample.extremes)
    return without_empty(row, "uom", "component", "deviceID", "state")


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
    least, most = _bounds(request)
    sensors = _sensors(request)
    reader = await sensors.reader()
    breaches = Breaches(reader, ExtremesFinder(reader, sensors.oldest_kept), asked, least, most)
    found = await breaches.find()
    if not breaches.judged:
        asked.gaps.add(_NOTHING_TO_JUDGE)
    await reader.add_warnings(asked)
    remarks = _remarks(asked, None, reader.through)
    body: BreachesReply = {
        **remarks,
        "uom": breaches.asked.uom or None,
        "judged": len(breaches.judged),
        "known": bool(breaches.judged),
        "allClear": not (found or remarks["truncated"]),
        "breaches": found,
    }
    return _reply(request, to_builtins(body), "breaches", _BREACH)


async def get_excursions(request: web.Request) -> web.Response:
    series_query = await _series_query(request)
    least, most = _bounds(request)
    reader = await _sensors(request).reader()
    exposure = await _exposure(request)
    judgement = await Judge(reader, exposure, series_query, least, most).judge()
    records = await exposure.source.by_stored_ids([key for each in judgement.all for key in each.events])
    measured = Around(series_query, exposure, reader.own_samples).measured
    rows = await described(judgement.all, records, exposure, measured)
    shown = rows[: len(judgement.excursions)]
    hidden = [row | {"hidden": True} for row in rows[len(shown) :]]
    if hidden:
        series_query.notes.add(_HIDDEN.format(sum(each.readings for each in judgement.hidden), hidden[0]["start"]))
    is_known = bool(judgement.judged or rows)
    if not is_known:
        series_query.notes.add(_NOTHING_TO_JUDGE)
    reader.warn_if_pruned(series_query)
    await reader.add_warnings(series_query)
    remarks = _remarks(series_query, exposure, reader.through)
    body: ExcursionsReply = {
        **remarks,
        "uom": judgement.uom or None,
        "judged": judgement.judged,
        "known": is_known,
        "allClear": is_known and not (rows or remarks["truncated"] or reader.is_bounded),
        "hidden": hidden,
        "excursions": shown,
    }
    if wants_csv(request):
        body["excursions"] = shown + hidden
    return _reply(request, body, "excursions", _EXCURSION)


async def get_series(request: web.Request) -> web.Response:
    subject = next(iter(await _subjects(request)), None)
    kind = parameter(request, "type", type_name, None)
    after = page_start(request)
    if not re.fullmatch("([0-9a-f]{32})?", after):
        raise QueryParameterError("nextPageToken is damaged. Follow the Link header as it is given.")
    listing = await _sensors(request).series(subject, kind, page_size(request), after)
    return listing_reply(
        request,
        listing,
        SeriesListReply(series=listing.members),
        "series",
        ("readPoint", "deviceID", "type", "first", "last"),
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
_BOUNDS = {
    **_SERIES_QUERY,
    "min": "The lowest allowed",
    "max": "The highest allowed",
    "uom": "The unit of min and max; by default their kind's base unit, such as CEL",
}
_BREACHES = {name: meaning for name, meaning in _BOUNDS.items() if name not in _SUBJECTS}
ROUTES = [
    Route(
        "GET",
        "/sensors/breaches",
        get_breaches,
        "Every read point and device whose readings passed a limit",
        BreachesReply,
        parameters=_BREACHES,
        right=Right.QUERY,
    ),
    Route(
        "GET",
        "/sensors/series",
        get_series,
        "The series that exist",
        SeriesListReply,
        parameters=_SERIES,
        right=Right.QUERY,
    ),
    *needing(
        Right.QUERY,
        Route(
            "GET",
            "/sensors/rollups",
            get_rollups,
            "A series' totals for each period",
            RollupsReply,
            parameters=_ROLLUPS,
        ),
        Route(
            "GET",
            "/sensors/readings",
            get_readings,
            "A series' readings",
            ReadingsReply,
            parameters=_SERIES_QUERY | _CONTAINERS,
        ),
        Route(
            "GET",
            "/sensors/excursions",
            get_excursions,
            "When readings were out of bounds",
            ExcursionsReply,
            parameters=_BOUNDS,
        ),
        Route("GET", "/sensors/preprocessing", get_preprocessing, "The rules, by sensor type", dict[str, Rule]),
        keeps_bound=True,
    ),
    Route(
        "PUT",
        "/sensors/preprocessing",
        put_preprocessing,
        "Replaces the rules, and rebuilds",
        dict[str, Rule],
        body=dict[str, Rule],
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
