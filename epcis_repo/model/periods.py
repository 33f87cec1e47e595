"""Periods of time, in UTC."""

from datetime import datetime, timedelta
from enum import Enum
from typing import Any

from epcis_repo.model.times import Millis, datetime_from_millis, milliseconds

_RESET: dict[str, Any] = {"microsecond": 0, "second": 0, "minute": 0, "hour": 0, "day": 1, "month": 1}


class Resolution(Enum):
    """A length of period, from a second to a year."""

    SECOND = "second"
    MINUTE = "minute"
    HOUR = "hour"
    DAY = "day"
    MONTH = "month"
    YEAR = "year"

    def start_of(self, moment: datetime) -> datetime:
        return moment.replace(**_RESETS[self])

    def end_of(self, moment: datetime) -> datetime:
        """The start of the next period, or the last moment that there is."""
        days = {Resolution.MONTH: 32, Resolution.YEAR: 366}.get(self)
        try:
            return self.start_of(
                self.start_of(moment) + (timedelta(days) if days else timedelta(**{f"{self.value}s": 1}))
            )
        except OverflowError:
            return datetime.max.replace(tzinfo=moment.tzinfo)


_RESETS = {each: dict(list(_RESET.items())[: number + 1]) for number, each in enumerate(Resolution)}


def period_of(time: Millis, resolution: Resolution) -> tuple[Millis, Millis]:
    """Its first and its last millisecond."""
    moment = datetime_from_millis(time)
    return milliseconds(resolution.start_of(moment)), Millis(milliseconds(resolution.end_of(moment)) - 1)
