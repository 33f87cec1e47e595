"""A subscription's schedule, in UTC. Unlike in cron, every given field must match."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, time, timedelta
from itertools import product

from epcis_repo.model.errors import SubscriptionControlsError
from epcis_repo.model.messages import quoted, suggestion

RANGES = {
    "second": range(60),
    "minute": range(60),
    "hour": range(24),
    "dayOfMonth": range(1, 32),
    "month": range(1, 13),
    "dayOfWeek": range(1, 8),
}
# EPCIS 1.2 has 5 and [1-5]. REST also has cron's 1-5 and *, and its steps, as in 0/30.
_ENTRY = re.compile(r"(?:\*|(?P<low>\d{1,2})(?:-(?P<high>\d{1,2}))?)(?:/(?P<step>\d{1,2}))?", re.ASCII)
_IN_BRACKETS = re.compile(r"^\[(\d+-\d+)\]")
_ONLY_IN_REST = re.compile(r"[*/]|(?:^|,)\s*\d+-")
_CALENDAR_REPEATS = 40 * 366  # days


class Schedule:
    """The seconds at which a subscription runs, in UTC."""

    def __init__(self, fields: Mapping[str, str]) -> None:
        for name in fields.keys() - RANGES.keys():
            raise SubscriptionControlsError(f"A schedule has no field {quoted(name)}.{suggestion(name, RANGES)}")
        self._allowed = {name: _numbers(name, fields.get(name, "")) for name in RANGES}
        self.next_after(datetime(2000, 1, 1, tzinfo=UTC))

    def next_after(self, moment: datetime) -> datetime:
        allowed, start = self._allowed, moment.astimezone(UTC)
        for day in (start.date() + timedelta(days) for days in range(_CALENDAR_REPEATS)):
            if (
                day.month in allowed["month"]
                and day.day in allowed["dayOfMonth"]
                and day.isoweekday() in allowed["dayOfWeek"]
            ):
                now = (start.hour, start.minute, start.second) if day == start.date() else (-1, 0, 0)
                for hour, minute in product(allowed["hour"], allowed["minute"]):
                    if (hour, minute) < now[:2]:
                        continue
                    for second in allowed["second"]:
                        if (hour, minute, second) > now:
                            return datetime.combine(day, time(hour, minute, second), UTC)
        raise SubscriptionControlsError("The schedule names a day that no month of it has.")


def check_soap_syntax(fields: Mapping[str, str]) -> None:
    for name, text in fields.items():
        if _ONLY_IN_REST.search(text):
            raise SubscriptionControlsError(f"{name}: EPCIS 1.2 has only numbers, and ranges like [1-5].")


def _numbers(name: str, text: str) -> list[int]:
    possible, numbers = RANGES[name], set[int]()
    for item in (text.strip() or "*").split(","):
        named = _range_of(item.strip(), possible)
        if not named:
            raise SubscriptionControlsError(
                f"{name}: {quoted(item)} is not a number from {possible[0]} to {possible[-1]}, or a range like [1-5]."
            )
        numbers.update(named)
    return sorted(numbers)


def _range_of(item: str, possible: range) -> range | None:
    entry = _ENTRY.fullmatch(_IN_BRACKETS.sub(r"\1", item))
    if entry is None:
        return None
    low, high, step = int(entry["low"] or possible[0]), int(entry["high"] or possible[-1]), int(entry["step"] or 1)
    if entry["low"] and not (entry["high"] or entry["step"]):
        high = low
    return range(low, high + 1, step) if low in possible and high in possible and step else None
