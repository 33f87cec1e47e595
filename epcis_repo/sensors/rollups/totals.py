"""The totals of many readings, for each period."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.model.readings import Sample
from epcis_repo.model.sensors.units import convert
from epcis_repo.model.times import Millis


class Totals(Struct, omit_defaults=True, gc=False):
    """The count, the sums and the extremes of some readings."""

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

    @property
    def count(self) -> int:
        """Of readings of any sort."""
        return self.samples + self.texts + self.dropped

    def without(self, part: "Totals") -> "Totals":
        """An extreme that belongs to the part is replaced by a bound on the rest, which is exact for two readings."""
        rest = Totals(
            texts=max(self.texts - part.texts, 0),
            filled=max(self.filled - part.filled, 0),
            dropped=max(self.dropped - part.dropped, 0),
        )
        if self.samples <= part.samples:
            return rest
        rest.samples, rest.sum, rest.sum2 = self.samples - part.samples, self.sum - part.sum, self.sum2 - part.sum2
        mean = rest.sum / rest.samples
        variance = max(rest.sum2 / rest.samples - mean * mean, 0)
        reach = math.sqrt(variance * (rest.samples - 1))  # Samuelson's inequality
        rest.min, rest.max = self.min, self.max
        if part.min <= self.min:
            rest.min = max(self.min, mean - reach)
        if part.max >= self.max:
            rest.max = min(self.max, mean + reach)
        return rest

    def converted(self, source: str, target: str) -> "Totals":
        if source == target or not self.samples:
            return self
        scale = convert(1, source, target, difference=True)
        shift = convert(0, source, target)
        sum2 = scale**2 * self.sum2 + 2 * scale * shift * self.sum + shift**2 * self.samples
        least, most = convert(self.min, source, target), convert(self.max, source, target)
        return replace(self, sum=scale * self.sum + shift * self.samples, sum2=sum2, min=least, max=most)


class Slot(NamedTuple):
    """A period of a series. Different units and components are totalled apart."""

    start: Millis
    uom: str
    component: str


def by_slot(samples: Iterable[Sample], resolution: Resolution) -> dict[Slot, list[Sample]]:
    groups: dict[Slot, list[Sample]] = {}
    start, end = Millis(0), Millis(-1)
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
