"""What reading a document turns up: faults, which refuse it, and warnings, which do not."""

import re
from collections import Counter
from functools import lru_cache

from msgspec import Struct

MAX_LISTED = 100
_ENTRY = re.compile(r"/\d+")
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")


class Finding(Struct, frozen=True, omit_defaults=True, rename="camel"):
    """A fault or a warning, with its place in a document."""

    message: str
    line: int | None = None
    event: int | None = None  # counted from 1, in document order
    event_type: str | None = None
    element: str | None = None  # an XML element's name, or a JSON pointer

    def __str__(self) -> str:
        place = []
        if self.line:
            place.append(f"line {self.line}")
        if self.event:
            place.append(f"event {self.event} ({self.event_type})")
        if self.element:
            place.append(self.element if self.element.startswith("/") else f"<{self.element}>")
        return f"{', '.join(place)}: {self.message}" if place else self.message


@lru_cache(maxsize=1024)
def _kind_of(element: str, message: str) -> tuple[str, str]:
    return _ENTRY.sub("", element), _QUOTED.sub("", message)


class Findings:
    """Collects one document's findings in bounded memory, however many events repeat a mistake."""

    def __init__(self) -> None:
        self._repairable: list[Finding] = []
        self._fatal: list[Finding] = []
        self.fault_count = 0
        self.broken = False  # whether the document has a fault that is not just one event's
        self._warnings: dict[tuple[str | None, str], Finding] = {}
        self._repeats: Counter[tuple[str | None, str]] = Counter()
        self._unlisted = 0

    def fault(self, finding: Finding, *, repairable: bool = False) -> None:
        self.fault_count += 1
        self.broken = self.broken or finding.event is None
        faults = self._repairable if repairable else self._fatal
        if len(faults) < MAX_LISTED:
            faults.append(finding)

    def warn(self, finding: Finding, count: int = 1) -> None:
        """Warnings are of one kind if they differ only in a quoted value, or in the number of a list's entry."""
        kind = _kind_of(finding.element or "", finding.message)
        if kind in self._warnings:
            self._repeats[kind] += count
        elif len(self._warnings) < MAX_LISTED:
            self._warnings[kind], self._repeats[kind] = finding, count - 1
        else:
            self._unlisted += count

    @property
    def faults(self) -> list[Finding]:
        """In document order. Where not all fit, those that repair cannot mend are the ones kept."""
        return sorted((self._fatal + self._repairable)[:MAX_LISTED], key=lambda fault: fault.line or 0)

    @property
    def repairable(self) -> bool:
        return not self._fatal

    @property
    def hopeless(self) -> bool:
        """Whether reading on could tell the sender nothing more."""
        return len(self._fatal) >= MAX_LISTED

    @property
    def warnings(self) -> list[str]:
        lines = [
            f"{first} (and {self._repeats[kind]:,} more like it)" if self._repeats[kind] else str(first)
            for kind, first in self._warnings.items()
        ]
        return [*lines, f"{self._unlisted:,} more warnings are not listed"] if self._unlisted else lines
