"""The positions in a stored event's extensions and sensor reports."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from epcis_repo.model.events.extension_values import names_a_position
from epcis_repo.model.sensors.coordinates import LATITUDE, LONGITUDE, axes_named, parse_degrees, parse_pair
from epcis_repo.model.sensors.geo import Position, parse_positions
from epcis_repo.model.times import Millis
from epcis_repo.store.connection import Document

_PLANES = (("x", "y"), ("easting", "northing"), (LONGITUDE, LATITUDE))
_PLANE_OF = {axis: plane for plane in _PLANES for axis in plane}
_WGS84 = re.compile(r"(?:.*[/:](?:4326|4979|CRS84h?))?", re.DOTALL)


class Fix(NamedTuple):
    """A position at a time."""

    time: Millis
    x: float  # on the globe, the longitude
    y: float
    space: str = ""  # empty for the globe


class Origin(NamedTuple):
    """Two coordinates make a position only if they agree in all of this."""

    time: Millis
    device: str = ""
    system: str = ""  # the coordinate reference system


class Fixes:
    """Gathers one event's positions. A coordinate waits here for the other of its pair."""

    def __init__(self, site: str) -> None:
        self.found: list[Fix] = []
        self._site = site
        self._waiting: dict[tuple[Origin, str], float] = {}

    def read_fields(self, fields: Sequence[Document], origin: Origin) -> None:
        for top in fields:
            inner = top.get("inner") or (top,)
            for field in inner:
                values = field.get("values")
                if not values or "complex" in field:
                    continue
                if type(values[0]) is dict or _may_hold_a_position(field["fieldName"]):
                    self._read_field(field, _axes_of(field, inner), origin)

    def read_report(self, report: Document, component: str, value: float | None, origin: Origin) -> None:
        kind, text = report.get("type", ""), report.get("stringValue", "")
        self.read_geo_uri(report.get("uriValue", ""), origin)
        axes = axes_named(component) or axes_named(kind)
        if len(axes) == 1 and value is None:
            self._add_coordinate(axes[0], parse_degrees(text, axes[0]), origin)
        elif len(axes) == 1:
            self._add_coordinate(axes[0], value, origin)
        elif component in _PLANE_OF:
            self._add_coordinate(component, value, origin)
        elif text and (axes or _may_hold_a_position(kind)):
            self._read_text(text, axes, origin)

    def read_geo_uri(self, text: str, origin: Origin) -> None:
        if text.startswith("geo:"):
            self._add_positions(parse_positions(text, bare_pairs=False), origin)

    def _read_field(self, field: Document, axes: tuple[str, ...], origin: Origin) -> None:
        values = field["values"]
        text = field.get("text") or values[0]
        is_one_number = len(values) == 1 and type(values[0]) in (int, float)
        if is_one_number and axes:
            # A JSON array is stored as one field for each number.
            lacking = [axis for axis in axes if (origin, axis) not in self._waiting]
            self._add_coordinate((lacking or axes)[0], values[0], origin)
        elif len(axes) == 1 and type(values[0]) in (int, float):
            self._add_coordinate(axes[0], values[0], origin)
        elif len(axes) == 1:
            self._add_coordinate(axes[0], parse_degrees(text, axes[0]), origin)
        elif type(values[0]) is dict and axes != (LONGITUDE, LATITUDE):
            self.found += [Fix(origin.time, *point["coordinates"]) for point in values]
        else:
            self._read_text(text, axes, origin)

    def _read_text(self, text: str, axes: tuple[str, ...], origin: Origin) -> None:
        one = parse_pair(text, axes)
        if one:
            self._add_positions([one], origin)
            return
        track = [parse_pair(part, axes) for part in text.split(";")]
        if None in track:
            self._add_positions(parse_positions(text, bare_pairs=axes != (LONGITUDE, LATITUDE)), origin)
        else:
            self._add_positions(list(filter(None, track)), origin)

    def _add_positions(self, positions: list[Position], origin: Origin) -> None:
        for each in positions:
            self._add_pair(LONGITUDE, each.longitude, each.latitude, origin)

    def _add_coordinate(self, axis: str, value: float | None, origin: Origin) -> None:
        if value is None:
            return
        self._waiting[origin, axis] = value
        x, y = _PLANE_OF[axis]
        if (origin, x) in self._waiting and (origin, y) in self._waiting:
            self._add_pair(x, self._waiting.pop((origin, x)), self._waiting.pop((origin, y)), origin)

    def _add_pair(self, first_axis: str, x: float, y: float, origin: Origin) -> None:
        if first_axis != LONGITUDE or not _WGS84.fullmatch(origin.system):
            self.found.append(Fix(origin.time, x, y, origin.system or self._site))
        elif Position(y, x).is_possible:
            self.found.append(Fix(origin.time, x, y))


@lru_cache(maxsize=10_000)
def _may_hold_a_position(name: str) -> bool:
    return bool(axes_named(name)) or names_a_position(re.split("[#:/]", name)[-1])


def _axes_of(field: Document, relatives: Sequence[Document]) -> tuple[str, ...]:
    """By an attribute such as order="lon,lat", by its name, or by its place in a GeoJSON point."""
    for attribute in field.get("attributes", ()):
        stated = axes_named(attribute["value"][:100].replace("/", ""))
        if len(stated) == 2:
            return stated
    if field["fieldName"].endswith("#coordinates") and len(relatives) <= 4:  # the type, and up to three numbers
        numbers = [each for each in relatives if each["fieldName"] == field["fieldName"]]
        if any(each.get("values") == ["Point"] for each in relatives) and any(field is each for each in numbers[:2]):
            return LONGITUDE, LATITUDE
    return axes_named(field["fieldName"])
