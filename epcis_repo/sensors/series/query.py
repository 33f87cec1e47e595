"""A question about one series, with the units and the warnings of its answer."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.messages import quoted
from epcis_repo.model.readings import Sample, Subject
from epcis_repo.model.sensors.device_alarms import ALERTS_TYPE
from epcis_repo.model.sensors.units import base_of, convert
from epcis_repo.model.times import FIRST_MOMENT, LAST_MOMENT, Millis

_CELSIUS = "CEL"


@dataclass(frozen=True)
class SeriesQuery:
    """A question about one series of readings. Its copies share the warnings, which are gathered as it is answered."""

    subject: Subject
    type: str
    start: Millis = FIRST_MOMENT
    end: Millis = LAST_MOMENT
    uom: str | None = None
    component: str | None = None
    is_default_uom: bool = False  # the asker gave bounds, but no unit
    notes: set[str] = field(default_factory=set)
    gaps: set[str] = field(default_factory=set)  # the warnings that make the answer incomplete

    @property
    def span(self) -> tuple[Millis, Millis]:
        return self.start, self.end

    @property
    def warnings(self) -> list[str]:
        return sorted(self.gaps) + sorted(self.notes)

    def quiet(self) -> "SeriesQuery":
        """A copy whose warnings go nowhere."""
        return replace(self, notes=set(), gaps=set())

    def of_alerts(self) -> "SeriesQuery":
        return replace(self, type=ALERTS_TYPE, component=None)

    def with_unit_of_bounds(self, found: Collection[str]) -> "SeriesQuery":
        """Bounds with no unit are in the base unit of the readings' kind, whichever unit of that kind was sent."""
        if self.uom is not None:
            return self
        kinds = {base_of(uom) for uom in found if uom}
        is_temperature = self.type == "Temperature"
        if _CELSIUS in kinds or (is_temperature and not kinds):
            return replace(self, uom=_CELSIUS, is_default_uom=True)
        if len(kinds) > 1:
            raise QueryParameterError(f"The readings are in {_listed(found)}. Give the uom of min and max.")
        unit = min(kinds, default="")
        if is_temperature or set(found) - {unit, ""}:
            self.notes.add(f"min and max were taken to be in {quoted(unit)}. Give uom for another unit.")
        return replace(self, uom=unit, is_default_uom=True)

    def can_convert(self, uom: str) -> bool:
        """To the unit that is asked for."""
        if self.is_default_uom and not uom:
            return True
        return base_of(uom) == base_of(self.uom or "")

    def units(self, found: Collection[str]) -> dict[str, str]:
        """The unit to show each unit in. One alone of its kind stays; several become their kind's base unit."""
        if self.uom is None:
            kinds = Counter(map(base_of, set(found)))
            return {uom: base_of(uom) if kinds[base_of(uom)] > 1 else uom for uom in found}
        units = {uom: self.uom for uom in found if self.can_convert(uom)}
        if units.get(""):
            self.notes.add(f"Readings with no unit were taken to be in {quoted(self.uom)}.")
        others = set(found) - units.keys()
        if others:
            cause = f"Readings in {_listed(others)} cannot be converted to {quoted(self.uom)}"
            if not units:
                raise QueryParameterError(f"{cause}, and there are no others. A uom is a code such as CEL.")
            self.gaps.add(f"{cause}, and are left out.")
        return units

    def in_units(self, samples: list[Sample]) -> list[Sample]:
        """Converts them in place, and leaves out those that cannot be converted."""
        units = self.units({each.uom for each in samples})
        kept = [each for each in samples if each.uom in units]
        for each in kept:
            _convert(each, units[each.uom])
        return kept


def _convert(sample: Sample, unit: str) -> None:
    source, sample.uom = sample.uom or unit, unit
    if source == unit:
        return
    if isinstance(sample.value, float | int):
        sample.value = convert(sample.value, source, unit)
    if sample.original is not None:
        sample.original = convert(sample.original, source, unit)
    sample.extremes = [convert(value, source, unit) for value in sample.extremes]


def _listed(uoms: Collection[str]) -> str:
    return " and ".join(uom[:20] or "no unit" for uom in sorted(uoms)[:10])
