"""A device's times. One that could mean two moments is refused, with the setting that would settle it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import groupby, pairwise

from epcis_repo.model.loose_times import exact_time
from epcis_repo.model.messages import quoted
from epcis_repo.sources.model import Source

_NUMERIC_DATE = re.compile(r"(\d\d?) ?([-/.]) ?(\d\d?) ?\2 ?(\d{4}|\d\d)(?!\d)", re.ASCII)
_COUNT = re.compile(r"(1\d{9})\.?(\d{0,9})", re.ASCII)  # of seconds since 1970, or of their parts
_YEARS = range(1970, 9000)


def moment_in(text: str, source: Source) -> datetime:
    """Raises ValueError. It is quick for a reader's usual form."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        if moment.tzinfo and moment.year in _YEARS:
            return moment
    return in_zone(as_written(text, source), source.zone)


def as_written(text: str, source: Source) -> datetime:
    """With no zone if it has none. Raises ValueError."""
    text = " ".join(text.split())
    exact = exact_time(_in_a_known_form(text, source.date_order))
    if exact is None and _NUMERIC_DATE.match(text) and exact_time(_in_a_known_form(text, "DMY")):
        raise ValueError(
            f"the order of day, month and year in {quoted(text)} is not clear. "
            "Give the source a dateOrder: DMY, MDY or YMD"
        )
    if exact is None:
        raise ValueError(f"{quoted(text)} is not a date with a time, such as 2024-05-02 07:15:00")
    try:
        moment = datetime.fromisoformat(exact)
    except ValueError as error:
        advice = f", with the dateOrder {source.date_order}" if source.date_order else ""
        raise ValueError(f"{quoted(text)} is not a possible time{advice}: {error}") from None
    if moment.year not in _YEARS:
        raise ValueError(f"{quoted(text)} is not in the years {_YEARS[0]} to {_YEARS[-1]}")
    return moment


def _in_a_known_form(text: str, order: str | None) -> str:
    count = _COUNT.fullmatch(text)
    if count:
        return f"{count[1]}.{count[2][:3]:0<3}"
    date = _NUMERIC_DATE.match(text)
    if not (date and order):
        return text
    parts = dict(zip(order, date.group(1, 3, 4), strict=True))
    return f"{parts['Y'].rjust(3, '0').rjust(4, '2')}-{parts['M']}-{parts['D']}{text[date.end() :]}"


def in_zone(moment: datetime, zone: tzinfo | None, fold: int | None = None) -> datetime:
    """Raises ValueError. `fold` tells the two passes through the hour that is repeated in autumn."""
    if moment.tzinfo:
        return moment
    if zone is None:
        raise ValueError(f"'{moment}' has no time zone. Give the source a timeZone, such as Europe/Berlin or +01:00")
    advice = "If the device keeps one offset all year, give that as the source's timeZone, such as +01:00"
    shift = _shift_at(moment, zone)
    if shift < 0:
        raise ValueError(f"there was no '{moment}' in {zone}, since the clocks went forward. {advice}")
    if shift > 0 and fold is None:
        raise ValueError(f"'{moment}' came twice in {zone}, since the clocks went back. {advice}")
    return with_fixed_offset(moment.replace(tzinfo=zone, fold=fold or 0))


def with_fixed_offset(moment: datetime) -> datetime:
    """Python compares two times of one zone by their clock faces, which is wrong in a repeated hour."""
    return moment.replace(tzinfo=timezone(moment.utcoffset() or timedelta()))


def folds_by_order(moments: Sequence[datetime], zone: tzinfo, one_at_a_time: bool) -> dict[int, int]:
    """For rows in time order, which pass each time of a repeated hour is of. The clock steps back just once there."""
    repeated = [moment.tzinfo is None and _shift_at(moment, zone) > 0 for moment in moments]
    if not any(repeated):
        return {}
    others = [each.replace(tzinfo=None) for each, is_repeated in zip(moments, repeated, strict=True) if not is_repeated]
    rises, falls = others == sorted(others), others == sorted(others, reverse=True)
    if rises == falls:
        return {}
    numbers = range(len(moments))
    folds: dict[int, int] = {}
    for is_repeated, group in groupby(numbers if rises else reversed(numbers), repeated.__getitem__):
        rows = list(group) if is_repeated else []
        steps_back = [later for earlier, later in pairwise(rows) if moments[later] < moments[earlier]]
        if one_at_a_time and len(rows) == 2 and moments[rows[0]] == moments[rows[1]]:
            steps_back = rows[1:]
        if len(steps_back) == 1:
            first_of_second = rows.index(steps_back[0])
            folds |= {row: int(place >= first_of_second) for place, row in enumerate(rows)}
    return folds


def _shift_at(moment: datetime, zone: tzinfo) -> float:
    """Above 0 for a local time that came twice, and below for one that never came."""
    return moment.replace(tzinfo=zone, fold=1).timestamp() - moment.replace(tzinfo=zone, fold=0).timestamp()
