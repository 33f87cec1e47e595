"""Times and offsets that are not written as the standard says, and can be read in only one way."""

import re
from datetime import UTC, datetime, timedelta

from epcis_repo.model.times import OFFSET

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_FLAGS = re.ASCII | re.IGNORECASE
# Three digits could be a count of minutes.
_ZONE = re.compile(r"(?:Z|UTC?|GMT|\+00:?00Z)|(?:UTC?|GMT)? ?([+-]?)(?!\d{3}$)(\d\d?)(?::?(\d\d)(?::00)?)?", _FLAGS)
_ZONES_NAME = re.compile(r"\[[\w/+-]+\]$|(?<=\d{4}) \([\w ]+\)$")  # after an offset, as Java and JavaScript add it
_YEAR_LAST = re.compile(r"(\w{3} \w{3}) +(\d\d?) ([\d:]+(?: \S+)?) (\d{4})", re.ASCII)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATES = [
    re.compile(each, _FLAGS)
    for each in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        r"(?P<first>\d\d?)([-/])(?P<second>\d\d?)\2(?P<year>\d{4})",
        rf"{_WEEKDAY}(?P<day>\d\d?)[ -](?P<name>[a-z]{{3,9}})[ -](?P<year>\d{{4}})",
        rf"{_WEEKDAY}(?P<name>[a-z]{{3,9}}) (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_CLOCKS = [
    re.compile(rf"{clock}(?:[.,](\d+))? ?(AM|PM)? ?((?:[ZUG+-].*)?)", _FLAGS)
    for clock in (r"(?:T|,? +|_)(\d\d?):(\d\d)(?::(\d\d))?", r"[T ]?(\d\d)(\d\d)(\d\d)")
]
_SINCE_1970 = re.compile(r"(1\d{9})(?:\.?(\d{3}))?", re.ASCII)  # in seconds or milliseconds, from 2001 to 2033


def exact_offset(text: str) -> str | None:
    """One with no sign is east of UTC."""
    found = _ZONE.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    exact = f"{found[1] or '+'}{found[2] or 0:0>2}:{found[3] or '00'}" if found else ""
    return exact if OFFSET.fullmatch(exact) else None


def offset_in(time: str) -> str | None:
    """That of a time in the standard's form."""
    offset = "+00:00" if time.endswith("Z") else time[-6:]
    return offset if OFFSET.fullmatch(offset) else None


def with_zone(time: str, offset: str) -> str:
    return time if offset_in(time) else time + offset


def exact_time(text: str) -> str | None:
    """In the standard's form, but with no zone if it had none. A date alone is no time."""
    text = text.strip()
    if (named := _ZONES_NAME.search(text)) and re.search(r"(?:Z|[+-]\d\d:?\d\d)$", text[: named.start()]):
        text = text[: named.start()]
    if parts := _YEAR_LAST.fullmatch(text):
        text = parts.expand(r"\1 \2 \4 \3")
    if counted := _SINCE_1970.fullmatch(text.removeprefix("/Date(").removesuffix(")/")):
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(counted[1]))
        return f"{moment:%Y-%m-%dT%H:%M:%S}{f'.{counted[2]}' if counted[2] else ''}Z"
    for date in filter(None, (each.match(text) for each in _DATES)):
        clock = next(filter(None, (each.fullmatch(text, date.end()) for each in _CLOCKS)), None)
        if clock and (day := _day_in(date.groupdict())) and (time := _time_in(*clock.groups(""))):
            return f"{day}T{time}"
    return None


def _day_in(parts: dict[str, str]) -> str | None:
    if "first" in parts:
        month, day = sorted((int(parts["first"]), int(parts["second"])))
        if month != day <= 12:  # either could be the month
            return None
    elif "name" in parts:
        if (name := parts["name"][:3].lower()) not in _MONTHS:
            return None
        month, day = _MONTHS.index(name) + 1, int(parts["day"])
    else:
        month, day = int(parts["month"]), int(parts["day"])
    return f"{parts['year']}-{month:02}-{day:02}"


def _time_in(hour: str, minute: str, second: str, fraction: str, half: str, zone: str) -> str | None:
    if (fraction and not second) or (half and not 1 <= int(hour) <= 12):
        return None
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    offset = "Z" if zone.upper() in ("Z", "UT", "UTC", "GMT") else zone and exact_offset(zone)
    return None if offset is None else f"{hours:02}:{minute}:{second or '00'}{fraction and f'.{fraction}'}{offset}"
