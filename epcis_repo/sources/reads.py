"""What a body holds, whatever its format."""

from dataclasses import dataclass, field
from datetime import datetime

from msgspec import Struct

from epcis_repo.model.errors import DocumentError
from epcis_repo.model.findings import Finding, Findings
from epcis_repo.sources.model import Measure


class Read(Struct, gc=False):
    """A tag that was read once."""

    epc: str
    time: datetime
    antenna: str = ""
    rssi: float | None = None  # in dBm


class Entry(Struct, frozen=True):
    """A row that is an event by itself: some readings, or a scan of a product or a lot."""

    time: datetime
    antenna: str
    device: str | None
    values: tuple[tuple[Measure, float | bool], ...]
    epc: str | None = None
    quantity: float | None = None  # where `epc` is a product or a lot


@dataclass
class Contents:
    """Of one body."""

    reads: list[Read] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)

    def fault(self, place: str, cause: object) -> None:
        self.findings.fault(Finding(f"{place}: {cause}"))
        if self.findings.hopeless:
            self.raise_faults()

    def warn(self, text: str) -> None:
        self.findings.warn(Finding(text))

    def raise_faults(self) -> None:
        count = self.findings.fault_count
        if count:
            number = f"{count:,} faults{' or more' * self.findings.hopeless}" if count > 1 else "a fault"
            raise DocumentError(f"The body has {number}, and none of it is stored.", self.findings.faults)
