"""Timestamps, kept as written and compared as instants."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NewType

from msgspec import Struct

from epcis_repo.model.messages import quoted

_OFFSET = r"[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00)"
_TIMESTAMP = re.compile(rf"\d\d\d\d-\d\d-\d\dT(\d\d):\d\d:\d\d(?:\.\d{{1,6}}+(\d*+))?(Z|{_OFFSET})?", re.ASCII)
OFFSET = re.compile(_OFFSET, re.ASCII)
is_offset = lru_cache(maxsize=256)(OFFSET.fullmatch)
YEAR_ONE = datetime(1, 1, 1, tzinfo=UTC)

# Both count from the start of the year 1. Events are ordered to the nanosecond, and readings to the millisecond.
Nanos = NewType("Nanos", int)
Millis = NewType("Millis", int)


class Instant(Struct, frozen=True, gc=False):
    """A point in time. `text` keeps the sender's zone and digits; comparisons go to the nanosecond."""

    text: str
    utc: datetime
    nanosecond: int = 0  # what a datetime cannot hold


class NoZoneError(ValueError):
    """The text is a timestamp in all but its zone."""


def parse_instant(text: str) -> Instant:
    """Reads an xsd:dateTime that has a zone. Raises ValueError with a message for the user."""
    match = _TIMESTAMP.fullmatch(text)
    if match is None:
        raise ValueError(f"{quoted(text)} is not a time such as 2024-05-02T07:15:00Z, in the years 0001 to 9999")
    hour, finer, zone = match.groups()
    if zone is None:
        raise NoZoneError(f"{quoted(text)} has no time zone: end it with Z or an offset such as +02:00")
    try:
        if hour == "24" and not text[13 : -len(zone)].strip(":.0"):  # XSD's way to write the end of a day
            local = datetime.fromisoformat(f"{text[:11]}00{text[13:]}") + timedelta(days=1)
        else:
            local = datetime.fromisoformat(text)
        return Instant(text, local.astimezone(UTC), int(finer[:3].ljust(3, "0")) if finer else 0)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{quoted(text)} is not a possible time: {error}") from None


def format_utc(moment: datetime) -> str:
    """A time that the repository stamped, to the millisecond."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def nanoseconds(instant: Instant) -> Nanos:
    since = instant.utc - YEAR_ONE
    return Nanos((since.days * 86_400 + since.seconds) * 10**9 + since.microseconds * 1000 + instant.nanosecond)


def format_nanoseconds(count: Nanos) -> str:
    seconds, rest = divmod(count, 10**9)
    return f"{format_utc(YEAR_ONE + timedelta(seconds=seconds))[:-5]}.{f'{rest:09}'.rstrip('0'):0<3}Z"


def just_after(instant: Instant) -> Instant:
    """By a nanosecond. The last instant of the year 9999 stays as it is."""
    with suppress(OverflowError):
        return parse_instant(format_nanoseconds(Nanos(nanoseconds(instant) + 1)))
    return instant


EARLIEST, LATEST = Nanos(0), Nanos(2**72 - 1)
FIRST_MOMENT = Millis(0)
LAST_MOMENT = Millis((datetime.max - datetime.min) // timedelta(milliseconds=1))  # noqa: DTZ901
_MILLISECOND = timedelta(milliseconds=1)


def milliseconds(moment: datetime) -> Millis:
    return Millis((moment - YEAR_ONE) // _MILLISECOND)


def datetime_from_millis(time: Millis) -> datetime:
    return YEAR_ONE + timedelta(milliseconds=min(max(time, 0), LAST_MOMENT))


def format_millis(time: Millis) -> str:
    return format_utc(datetime_from_millis(time))


def to_millis(time: Nanos) -> Millis:
    return Millis(min(time // 1_000_000, LAST_MOMENT))


def first_nano(time: Millis) -> Nanos:
    return Nanos(time * 1_000_000)


def last_nano(time: Millis) -> Nanos:
    return Nanos(time * 1_000_000 + 999_999)
