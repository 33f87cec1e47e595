"""The readings and positions of a stored event. It reads the document itself, since roll-ups read them all."""

from functools import lru_cache
from typing import Any

from epcis_repo.model.events.alarms import ALERTING
from epcis_repo.model.events.cbv import ALERT, COMPONENT
from epcis_repo.model.limits import LARGEST_READING
from epcis_repo.model.readings import type_name
from epcis_repo.model.sensors.device_alarms import ALERTS_TYPE, Alert
from epcis_repo.model.times import Millis, milliseconds, to_millis
from epcis_repo.sensors.store.fixes import Fix, Fixes, Origin
from epcis_repo.store.connection import Document
from epcis_repo.store.events.ids import time_of_id

_LONGEST_TEXT = 100  # a longer one is no sensor's state
_ONLY_COORDINATES = ("latitude", "lat", "longitude", "lon", "lng")  # a number in such a field is no reading

# Its time, type, values, uom, component, device, extremes, and the end of the period that it sums up.
# The values are all numbers, or one text, or none.
RawReadings = tuple[Millis, str, list[Any], str, str, str, tuple[float, ...], Millis | None]


def time_of(document: Document) -> Millis:
    return to_millis(time_of_id(document["_id"]))


def observations(document: Document) -> tuple[list[RawReadings], list[Fix]]:
    if document.get("bizStep") == ALERTING:
        return [], []
    time = time_of(document)
    readings: list[RawReadings] = []
    fixes = Fixes(document.get("readPoint") or document.get("bizLocation") or "site")
    if "extensions" in document:
        _read_extensions(document["extensions"], time, readings)
        fixes.read_fields(document["extensions"], Origin(time))
    for element in document.get("sensorElementList", ()):
        _read_element(element, time, readings, fixes)
    for name in ("readPoint", "bizLocation"):
        if not fixes.found and document.get(name, "").startswith("geo:"):
            fixes.read_geo_uri(document[name], Origin(time))
    return readings, fixes.found


def _read_extensions(fields: list[Document], time: Millis, readings: list[RawReadings]) -> None:
    for top in fields:
        for field in top.get("inner") or (top,):
            values = field.get("values")
            if not values or "complex" in field:
                continue
            name, is_coordinate = _type_of(field["fieldName"])
            if not name or (is_coordinate and type(values[0]) in (int, float)):
                continue
            values = _usable(values, field)
            if values is not None:
                readings.append((time, name, values, _unit(field) if "attributes" in field else "", "", "", (), None))


@lru_cache(maxsize=10_000)
def _type_of(field_name: str) -> tuple[str, bool]:
    """The field's sensor type, if it has a namespace, and whether it is only a coordinate."""
    kind = "" if field_name.startswith("#") else type_name(field_name)
    return kind, field_name.rpartition("#")[2].lower() in _ONLY_COORDINATES


def _usable(values: list[Any], field: Document) -> list[Any] | None:
    kind = type(values[0])
    if kind is float or kind is int:
        return values if min(values) > -LARGEST_READING and max(values) < LARGEST_READING else []
    if kind is bool:
        return [str(values[0]).lower()]
    return values if kind is str and 0 < len(values[0]) <= _LONGEST_TEXT else None


def _unit(field: Document) -> str:
    return next((each["value"].strip() for each in field["attributes"] if each["name"] in ("uom", "unit")), "")


def _read_element(element: Document, event_time: Millis, readings: list[RawReadings], fixes: Fixes) -> None:
    metadata = element.get("sensorMetadata", {})
    for part in (element, metadata):
        if "extensions" in part:
            time = milliseconds(metadata["time"]) if "time" in metadata else event_time
            fixes.read_fields(part["extensions"], Origin(time, metadata.get("deviceID", "")))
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
        origin = Origin(time, device, report.get("coordinateReferenceSystem", ""))
        fixes.read_report(report, component, numbers.get("value"), origin)
        fixes.read_fields(report.get("extensions", ()), origin)
        if "value" in numbers:
            values = [numbers.pop("value")]
        else:
            text = report.get("stringValue", report.get("booleanValue"))
            values = [] if text is None else _usable([text], report) or []
        about = component or report.get("chemicalSubstance") or report.get("microorganism", "")
        kind, period = type_name(report.get("type", "")), _period_of(metadata, time)
        if report.get("exception") and report.get("booleanValue") is not False:  # false says that it is not raised
            start, end = period if period and not moment else (time, None)
            alert = Alert(ALERT.word(report["exception"]), kind, about)
            readings.append((start, ALERTS_TYPE, [1], "", alert.label, device, (), end))
        if kind and kind != ALERTS_TYPE:
            sensor, extremes = (report.get("uom", ""), about, device), tuple(numbers.values())
            if period and (extremes or not moment):
                if values and moment:  # the value has a time of its own
                    readings.append((time, kind, values, *sensor, (), None))
                readings.append((period[0], kind, [] if moment else values, *sensor, extremes, period[1]))
            else:
                readings.append((time, kind, values, *sensor, extremes, None))


def _period_of(metadata: Document, reported: Millis) -> tuple[Millis, Millis] | None:
    """One with no end lasts until it is reported."""
    start, end = metadata.get("startTime"), metadata.get("endTime")
    if not (start or end):
        return None
    last = milliseconds(end) if end else reported
    first = milliseconds(start) if start else last
    return min(first, last), max(first, last)
