"""Positions on the globe, read from the ways in which GPS extensions write them."""

import re

from msgspec import Struct


class Position(Struct, frozen=True, gc=False):
    latitude: float
    longitude: float


_DECIMAL = r"\d{1,3}(?:\.\d+)?"
_MINUTE_MARK = r"['\u2032\u2019]"
_SECOND_MARK = r"(?:[\"\u2033\u201d]|'')"
# Degrees, then perhaps minutes, then perhaps seconds.
_ANGLE = rf"({_DECIMAL})\s*(?:[°º]\s*(?:({_DECIMAL})\s*{_MINUTE_MARK}\s*(?:({_DECIMAL})\s*{_SECOND_MARK}\s*)?)?)?"
_BETWEEN = r"(?:\s*[,;]\s*|\s+)"
_END = rf"(?:{_BETWEEN}|\Z)"
_WITH_HEMISPHERES = re.compile(rf"{_ANGLE}([NS]){_BETWEEN}?{_ANGLE}([EW]){_END}", re.ASCII)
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
            latitude, longitude = _degrees(*parts[:4]), _degrees(*parts[4:])
        elif match := _GEO_URI.match(text, start) or (_BARE_PAIR.match(text, start) if bare_pairs else None):
            latitude, longitude = float(match[1]), float(match[2])
        else:
            return []
        if not (abs(latitude) <= 90 and abs(longitude) <= 180):
            return []
        positions.append(Position(latitude, longitude))
        start = match.end()
    return positions


def _degrees(degrees: str, minutes: str | None, seconds: str | None, hemisphere: str) -> float:
    minute, second = float(minutes or 0), float(seconds or 0)
    if minute >= 60 or second >= 60:
        return float("inf")
    angle = float(degrees) + minute / 60 + second / 3600
    return -angle if hemisphere in "SW" else angle
