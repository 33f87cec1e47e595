"""Streams the events out of an XML document, holding only a few hundred kilobytes of it at a time."""

from collections.abc import Iterator

from lxml import etree
from msgspec.structs import replace

from epcis_repo.formats.base_reader import MAX_PART_BYTES, Options, Reader, Run
from epcis_repo.formats.xml import envelope
from epcis_repo.formats.xml.editing import Note
from epcis_repo.formats.xml.event_reader import EventReader
from epcis_repo.formats.xml.layout import XML_1, Edition
from epcis_repo.formats.xml.names import Element, line_of, local_name, namespace_of, tag_of, trimmed
from epcis_repo.formats.xml.normalise import normalise, rewrite_sensor_dialect
from epcis_repo.formats.xml.parsing import PARSER_OPTIONS, checked_chunks, syntax_fault
from epcis_repo.formats.xml.repair import repair_event
from epcis_repo.formats.xml.schemas import capture_schema
from epcis_repo.formats.xml.validator import Validator
from epcis_repo.model.errors import CaptureLimitError
from epcis_repo.model.events import Event
from epcis_repo.model.findings import Finding
from epcis_repo.model.messages import quoted

_LONGEST_NAMESPACE = 500
_WATCHED = [f"{{*}}{name}" for name in (*XML_1.roots, "EventList")]


class XmlReader(Reader):
    """Reads an XML document as it streams past."""

    def __init__(self, chunks: Iterator[bytes], options: Options) -> None:
        super().__init__(options)
        self._chunks = checked_chunks(chunks)
        self._lists: list[Element] = []
        self._in_list = False
        self._version_1_0 = False
        self._use(XML_1)

    def _use(self, edition: Edition) -> None:
        schema = capture_schema(edition.version, self.options.schema_dir)
        self.syntax = edition.syntax
        self._validator = Validator(edition, schema, self.options.tolerance, self.findings)
        self._event_reader = EventReader(self._validator)

    def _runs(self) -> Iterator[Run]:
        try:
            yield from self._read()
        except etree.XMLSyntaxError as error:
            if "XML_PARSE_HUGE" in error.msg and "depth" not in error.msg:
                limit = Finding("one text or attribute may take at most 10 MB", error.lineno)
                raise CaptureLimitError(f"{self._in_open_event(limit)}.") from None
            self.findings.fault(self._in_open_event(syntax_fault(error)))
            self.findings.broken = True

    def _read(self) -> Iterator[Run]:
        parser = etree.XMLPullParser(events=("start", "end", "start-ns"), tag=_WATCHED, **PARSER_OPTIONS)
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
                    yield self._drain(event_list, event_list[:-1])
            if self._hopeless:
                return
            if held > MAX_PART_BYTES:
                limit = f"one event, or the header, may take at most {MAX_PART_BYTES >> 20} MiB"
                raise CaptureLimitError(str(self._in_open_event(Finding(limit))))
        root = parser.close()
        self._notice(parser)
        envelope.edition_of(root)
        for event_list in self._lists:
            yield self._drain(event_list, event_list[:])
            self._check_loose_text(event_list, event_list.text)
            event_list.text = None
        self.envelope = envelope.worth_keeping(root)
        self.master_data = envelope.judge_envelope(root, self._validator, has_event_list=bool(self._lists))

    def _notice(self, parser: "etree.XMLPullParser[Element]") -> None:
        for step, element in parser.read_events():
            if isinstance(element, tuple):  # a namespace, which lxml spells out in the tag of each element in it
                if len(element[1]) > _LONGEST_NAMESPACE:
                    raise CaptureLimitError(f"A document's namespaces may have {_LONGEST_NAMESPACE} characters each.")
                continue
            if step == "end":
                self._in_list = self._in_list and element not in self._lists
                continue
            root = element.getroottree().getroot()
            if (edition := envelope.edition_of(root)) is not self._validator.edition:
                self._use(edition)
            self._version_1_0 = edition is XML_1 and envelope.is_version_1_0(root)
            if local_name(element) == "EventList" and envelope.is_event_list(element, edition):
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
        number = self._validator.event_number + len(unread)
        line = finding.line or unread[-1].sourceline
        return replace(finding, line=line, event=number, event_type=local_name(unread[-1]))

    def _drain(self, event_list: Element, finished: list[Element]) -> Run:
        self._validator.look_ahead(finished)
        run = [each for child in finished for each in self._entry(child, 0)]
        self._validator.look_ahead([])
        count = len(finished)
        finished.clear()  # lxml frees an element outright only if Python holds no reference to it
        del event_list[:count]
        return run

    def _entry(self, element: Element, wrappers: int) -> Iterator[tuple[Event, Finding]]:
        validator, tag = self._validator, tag_of(element)
        if element.tail and not element.tail.isspace():
            self._check_loose_text(element, element.tail)
        if tag[0] == "{" and namespace_of(element) == validator.edition.namespace:
            fault = "must have no namespace: only the root element is in the EPCIS namespace"
            validator.mendable(element, fault, "was taken out of the EPCIS namespace")
            element.tag = tag = local_name(element)
        if tag == "extension":
            self._check_loose_text(element, element.text)
            if not len(element):
                validator.mendable(element, "is empty; expected an event", "was empty, and was left out")
            elif len(element) > 1 and wrappers == 0 and validator.edition is XML_1 and not self._version_1_0:
                validator.mendable(
                    element, "holds several events; each needs a wrapper of its own", "held several events"
                )
            for child in element:
                yield from self._entry(child, wrappers + 1)
            return
        validator.event_number += 1
        validator.event, faults_before = element, self.findings.fault_count
        admitted = self._is_placed(element, tag, wrappers) and validator.admit(
            element, self._normalise, rewrite_sensor_dialect, self._repair
        )
        event = self._event_reader.read(element) if admitted else None
        if event is not None and self._is_wanted(faults_before):
            yield event, Finding("", line_of(element), validator.event_number, tag.rpartition("}")[2])
        validator.event = None

    def _normalise(self, event: Element) -> None:
        normalise(event, self._validator.edition, self._validator.warn, version_1_0=self._version_1_0)

    def _repair(self, event: Element, note: Note) -> None:
        repair_event(event, self._validator.edition, note)

    def _is_placed(self, event: Element, tag: str, wrappers: int) -> bool:
        """Checks an event's place in the list, which the schema does not see since events are judged singly."""
        edition = self._validator.edition
        open_to_any = edition is XML_1 and wrappers >= (1 if self._version_1_0 else 2)
        layout = edition.layouts.get(tag)
        if layout and wrappers != layout.list_wrappers and not open_to_any:
            place = "<EventList>" + "<extension>" * layout.list_wrappers
            self._validator.mendable(event, f"must stand directly in {place}", f"was moved into {place}")
        elif not layout and not (wrappers == (edition is not XML_1) if namespace_of(event) else open_to_any):
            expected = ", ".join(f"<{name}>" for name in edition.layouts)
            self._validator.fault(event, f"is not a type of event; expected {expected}")
            return False
        return True

    def _check_loose_text(self, element: Element, text: str | None) -> None:
        if loose := trimmed(text):
            message = f"the loose text {quoted(loose)} stands between events"
            self._validator.mendable(element, message, f"{message}, and belongs to none of them")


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
