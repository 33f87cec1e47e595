"""Streams the events out of an EPCIS 1.x document, holding only a few hundred kilobytes of it at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO

from lxml import etree
from msgspec.structs import replace

from epcis_repo.formats.policy import Tolerance
from epcis_repo.formats.source import utf8_chunks
from epcis_repo.formats.xml import envelope
from epcis_repo.formats.xml.dialect import normalise, rewrite_sensor_dialect
from epcis_repo.formats.xml.event_reader import EventReader
from epcis_repo.formats.xml.judge import Judge
from epcis_repo.formats.xml.layout import LAYOUTS
from epcis_repo.formats.xml.names import EPCIS, Element, line_of, local_name, namespace_of, tag_of, trimmed
from epcis_repo.formats.xml.parsing import PARSER_OPTIONS, checked_chunks, syntax_fault
from epcis_repo.formats.xml.repair import repair_event
from epcis_repo.formats.xml.schemas import capture_schema
from epcis_repo.model.errors import CaptureLimitError, DocumentError
from epcis_repo.model.events import Event
from epcis_repo.model.findings import Finding, quoted

# An event, and the envelope, are each held as a tree of about seven times their size.
MAX_PART_BYTES = 32 * 2**20
_WATCHED = [f"{{*}}{name}" for name in (*envelope.ROOTS, "EPCISMasterDataDocument", "EventList")]


class DocumentReader:
    """Iterate to get the events. A fault raises DocumentError only at the end, so that all faults are listed."""

    def __init__(
        self,
        stream: IO[bytes],
        tolerance: Tolerance,
        max_bytes: int,
        charset: str | None = None,
        schema_dir: Path | None = None,
    ) -> None:
        self._chunks = checked_chunks(utf8_chunks(stream, max_bytes, charset))
        self._judge = Judge(capture_schema(schema_dir), tolerance)
        self._events = EventReader(self._judge)
        self._lists: list[Element] = []
        self._in_list = False
        self._version_1_0 = False
        self.envelope: bytes | None = None  # the header and whatever else surrounded the events, once all is read

    @property
    def warnings(self) -> list[str]:
        return self._judge.findings.warnings

    def here(self, message: str) -> Finding:
        """A finding about the event that was yielded last."""
        assert self._judge.event is not None
        return self._judge.finding(self._judge.event, message)

    def __iter__(self) -> Iterator[Event]:
        findings = self._judge.findings
        try:
            yield from self._read()
        except etree.XMLSyntaxError as error:
            if "XML_PARSE_HUGE" in error.msg and "depth" not in error.msg:
                limit = Finding("one text or attribute may take at most 10 MB", error.lineno)
                raise CaptureLimitError(f"{self._in_open_event(limit)}.") from None
            findings.fault(self._in_open_event(syntax_fault(error)))
        if findings.fault_count:
            count = f"{findings.fault_count:,}{' or more' if findings.hopeless else ''}"
            summary = f"The document has {count} fault{'s' if findings.fault_count > 1 else ''}."
            can_repair = findings.repairable and self._judge.tolerance is not Tolerance.STRICT
            if findings.repairable and not can_repair:
                summary += " It would be taken if the strict setting were off, with repair if need be."
            raise DocumentError(summary, findings.faults, can_repair)

    def _read(self) -> Iterator[Event]:
        parser = etree.XMLPullParser(events=("start", "end"), tag=_WATCHED, **PARSER_OPTIONS)
        held = 0  # bytes parsed since an event was last taken out of the tree
        for chunk in self._chunks:
            try:
                parser.feed(chunk)
                _raise_logged(parser)
            finally:
                self._notice(parser)
            held += len(chunk)
            for event_list in self._lists:
                if len(event_list) > 1:  # the last child may be unfinished
                    held = 0
                    yield from self._drain(event_list, event_list[:-1])
            if self._judge.findings.hopeless:
                return
            if held > MAX_PART_BYTES:
                limit = f"one event, or the header, may take at most {MAX_PART_BYTES >> 20} MiB"
                raise CaptureLimitError(str(self._in_open_event(Finding(limit))))
        root = parser.close()
        self._notice(parser)
        envelope.check_root(root)
        for event_list in self._lists:
            yield from self._drain(event_list, event_list[:])
            self._check_loose_text(event_list, event_list.text)
            event_list.text = None
        self.envelope = envelope.worth_keeping(root)
        envelope.judge_envelope(root, self._judge, has_event_list=bool(self._lists))

    def _notice(self, parser: "etree.XMLPullParser[Element]") -> None:
        for step, element in parser.read_events():
            if step == "end":
                self._in_list = self._in_list and element not in self._lists
                continue
            root = element.getroottree().getroot()
            envelope.check_root(root)
            self._version_1_0 = envelope.is_version_1_0(root)
            if local_name(element) == "EventList" and envelope.is_event_list(element):
                self._lists.append(element)
                self._in_list = True

    def _in_open_event(self, finding: Finding) -> Finding:
        """Names the event that the parser had reached. Past some errors it goes on, so the line counts too."""
        unread = [event for event_list in self._lists for event in _events_in(event_list)]
        if finding.line and unread:
            past_the_list = not self._in_list and finding.line > max(line_of(n) or 0 for n in unread[-1].iter())
            before = [event for event in unread if (line_of(event) or 0) <= finding.line]
            on_one_line = len(before) > 1 and line_of(before[-2]) == finding.line and not self._in_list
            unread = [] if past_the_list or on_one_line else before
        if not unread or not (finding.line or self._in_list):
            return finding
        number = self._judge.event_number + len(unread)
        line = finding.line or unread[-1].sourceline
        return replace(finding, line=line, event=number, event_type=local_name(unread[-1]))

    def _drain(self, event_list: Element, finished: list[Element]) -> Iterator[Event]:
        for child in finished:
            yield from self._entry(child, 0)
        count = len(finished)
        finished.clear()  # lxml frees an element outright only if Python holds no reference to it
        del event_list[:count]

    def _entry(self, element: Element, wrappers: int) -> Iterator[Event]:
        judge = self._judge
        if element.tail and not element.tail.isspace():
            self._check_loose_text(element, element.tail)
        if namespace_of(element) == EPCIS:
            fault = "must have no namespace: only the root element is in the EPCIS namespace"
            judge.mendable(element, fault, "was taken out of the EPCIS namespace")
            element.tag = local_name(element)
        if element.tag == "extension":
            self._check_loose_text(element, element.text)
            if not len(element):
                judge.mendable(element, "is empty; expected an event", "was empty, and was left out")
            elif len(element) > 1 and wrappers == 0 and not self._version_1_0:
                judge.mendable(element, "holds several events; each needs a wrapper of its own", "held several events")
            for child in element:
                yield from self._entry(child, wrappers + 1)
            return
        judge.event_number += 1
        judge.event = element
        admitted = self._is_placed(element, wrappers) and judge.admit(
            element, self._normalise, rewrite_sensor_dialect, repair_event
        )
        event = self._events.read(element) if admitted else None
        if event is not None and not judge.findings.fault_count:
            yield event
        judge.event = None

    def _normalise(self, event: Element) -> None:
        normalise(event, self._judge.warn, version_1_0=self._version_1_0)

    def _is_placed(self, event: Element, wrappers: int) -> bool:
        """Checks an event's place in the list, which the schema does not see since events are judged singly."""
        name = tag_of(event)
        open_to_any = wrappers >= (1 if self._version_1_0 else 2)
        layout = LAYOUTS.get(name)
        if layout and wrappers != layout.list_wrappers and not open_to_any:
            place = "<EventList>" + "<extension>" * layout.list_wrappers
            self._judge.mendable(event, f"must stand directly in {place}", f"was moved into {place}")
        elif not layout and not (wrappers == 0 if namespace_of(event) else open_to_any):
            expected = ", ".join(f"<{name}>" for name in LAYOUTS)
            self._judge.fault(event, f"is not a type of event; expected {expected}")
            return False
        return True

    def _check_loose_text(self, element: Element, text: str | None) -> None:
        if loose := trimmed(text):
            message = f"the loose text {quoted(loose)} stands between events"
            self._judge.mendable(element, message, f"{message}, and belongs to none of them")


def _events_in(parent: Element) -> Iterator[Element]:
    for child in parent:
        if local_name(child) == "extension":
            yield from _events_in(child)
        else:
            yield child


def _raise_logged(parser: "etree.XMLPullParser[Element]") -> None:
    """libxml2 parses on past an undeclared prefix or entity, and lxml would raise only at the end, or never."""
    for entry in parser.feed_error_log.filter_from_errors():
        raise etree.XMLSyntaxError(entry.message, entry.type, entry.line, entry.column)
