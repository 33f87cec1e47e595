"""Positions on the globe, read from the ways in which GPS extensions write them."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from msgspec import Struct

EARTH_RADIUS = 6_378_100  # metres, as MongoDB has it
_CORNERS = 16


class Position(Struct, frozen=True, gc=False):
    """A point on the globe, in degrees."""

    latitude: float
    longitude: float

    @property
    def is_possible(self) -> bool:
        return abs(self.latitude) <= 90 and abs(self.longitude) <= 180

    def metres_to(self, other: "Position") -> float:
        north = math.radians(other.latitude - self.latitude)
        east = math.radians(other.longitude - self.longitude)
        width = math.cos(math.radians(self.latitude)) * math.cos(math.radians(other.latitude))
        return (
            2 * EARTH_RADIUS * math.asin(min(math.sqrt(math.sin(north / 2) ** 2 + width * math.sin(east / 2) ** 2), 1))
        )

    def towards(self, bearing: float, metres: float) -> "Position":
        """Where one gets to along a great circle. The bearing is in radians, clockwise from north."""
        start, angle = math.radians(self.latitude), metres / EARTH_RADIUS
        north = math.sin(start) * math.cos(angle) + math.cos(start) * math.sin(angle) * math.cos(bearing)
        ahead = math.cos(start) * math.cos(angle) - math.sin(start) * math.sin(angle) * math.cos(bearing)
        aside = math.sin(angle) * math.sin(bearing)
        longitude = (self.longitude + math.degrees(math.atan2(aside, ahead)) + 180) % 360 - 180
        return Position(math.degrees(math.atan2(north, math.hypot(ahead, aside))), longitude)


class Area(Struct, frozen=True):
    """A circle, or a box with a circle around it."""

    centre: Position
    metres: float
    box: tuple[Position, Position] | None = None

    @classmethod
    def of_box(cls, edges: Sequence[float]) -> "Area":
        """West may be more than east, for a box across the 180th meridian."""
        corners = [Position(edges[n + 1], edges[n]) for n in (0, 2)] if len(edges) == 4 else []
        if not (corners and all(each.is_possible for each in corners) and edges[1] <= edges[3]):
            raise ValueError("it must be west,south,east,north, in degrees")
        west, south, east, north = edges
        width = east - west + (360 if east < west else 0)
        centre = Position((south + north) / 2, (west + width / 2 + 180) % 360 - 180)
        reach = (
            max(centre.metres_to(Position(edge, west)) for edge in (south, north)) if width < 180 else 4 * EARTH_RADIUS
        )
        return cls(centre, reach, (corners[0], corners[1]))

    def outline(self) -> list[Position]:
        """The corners of a polygon that holds its circle, with a little to spare."""
        step = math.tau / _CORNERS
        return [self.centre.towards(corner * step, 1.03 * self.metres + 1) for corner in range(_CORNERS)]

    def holds(self, at: Position) -> bool:
        if self.box is None:
            return self.centre.metres_to(at) <= self.metres
        low, high = self.box
        sides = at.longitude >= low.longitude, at.longitude <= high.longitude
        return low.latitude <= at.latitude <= high.latitude and (all if low.longitude <= high.longitude else any)(sides)


def position_in(properties: Mapping[str, str]) -> Position | None:
    """From master data: attributes named latitude and longitude, or one that is a geo: URI."""
    named = {re.split("[#:/]", name)[-1].lower(): text.strip() for name, text in properties.items()}
    with suppress(KeyError, ValueError):
        if (position := Position(float(named["latitude"]), float(named["longitude"]))).is_possible:
            return position
    uris = (text for text in named.values() if text.startswith("geo:"))
    return next((position for text in uris for position in parse_positions(text, bare_pairs=False)), None)


_DECIMAL = r"\d{1,3}(?:\.\d+)?"
_MINUTE_MARK = r"['\u2032\u2019]"
_SECOND_MARK = r"(?:[\"\u2033\u201d]|'')"
# Degrees, then perhaps minutes, then perhaps seconds.
ANGLE = rf"({_DECIMAL})\s*(?:[°º]\s*(?:({_DECIMAL})\s*{_MINUTE_MARK}\s*(?:({_DECIMAL})\s*{_SECOND_MARK}\s*)?)?)?"
_BETWEEN = r"(?:\s*[,;]\s*|\s+)"
_END = rf"(?:{_BETWEEN}|\Z)"
_WITH_HEMISPHERES = re.compile(rf"{ANGLE}([NS]){_BETWEEN}?{ANGLE}([EW]){_END}", re.ASCII)
_GEO_URI = re.compile(rf"geo:(-?{_DECIMAL}),(-?{_DECIMAL})(?:,-?[\d.]+)?(?:;crs=wgs84)?(?:;u=[\d.]+)?{_END}", re.ASCII)
# A fraction is required, so that a shelf's "3, 14" is not put on the globe.
_BARE_PAIR = re.compile(rf"([+-]?\d{{1,2}}\.\d+)°?{_BETWEEN}([+-]?\d{{1,3}}\.\d+)°?{_END}", re.ASCII)


def parse_positions(text: str, *, bare_pairs: bool) -> list[Position]:
    """All the positions in `text`, or none unless the whole of it is positions that can exist.

    With `bare_pairs`, two decimals with nothing to mark them are a latitude and a longitude.
    """
    positions = []
    start = 0
    while start < len(text):
        if match := _WITH_HEMISPHERES.match(text, start):
            parts = match.groups()
            latitude, longitude = degrees_of(*parts[:4]), degrees_of(*parts[4:])
        elif match := _GEO_URI.match(text, start) or (_BARE_PAIR.match(text, start) if bare_pairs else None):
            latitude, longitude = float(match[1]), float(match[2])
        else:
            return []
        positions.append(Position(latitude, longitude))
        if not positions[-1].is_possible:
            return []
        start = match.end()
    return positions


def degrees_of(degrees: str, minutes: str | None, seconds: str | None, hemisphere: str) -> float:
    minute, second = float(minutes or 0), float(seconds or 0)
    if minute >= 60 or second >= 60:
        return float("inf")
    angle = float(degrees) + minute / 60 + second / 3600
    return -angle if hemisphere in "SW" else angle
