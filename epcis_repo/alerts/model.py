"""An alert's rule, and the alarms that it raises."""

import math
from typing import Annotated

from msgspec import Meta, Struct, field

from epcis_repo.model.errors import ValidationError
from epcis_repo.model.events.cbv import MEASUREMENT
from epcis_repo.model.messages import quoted, suggestion
from epcis_repo.model.readings import Subject, type_name
from epcis_repo.model.sensors.units import check_unit
from epcis_repo.model.times import Millis

_Name = Annotated[str, Meta(min_length=1, max_length=500, pattern=r"^[^\x00-\x1f]*$")]
_Seconds = Annotated[float, Meta(ge=0, le=366 * 86_400)]
SILENCE = "silence"  # the series of an alarm that is about no readings


class AlertRule(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True, rename="camel"):
    """What to watch, and for what. With no subject, it watches every series of its type."""

    type: _Name | None = None
    min: float | None = None
    max: float | None = None
    uom: _Name | None = None
    component: _Name | None = None
    for_seconds: _Seconds = 0
    device_id: _Name | None = field(default=None, name="deviceID")
    read_point: _Name | None = None
    epc: _Name | None = None  # an object, a lot or a product
    source: _Name | None = None
    silent_seconds: _Seconds | None = None

    @property
    def kind(self) -> str:
        """The sensor type, in its one representation. Empty if it only watches for silence."""
        return type_name(self.type or "")

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max

    @property
    def subject(self) -> Subject | None:
        names = {"deviceID": self.device_id, "readPoint": self.read_point, "epc": self.epc}
        return next((Subject(kind, name) for kind, name in names.items() if name), None)

    def watches_the_same(self, other: "AlertRule") -> bool:
        """If so, one that replaces the other takes over its alarms."""
        return self._watched == other._watched

    @property
    def _watched(self) -> tuple[object, ...]:
        return self.kind, self.component, self.subject, self.source, self.silent_seconds is None

    def check(self) -> None:
        fault = self._fault_of_subject() or self._fault_of_bounds()
        if fault:
            raise ValidationError(fault)

    def _fault_of_subject(self) -> str | None:
        if sum(map(bool, (self.device_id, self.read_point, self.epc, self.source))) > 1:
            return "Give at most one of deviceID, readPoint, epc and source."
        if self.source and (self.type or self.silent_seconds is None):
            return "A source is watched only for silence: give silentSeconds and no type. For readings, give deviceID."
        if self.silent_seconds is not None and not (self.silent_seconds >= 1 and (self.device_id or self.source)):
            return "silentSeconds must be 1 or more, and needs a deviceID or a source."
        return None

    def _fault_of_bounds(self) -> str | None:
        least, most = self.bounds
        has_bounds = (self.min, self.max) != (None, None)
        if not self.type:
            is_about_readings = has_bounds or self.uom or self.component or self.for_seconds
            if is_about_readings or self.silent_seconds is None:
                return "Give a type with min or max, or give silentSeconds."
            return None
        if not (MEASUREMENT.knows(self.type) or ":" in self.type):
            hint = suggestion(self.type, MEASUREMENT.words)
            return f"type: {quoted(self.type)} is neither one of the standard's words nor a URI.{hint}"
        if not has_bounds or least > most:
            return "Give min or max, or both with min the lower."
        try:
            check_unit(self.uom)
        except ValueError as error:
            return f"uom: {error}."
        return None


class Alarm(Struct, frozen=True, kw_only=True, rename="camel"):
    """An excursion or a silence that a rule has noticed. One that is too short so far has not been raised."""

    id: str
    watch: str  # of its rule
    series: str
    device: str = ""  # as it was written
    component: str = ""
    read_point: str = ""
    start: Millis
    last: Millis  # at which it was known to go on
    raised: Millis | None = None
    cleared: Millis | None = None

    @property
    def is_open(self) -> bool:
        return self.cleared is None
