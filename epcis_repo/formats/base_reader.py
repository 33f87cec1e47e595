"""What the readers of all syntaxes share: their options, and the verdict at a document's end."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

from epcis_repo.model.errors import CaptureLimitError, DocumentError
from epcis_repo.model.events.event import Event, Syntax
from epcis_repo.model.findings import Finding, Findings
from epcis_repo.model.master_data.elements import Element, check_no_cycle, merge_duplicates

# An event, and the rest of a document beside its events, are each held as a tree of about seven times their size.
MAX_PART_BYTES = 32 * 2**20
NAME_OVERHEAD = 20  # bytes


def with_name(size: int, namespace: str) -> int:
    """Adds up one event's names. A namespace is written once in a document, and stored with each name in it."""
    if size > MAX_PART_BYTES:
        raise CaptureLimitError(
            f"One event's names, with their namespaces, may take at most {MAX_PART_BYTES >> 20} MiB."
        )
    return size + len(namespace) + NAME_OVERHEAD


class Tolerance(Enum):
    """How far a document may stray from the standard."""

    STRICT = "strict"  # valid documents only
    NORMAL = "normal"  # and the sensor dialect
    REPAIR = "repair"  # and common mistakes with one possible meaning

    @classmethod
    def of(cls, *, strict: bool, repair: bool) -> "Tolerance":
        if strict:
            return cls.STRICT
        return cls.REPAIR if repair else cls.NORMAL


@dataclass(frozen=True)
class Options:
    """How one document is to be read."""

    tolerance: Tolerance = Tolerance.NORMAL
    max_bytes: int = 2**28
    schema_dir: Path | None = None
    proceed: bool = False  # whether a faulty event of a 2.0 document is left out, instead of refusing the document
    max_events: int = 2_000_000
    is_one_event: bool = False  # whether the route takes an event with no document around it
    other_type: str | None = None  # the media type that the sender gave it, if that is neither XML nor JSON


# The events of a few hundred kilobytes, each with its place as a finding that says nothing yet. Taking a whole run
# through one step before the next keeps that step's code in the processor's caches, which saves a quarter of the time.
Run = list[tuple[Event, Finding]]


class Reader(ABC):
    """Reads one document of any syntax. Iterate over it to get the events.

    A fault raises DocumentError only at the end, so that all faults are listed.
    """

    def __init__(self, options: Options) -> None:
        self.options = options
        self.findings = Findings()
        self.syntax = Syntax.XML_1
        # These two are known once all is read.
        self.envelope: bytes | None = None  # the header and whatever else surrounded the events
        self.master_data: list[Element] = []

    @abstractmethod
    def _runs(self) -> Iterator[Run]: ...

    @property
    def proceeds(self) -> bool:
        return self.options.proceed and self.syntax is not Syntax.XML_1

    @property
    def _hopeless(self) -> bool:
        return self.findings.hopeless and not self.proceeds

    def _is_wanted(self, faults_before: int) -> bool:
        """Whether to yield the event just read, given the count of faults before it."""
        return self.findings.fault_count == (faults_before if self.proceeds else 0)

    def __iter__(self) -> Iterator[Event]:
        return (event for run in self.runs() for event, _ in run)

    def runs(self) -> Iterator[Run]:
        events, most = 0, self.options.max_events
        for run in self._runs():
            if (events := events + len(run)) > most:
                raise CaptureLimitError(
                    f"The document has over {most:,} events. Split it, or raise --max-document-events."
                )
            yield run
        findings = self.findings
        if findings.fault_count and (findings.broken or not self.proceeds):
            count = f"{findings.fault_count:,}{' or more' if self._hopeless else ''}"
            summary = f"The document has {count} fault{'s' if findings.fault_count > 1 else ''}."
            can_repair = findings.repairable and self.options.tolerance is not Tolerance.STRICT
            if findings.repairable and not can_repair:
                summary += " It would be taken if the strict setting were off, with repair if need be."
            raise DocumentError(summary, findings.faults, can_repair)
        self.master_data = merge_duplicates(self.master_data)
        check_no_cycle({element.key: element for element in self.master_data})
