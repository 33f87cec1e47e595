"""What a device says of itself in a report's `exception`: that it has raised an alarm, or that it has a fault."""

from typing import NamedTuple

from epcis_repo.model.readings import UNSPECIFIED

# Alerts are kept as the readings of this type, so that they are found, totalled and withdrawn as readings are.
ALERTS_TYPE = "urn:epcis-repo:alerts"
ERROR_CONDITION = "ERROR_CONDITION"
_OF_NO_KIND = ("", UNSPECIFIED, "Dimensionless")


class Alert(NamedTuple):
    """One sort of alert. Its label is the component of its readings."""

    condition: str
    type: str  # empty if the report names none
    component: str

    @classmethod
    def from_label(cls, label: str) -> "Alert":
        return cls(*label.split("\n", 2))

    @property
    def label(self) -> str:
        return "\n".join(self)

    @property
    def is_fault(self) -> bool:
        """Any other condition, also a vendor's own, is an alarm."""
        return self.condition == ERROR_CONDITION

    def concerns(self, kind: str, component: str | None) -> bool:
        """One that names no type, or no component, may be about any."""
        if component is not None and self.component not in ("", component):
            return False
        return self.type == kind or self.type in _OF_NO_KIND
