"""One model of a sensor reading, for 1.x extensions and 2.0 reports."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from msgspec import Struct

from epcis_repo.model.events.cbv import MEASUREMENT
from epcis_repo.model.events.event import field_name
from epcis_repo.model.times import Millis

HOUR = 3_600_000
DAY = 24 * HOUR
UNSPECIFIED = "urn:epcis-repo:unspecified"  # in JSON, the type of a sensor report that had none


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

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)


class Group(NamedTuple):
    """Several subjects of one kind, whose readings are read together. They can also be of the kind bizLocation."""

    kind: str
    names: tuple[str, ...]


class Sample(Struct, gc=False):
    """One reading. This is what a custom preprocessing step is given, and may change."""

    time: Millis
    value: float | str | None  # None if it is missing
    uom: str = ""
    component: str = ""  # or the substance or organism that it is about
    device: str = ""
    state: Literal["", "filled", "dropped"] = ""
    extremes: Sequence[float] = ()  # the minValue, maxValue and meanValue of a report that sums up a period
    event: bytes = b""
    position: int = 0  # among its event's readings of that type and component
    end: Millis | None = None  # of the period that it sums up, which begins at `time`
    original: float | None = None  # the value as it was sent, once preprocessing has seen it
    is_thinned: bool = False  # a dead band dropped it, and so it is not in doubt
    is_alarm: bool = False  # it stands for a device's own alarm
    subject: str = ""  # the identity of the one that it is about, among a group
    names_goods: bool = False  # its event names something other than its device

    @property
    def is_summary(self) -> bool:
        """Whether it has only a minimum, a maximum or a mean."""
        return self.value is None and bool(self.extremes)

    def overlaps(self, span: tuple[Millis, Millis]) -> bool:
        """A period does not include its end."""
        return self.time <= span[1] and (span[0] <= self.time or span[0] < (self.end or 0))
