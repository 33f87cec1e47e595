"""A subscription's schedule, in UTC. It is not cron: every given field must match."""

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
_ENTRY = re.compile(r"(\d{1,2})|\[(\d{1,2})-(\d{1,2})\]", re.ASCII)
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


def _numbers(name: str, text: str) -> list[int]:
    possible, numbers = RANGES[name], set[int]()
    if not text.strip():
        return list(possible)
    for item in text.split(","):
        entry = _ENTRY.fullmatch(item.strip())
        low, high = (int(entry[1] or entry[2]), int(entry[1] or entry[3])) if entry else (1, 0)
        if low > high or low not in possible or high not in possible:
            raise SubscriptionControlsError(
                f"{name}: {quoted(item)} is not a number from {possible[0]} to {possible[-1]}, or a range like [1-5]."
            )
        numbers.update(range(low, high + 1))
    return sorted(numbers)
