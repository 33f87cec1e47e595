"""Decides whether an element is taken: as it is, after a rewrite, after a repair, or not at all."""

from collections.abc import Callable

from lxml import etree

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.formats.xml.editing import Note, types_kept
from epcis_repo.formats.xml.error_messages import complaints
from epcis_repo.formats.xml.layout import Edition
from epcis_repo.formats.xml.names import Element, fragile_lines, line_of, local_name, written_name
from epcis_repo.model.findings import Finding, Findings

Rewrite = Callable[[Element, Note], None]


class XmlValidator:
    """Validates one document, and keeps its findings."""

    def __init__(self, edition: Edition, schema: etree.XMLSchema, tolerance: Tolerance, findings: Findings) -> None:
        self.edition = edition
        self._schema = schema
        self.tolerance = tolerance
        self.findings = findings
        self.event_number = 0
        self.event: Element | None = None  # the event being read, if any
        self._lines: dict[Element, int | None] = {}

    def finding(self, element: Element, message: str) -> Finding:
        line = self._lines.get(element) or line_of(element)
        if self.event is None:
            return Finding(message, line, element=written_name(element))
        name = None if element is self.event else written_name(element)
        return Finding(message, line, self.event_number, local_name(self.event), name)

    def warn(self, element: Element, message: str, count: int = 1) -> None:
        self.findings.warn(self.finding(element, message), count)

    def fault(self, element: Element, message: str) -> None:
        self.findings.fault(self.finding(element, message))

    def mendable(self, element: Element, fault: str, repair: str) -> None:
        """Reports a mistake that the reader can read past: as a repair if repair is on, else as a fault."""
        if self.tolerance is Tolerance.REPAIR:
            self.warn(element, f"repaired: {repair}")
        else:
            self.findings.fault(self.finding(element, fault), repairable=True)

    def admit(self, root: Element, normalise: Callable[[Element], None], dialect: Rewrite, repair: Rewrite) -> bool:
        """Whether `root` is now valid and can be read. It may be, and yet have faults, if it needed a repair."""
        if self.is_valid(root):
            return True
        self._lines = fragile_lines(root)
        with types_kept(root):
            normalise(root)
        if self.is_valid(root):
            return True
        faults = []
        if self.tolerance is Tolerance.STRICT:
            faults = self._faults(root)
        with types_kept(root):
            dialect(root, self.warn)
        if not self.is_valid(root):
            faults = faults or self._faults(root)
            with types_kept(root):
                repair(root, lambda element, message: self.warn(element, f"repaired: {message}"))
                normalise(root)
            if not self.is_valid(root):
                self._refuse(faults, self._faults(root))
                return False
        if self.tolerance is not Tolerance.REPAIR:
            for fault in faults:
                self.findings.fault(fault, repairable=True)
        return True

    def _refuse(self, as_sent: list[Finding], after_repair: list[Finding]) -> None:
        # The validator gives up on an element at its first misplaced child, so repair can uncover further faults.
        for fault in after_repair:
            self.findings.fault(fault)
        if self.tolerance is not Tolerance.REPAIR:
            places = {(fault.line, fault.element) for fault in after_repair}
            for fault in as_sent:
                if (fault.line, fault.element) not in places:
                    self.findings.fault(fault, repairable=True)

    def is_valid(self, root: Element) -> bool:
        if root is not self.event or root.tag in self.edition.layouts:
            return self._schema(root)
        return is_valid_as("VendorEvent", root, self._schema)

    def _faults(self, root: Element) -> list[Finding]:
        return [self.finding(element, message) for element, message in complaints(self._schema, root)]


def is_valid_as(name: str, element: Element, schema: etree.XMLSchema) -> bool:
    tag, element.tag = element.tag, name
    try:
        return schema(element)
    finally:
        element.tag = tag
