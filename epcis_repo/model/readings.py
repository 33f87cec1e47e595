"""One model of a sensor reading, for 1.x extensions and 2.0 reports."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from msgspec import Struct

from epcis_repo.model.cbv import MEASUREMENT
from epcis_repo.model.events import field_name
from epcis_repo.model.periods import Resolution
from epcis_repo.model.times import YEAR_ONE
from epcis_repo.model.units import convert

HOUR = 3_600_000
LAST_MOMENT = (datetime.max - datetime.min) // timedelta(milliseconds=1)  # noqa: DTZ901
_MILLISECOND = timedelta(milliseconds=1)


def milliseconds(moment: datetime) -> int:
    return (moment - YEAR_ONE) // _MILLISECOND


def moment_of(time: int) -> datetime:
    return YEAR_ONE + timedelta(milliseconds=min(max(time, 0), LAST_MOMENT))


def period_of(time: int, resolution: Resolution) -> tuple[int, int]:
    """Its first and its last millisecond."""
    moment = moment_of(time)
    return milliseconds(resolution.start_of(moment)), milliseconds(resolution.end_of(moment)) - 1


def type_name(text: str) -> str:
    """A sensor type in its one representation: a standard one as its bare word, an extension as `namespace#name`."""
    namespace, mark, name = text.rpartition("#")
    if mark:
        return field_name(namespace.removesuffix("#"), name)
    return MEASUREMENT.word(text) if ":" in text else text


class Subject(NamedTuple):
    """What a series of readings is about: a read point, a device or an object."""

    kind: str  # readPoint, deviceID or epc
    name: str


class Sample(Struct, gc=False):
    """One reading. This is what a custom preprocessing step is given, and may change."""

    time: int
    value: float | str | None  # None if it is missing
    uom: str = ""
    component: str = ""  # or the substance or organism that it is about
    device: str = ""
    state: Literal["", "filled", "dropped"] = ""
    extremes: Sequence[float] = ()  # the minValue, maxValue and meanValue of a report that sums up a period
    event: bytes = b""
    position: int = 0  # among its event's readings of that type and component


class Totals(Struct, omit_defaults=True, gc=False):
    samples: int = 0
    sum: float = 0.0
    sum2: float = 0.0
    min: float = math.inf
    max: float = -math.inf
    texts: int = 0
    filled: int = 0
    dropped: int = 0

    @classmethod
    def of(cls, numbers: Sequence[float], texts: int = 0) -> "Totals":
        squares = math.fsum([each * each for each in numbers])
        return cls(
            len(numbers),
            math.fsum(numbers),
            squares,
            min(numbers, default=math.inf),
            max(numbers, default=-math.inf),
            texts,
        )

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.samples + other.samples,
            self.sum + other.sum,
            self.sum2 + other.sum2,
            min(self.min, other.min),
            max(self.max, other.max),
            self.texts + other.texts,
            self.filled + other.filled,
            self.dropped + other.dropped,
        )

    def converted(self, source: str, target: str) -> "Totals":
        if source == target or not self.samples:
            return self
        scale = convert(1, source, target, difference=True)
        shift = convert(0, source, target)
        sum2 = scale**2 * self.sum2 + 2 * scale * shift * self.sum + shift**2 * self.samples
        least, most = convert(self.min, source, target), convert(self.max, source, target)
        return Totals(
            self.samples,
            scale * self.sum + shift * self.samples,
            sum2,
            least,
            most,
            self.texts,
            self.filled,
            self.dropped,
        )


class Slot(NamedTuple):
    """A period of a series. Different units and components are totalled apart."""

    start: int
    uom: str
    component: str


def by_slot(samples: Iterable[Sample], resolution: Resolution) -> dict[Slot, list[Sample]]:
    groups: dict[Slot, list[Sample]] = {}
    start, end = 0, -1
    for sample in samples:
        if not start <= sample.time <= end:
            start, end = period_of(sample.time, resolution)
        groups.setdefault(Slot(start, sample.uom, sample.component), []).append(sample)
    return groups


def totals_of(samples: Sequence[Sample]) -> Totals:
    kept = [each.value for each in samples if each.state != "dropped" and each.value is not None]
    numbers = [value for value in kept if not isinstance(value, str)]
    totals = Totals.of(numbers, len(kept) - len(numbers))
    states = Counter(each.state for each in samples)
    totals.filled, totals.dropped = states["filled"], states["dropped"]
    return totals
