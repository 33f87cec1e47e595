"""What the routes for readings answer."""

from typing import NotRequired, TypedDict

from msgspec import Struct, field

from epcis_repo.model.replies import Remarks, Time


class SeriesRow(TypedDict):
    """A series. It has either `readPoint` or `deviceID`."""

    readPoint: NotRequired[str]
    deviceID: NotRequired[str]
    type: str
    uoms: list[str]
    first: Time
    last: Time


class SeriesListReply(TypedDict):
    """The series that exist."""

    series: list[SeriesRow]


class AboutSeries(Remarks):
    """What every answer about readings says. It is complete for the captures before `through`."""

    through: Time
    type: str


class Point(TypedDict):
    """The totals of one period. The order of the fields is that of the CSV columns."""

    start: Time
    samples: int
    sum: NotRequired[float]
    sum2: NotRequired[float]
    min: NotRequired[float]
    max: NotRequired[float]
    mean: NotRequired[float]
    deviation: NotRequired[float]
    uom: NotRequired[str]
    component: NotRequired[str]
    filled: NotRequired[int]
    dropped: NotRequired[int]
    occurrences: NotRequired[dict[str, int]]


class RollupsReply(AboutSeries):
    """A series' totals."""

    resolution: str
    points: list[Point]


class ReadingRow(TypedDict):
    """One reading. The order of the fields is that of the CSV columns."""

    time: Time
    value: NotRequired[float | str | None]
    uom: NotRequired[str]
    component: NotRequired[str]
    deviceID: NotRequired[str]
    state: NotRequired[str]
    min: NotRequired[float]
    max: NotRequired[float]
    end: NotRequired[Time]


class ReadingsReply(AboutSeries):
    """A series' readings."""

    readings: list[ReadingRow]


class Judged(AboutSeries):
    """An answer about bounds. An empty list alone is not an all-clear."""

    uom: str | None
    judged: int
    known: bool
    allClear: bool


class ExcursionRow(TypedDict):
    """A time in which a sensor's readings were out of bounds. The order of the fields is that of the CSV columns."""

    start: Time
    end: Time
    recovered: Time | None
    seconds: float
    peak: float | None
    beyond: float | None
    readings: int
    uom: NotRequired[str]
    component: NotRequired[str]
    deviceID: NotRequired[str]
    hidden: NotRequired[bool]
    alarm: NotRequired[bool]
    cut: NotRequired[bool]
    exposed: list[str]


class ExcursionsReply(Judged):
    """A series' excursions. The `hidden` ones are of readings that preprocessing has dropped or changed."""

    hidden: list[ExcursionRow]
    excursions: list[ExcursionRow]


class Breach(Struct, omit_defaults=True):
    """A series that had readings outside the bounds or alarms, from the first hour that had one to the last."""

    peak: float | None  # None if it had only alarms
    beyond: float | None
    start: Time
    end: Time
    read_point: str | None = field(default=None, name="readPoint")
    device: str | None = field(default=None, name="deviceID")
    uom: str | None = None
    alarm: bool = False


class BreachesReply(Judged):
    """The series that passed a limit."""

    breaches: list[Breach]
