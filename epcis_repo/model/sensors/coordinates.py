"""Latitudes and longitudes as senders write them: which name means which axis, and the degrees in a text."""

import re
from functools import lru_cache

from epcis_repo.model.sensors.geo import ANGLE, Position, degrees_of

LATITUDE, LONGITUDE = "latitude", "longitude"
_AXES = dict.fromkeys(("lat", LATITUDE), LATITUDE) | dict.fromkeys(("lon", "long", "lng", LONGITUDE), LONGITUDE)
_HEMISPHERES = {"N": LATITUDE, "S": LATITUDE, "E": LONGITUDE, "W": LONGITUDE}
_AXIS = "latitude|longitude|long|lat|lon|lng"
# Any other word, as in destinationLatitude, may make it the position of something else.
_NEUTRAL = "gps|gnss|geo|position|pos|location|coordinates?|coords?|current|last|decimal|degrees|deg|dd|wgs84|comp"
_NAME = re.compile(rf"(?:{_NEUTRAL})*({_AXIS})({_AXIS})?(?:{_NEUTRAL})*")
_ONE_ANGLE = re.compile(rf"([NSEW+-]?)\s*{ANGLE}([NSEW]?)", re.ASCII)
_LABELLED = re.compile(rf'({_AXIS})"?\s*[:=]?\s*"?([^,;"{{}}]+?)[,;"\s]+({_AXIS})"?\s*[:=]?\s*"?([^;"{{}}]+)', re.I)
_WKT_POINT = re.compile(r"(?:SRID=4326;)?POINT ?Z? ?\( *(\S+) +([^\s)]+)(?: +[^\s)]+)? *\)", re.I)
_LONGEST = 100  # characters of one position


@lru_cache(maxsize=10_000)
def axes_named(name: str) -> tuple[str, ...]:
    """The axes that a field, a type or a component holds, in their order. `ex:lonLat` has both, and most have none."""
    local = re.split("[#:/]", name)[-1]
    match = _NAME.fullmatch(re.sub("[^a-z0-9]", "", local.lower()))
    if match is None:
        return ()
    return tuple(dict.fromkeys(_AXES[word] for word in match.groups() if word))


def parse_degrees(text: str, axis: str) -> float | None:
    """From `-7.1`, `7,1`, `W 7.1` or `7°06'W`. None for other text, and for a hemisphere of the other axis."""
    match = _ONE_ANGLE.fullmatch(text[:_LONGEST].strip().replace(",", "."))
    if match is None:
        return None
    before, degrees, minutes, seconds, after = match.groups()
    if before and after:
        return None
    mark = before or after
    if _HEMISPHERES.get(mark, axis) != axis:
        return None
    size = degrees_of(degrees, minutes, seconds, "N")
    return -size if mark in ("-", "S", "W") else size


def parse_pair(text: str, axes: tuple[str, ...] = ()) -> Position | None:
    """Two coordinates, in the order that the text itself gives, or else in that of `axes`. A height may follow."""
    text = text.strip()
    if len(text) > _LONGEST:
        return None
    point = _WKT_POINT.fullmatch(text)
    if point:
        return _position({LONGITUDE: point[1], LATITUDE: point[2]})
    labelled = _LABELLED.search(text)
    if labelled:
        return _position({_AXES[labelled[1].lower()]: labelled[2], _AXES[labelled[3].lower()]: labelled[4]})
    parts = _parts(text.strip("()[]"))
    if len(parts) not in (2, 3):
        return None
    if axes:
        return _position(dict(zip(axes, parts, strict=False)))
    hemispheres = [_HEMISPHERES.get(letter, "") for letter in re.findall("[NSEW]", text)]
    return _position(dict(zip(hemispheres, parts, strict=False)))


def _parts(text: str) -> list[str]:
    for separator in (";", ", ", "/", ",", None):
        parts = text.split(separator)
        if len(parts) > 1:
            return parts
    return []


def _position(texts: dict[str, str]) -> Position | None:
    latitude = parse_degrees(texts.get(LATITUDE, ""), LATITUDE)
    longitude = parse_degrees(texts.get(LONGITUDE, ""), LONGITUDE)
    if latitude is None or longitude is None:
        return None
    return Position(latitude, longitude)
