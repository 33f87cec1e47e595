"""Cleans the readings of one series. It shapes what is derived, and never an event.

An hour's outcome depends only on its own readings and those of the hour before. So a late reading changes two hours at
most, and the outcome is the same in whatever order the events were captured.
"""

import statistics
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from importlib.metadata import entry_points
from itertools import groupby
from typing import Annotated, Any

from msgspec import Meta, Struct

from epcis_repo.model.errors import ValidationError
from epcis_repo.model.limits import LARGEST_READING
from epcis_repo.model.messages import quoted
from epcis_repo.model.readings import HOUR, Sample
from epcis_repo.model.sensors.units import base_of, convert
from epcis_repo.model.times import Millis

ENTRY_POINTS = "epcis_repo.steps"
PreprocessingStep = Callable[..., None]  # is given an hour's kept samples and its options, and changes them in place


class Rule(Struct, frozen=True, rename="camel", forbid_unknown_fields=True, omit_defaults=True):
    """How the readings of one sensor type are cleaned."""

    uom: str = ""  # of `min`, `max` and `dead_band`
    min: float | None = None
    max: float | None = None
    fill: Annotated[int, Meta(ge=0, le=1000)] = 0
    dead_band: Annotated[float, Meta(ge=0)] | None = None
    steps: dict[str, dict[str, Any]] = {}  # msgspec copies an empty default

    def in_unit(self, sample: Sample) -> float | None:
        if not isinstance(sample.value, float | int):
            return None
        same_kind = self.uom and base_of(sample.uom) == base_of(self.uom)
        return convert(sample.value, sample.uom, self.uom) if same_kind else sample.value

    def check(self) -> None:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValidationError(f"A rule's min, {self.min:g}, is above its max, {self.max:g}. It would drop all.")
        for name, options in self.steps.items():
            try:
                _step(name)([Sample(Millis(0), 0.0)], **options)
            except Exception as error:
                raise ValidationError(f"The step {quoted(name)} cannot be used: {error}") from None


@cache
def _step(name: str) -> PreprocessingStep:
    for entry in entry_points(group=ENTRY_POINTS, name=name):
        step: PreprocessingStep = entry.load()
        return step
    raise LookupError(f"no installed package has it among its {ENTRY_POINTS} entry points.")


def preprocess(samples: list[Sample], rule: Rule) -> dict[Millis, str]:
    """`samples` are whole hours, in time order. The first hour's outcome is right only if nothing came before it.

    An hour on which a custom step fails is dropped. It gives the starts of those hours, with the reasons.
    """
    samples = [sample for sample in samples if not sample.is_summary]
    for sample in samples:
        sample.original = sample.value if isinstance(sample.value, float | int) else None
    _fill(samples, rule)
    failures = {}
    for number, group in groupby(samples, lambda sample: sample.time // HOUR):
        hour = _kept(group)
        if reason := _apply_steps(hour, rule):
            failures[Millis(number * HOUR)] = reason
        elif rule.dead_band is not None:
            _thin(_kept(hour), rule, rule.dead_band)
    return failures


def _kept(samples: Iterable[Sample]) -> list[Sample]:
    return [sample for sample in samples if sample.state != "dropped"]


def _apply_steps(hour: list[Sample], rule: Rule) -> str | None:
    """If a step fails, the hour is dropped with the values that it came with, and this says why."""
    values = [sample.value for sample in hour]
    for name, options in rule.steps.items():
        step = _step(name)  # a missing package is no fault of this hour's
        try:
            step(_kept(hour), **options)
            for sample in hour:
                if not isinstance(sample.value, str | None) and not abs(sample.value) < LARGEST_READING:
                    raise ValueError(f"it left the value {sample.value}")
        except Exception as error:
            for sample, value in zip(hour, values, strict=True):
                sample.value, sample.state = value, "dropped"
            return f"the step {quoted(name)} failed with {error!r}"
    return None


def _fill(samples: list[Sample], rule: Rule) -> None:
    recent: defaultdict[tuple[str, ...], deque[Sample]] = defaultdict(lambda: deque(maxlen=rule.fill))
    for sample in samples:
        value, before = rule.in_unit(sample), recent[sample.device, sample.component]
        if value is not None and (rule.min is None or value >= rule.min) and (rule.max is None or value <= rule.max):
            before.append(sample)
            continue
        unit = sample.uom or (before[-1].uom if before else "")
        usable = [each for each in before if each.uom == unit and each.time // HOUR >= sample.time // HOUR - 1]
        if values := [each.value for each in usable if isinstance(each.value, float | int)]:
            sample.value, sample.uom, sample.state = statistics.fmean(values), unit, "filled"
        else:
            sample.state = "dropped"


def _thin(samples: list[Sample], rule: Rule, band: float) -> None:
    accepted: dict[tuple[str, str], float] = {}
    for record in _records(samples):
        values = {(sample.device, sample.component): rule.in_unit(sample) or 0 for sample in record}
        if any(key not in accepted or abs(value - accepted[key]) > band for key, value in values.items()):
            accepted |= values
        else:
            for sample in record:
                sample.state, sample.is_thinned = "dropped", True


def _records(samples: list[Sample]) -> Iterator[list[Sample]]:
    """The components that one device measured together."""

    def key(sample: Sample) -> tuple[object, ...]:
        return sample.time, sample.event, sample.device, sample.position

    return (list(group) for _, group in groupby(sorted(samples, key=key), key))


def moving_median(samples: list[Sample], window: int = 3) -> None:
    """A custom step, as an example of one: each reading becomes the median of the last few, which removes spikes."""
    recent: defaultdict[tuple[str, ...], deque[float]] = defaultdict(lambda: deque(maxlen=window))
    for sample in samples:
        if isinstance(sample.value, float | int):
            (values := recent[sample.device, sample.component, sample.uom]).append(sample.value)
            sample.value = statistics.median(values)
