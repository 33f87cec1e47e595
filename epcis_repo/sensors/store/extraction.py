"""The readings and positions of a stored event. It reads the document itself, since roll-ups read them all."""

import re
from typing import Any, NamedTuple

from epcis_repo.model.cbv import COMPONENT
from epcis_repo.model.geo import Position, parse_positions
from epcis_repo.model.limits import LARGEST_READING
from epcis_repo.model.readings import type_name
from epcis_repo.model.times import Millis, milliseconds, to_millis
from epcis_repo.store.connection import Document
from epcis_repo.store.events.extensions import corrected
from epcis_repo.store.events.ids import time_of_id

_LONGEST_TEXT = 100  # a longer one is no sensor's state
_AXES = {"latitude": "latitude", "lat": "latitude", "longitude": "longitude", "lon": "longitude", "lng": "longitude"}
_PLANES = (("x", "y"), ("easting", "northing"), ("longitude", "latitude"))
_WGS84 = re.compile(r"(?:.*[/:](?:4326|4979|CRS84h?))?", re.DOTALL)
_LOCAL_NAMES: dict[str, tuple[str, str | None]] = {}

# Its time, type, values, uom, component, device, extremes, and the end of the period that it sums up.
# The values are all numbers, or one text, or none.
RawReadings = tuple[Millis, str, list[Any], str, str, str, tuple[float, ...], Millis | None]


class Fix(NamedTuple):
    """A position at a time."""

    time: Millis
    x: float  # on the globe, the longitude
    y: float
    space: str = ""  # empty for the globe


def time_of(document: Document) -> Millis:
    return to_millis(time_of_id(document["_id"]))


def observations(document: Document) -> tuple[list[RawReadings], list[Fix]]:
    time = time_of(document)
    readings: list[RawReadings] = []
    fixes: list[Fix] = []
    axes: dict[str, Any] = {}
    for top in document.get("extensions", ()):
        for field in top.get("inner") or (top,):
            if not (values := field.get("values")) or "complex" in field:
                continue
            name, axis = _LOCAL_NAMES.get(field["fieldName"]) or _names_of(field["fieldName"])
            if type(values[0]) is dict:  # release 0.1.0 took some lists of readings for positions
                values = corrected(field)["values"]
            kind = type(values[0])
            if kind is dict:
                fixes += [Fix(time, *point["coordinates"]) for point in values]
            elif axis and kind in (int, float):
                axes[axis] = values[0]
            elif name and (values := _usable(values, field)) is not None:
                readings.append((time, name, values, _unit(field) if "attributes" in field else "", "", "", (), None))
    if len(axes) == 2:
        fixes += _on_the_globe(time, axes["longitude"], axes["latitude"])
    for element in document.get("sensorElementList", ()):
        _read_element(
            element, time, document.get("readPoint") or document.get("bizLocation") or "site", readings, fixes
        )
    for name in ("readPoint", "bizLocation"):
        if not fixes and document.get(name, "").startswith("geo:"):
            fixes = _geo_uri(time, document[name])
    return readings, fixes


def _names_of(field_name: str) -> tuple[str, str | None]:
    """The field's sensor type, if it has a namespace, and the axis of the globe that it is, if any."""
    if len(_LOCAL_NAMES) > 10_000:
        _LOCAL_NAMES.clear()
    names = (
        "" if field_name.startswith("#") else type_name(field_name),
        _AXES.get(field_name.rpartition("#")[2].lower()),
    )
    return _LOCAL_NAMES.setdefault(field_name, names)


def _usable(values: list[Any], field: Document) -> list[Any] | None:
    kind = type(values[0])
    if kind is float or kind is int:
        return values if min(values) > -LARGEST_READING and max(values) < LARGEST_READING else []
    if kind is bool:
        return [str(values[0]).lower()]
    return values if kind is str and 0 < len(values[0]) <= _LONGEST_TEXT else None


def _unit(field: Document) -> str:
    return next((each["value"].strip() for each in field["attributes"] if each["name"] in ("uom", "unit")), "")


def _read_element(
    element: Document, event_time: Millis, site: str, readings: list[RawReadings], fixes: list[Fix]
) -> None:
    metadata = element.get("sensorMetadata", {})
    coordinates = dict[tuple[Millis, str, str], dict[str, float]]()
    for report in element["sensorReport"]:
        moment = report.get("time") or metadata.get("time")
        time = milliseconds(moment) if moment else event_time
        device = report.get("deviceID") or metadata.get("deviceID", "")
        numbers = {
            key: report[key]
            for key in ("value", "minValue", "maxValue", "meanValue")
            if abs(report.get(key, LARGEST_READING) or 0) < LARGEST_READING
        }
        component = COMPONENT.word(report["component"]) if report.get("component") else ""
        if "value" in numbers:
            values = [numbers.pop("value")]
            system = report.get("coordinateReferenceSystem", "")
            coordinates.setdefault((time, device, system), {})[component] = values[0]
        else:
            text = report.get("stringValue", report.get("booleanValue"))
            values = [] if text is None else _usable([text], report) or []
        fixes += _geo_uri(time, report.get("uriValue", ""))
        if report.get("type"):
            about = component or report.get("chemicalSubstance") or report.get("microorganism", "")
            sensor, extremes = (report.get("uom", ""), about, device), tuple(numbers.values())
            kind, period = type_name(report["type"]), _period_of(metadata, time)
            if period and (extremes or not moment):
                if values and moment:  # the value has a time of its own
                    readings.append((time, kind, values, *sensor, (), None))
                readings.append((period[0], kind, [] if moment else values, *sensor, extremes, period[1]))
            else:
                readings.append((time, kind, values, *sensor, extremes, None))
    for (time, _, system), axes in coordinates.items():
        for x, y in [plane for plane in _PLANES if axes.keys() >= set(plane)]:
            on_the_globe = x == "longitude" and _WGS84.fullmatch(system)
            fixes += (
                _on_the_globe(time, axes[x], axes[y]) if on_the_globe else [Fix(time, axes[x], axes[y], system or site)]
            )


def _period_of(metadata: Document, reported: Millis) -> tuple[Millis, Millis] | None:
    """One with no end lasts until it is reported."""
    start, end = metadata.get("startTime"), metadata.get("endTime")
    if not (start or end):
        return None
    last = milliseconds(end) if end else reported
    first = milliseconds(start) if start else last
    return min(first, last), max(first, last)


def _on_the_globe(time: Millis, longitude: float, latitude: float) -> list[Fix]:
    return [Fix(time, longitude, latitude)] if Position(latitude, longitude).is_possible else []


def _geo_uri(time: Millis, text: str) -> list[Fix]:
    found = parse_positions(text, bare_pairs=False) if text.startswith("geo:") else ()
    return [Fix(time, each.longitude, each.latitude) for each in found]
