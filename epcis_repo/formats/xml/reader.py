"""Streams the events out of an XML document, holding only a few hundred kilobytes of it at a time."""

from collections.abc import Iterator

from lxml import etree
from msgspec.structs import replace

from epcis_repo.formats.base_reader import MAX_PART_BYTES, Options, Reader, Run, Tolerance
from epcis_repo.formats.repairs import Repair, respelled
from epcis_repo.formats.xml import envelope
from epcis_repo.formats.xml.editing import Note, drop_epcis_namespace, remove
from epcis_repo.formats.xml.event_reader import XmlEventReader
from epcis_repo.formats.xml.layout import XML_1, Edition
from epcis_repo.formats.xml.names import Element, line_of, local_name, namespace_of, tag_of, trimmed
from epcis_repo.formats.xml.normalise import normalise, rewrite_sensor_dialect
from epcis_repo.formats.xml.parsing import PARSER_OPTIONS, checked_chunks, syntax_fault
from epcis_repo.formats.xml.repair import repair_event
from epcis_repo.formats.xml.schemas import capture_schema
from epcis_repo.formats.xml.validator import XmlValidator
from epcis_repo.formats.xml.wrapping import is_event, is_quoted, stray_events, with_prefixes_declared
from epcis_repo.model.errors import CaptureLimitError
from epcis_repo.model.events.event import STANDARD_TYPES, Event
from epcis_repo.model.findings import Finding
from epcis_repo.model.messages import quoted

_LONGEST_NAMESPACE = 500
_OUTSIDE = "stands outside <EPCISBody><EventList>, where it would not be captured"
_WATCHED = [f"{{*}}{name}" for name in (*XML_1.roots, "EventList")]


class XmlReader(Reader):
    """Reads an XML document as it streams past."""

    def __init__(self, chunks: Iterator[bytes], options: Options) -> None:
        super().__init__(options)
        self._chunks = checked_chunks(chunks)
        self._lists: list[Element] = []
        self._in_list = False
        self._version_1_0 = False
        self._loose_texts: list[str] = []
        self._use(XML_1)

    def _use(self, edition: Edition) -> None:
        self._schema = capture_schema(edition.version, self.options.schema_dir)
        self.syntax = edition.syntax
        self._validator = XmlValidator(edition, self._schema, self.options.tolerance, self.findings)
        self._event_reader = XmlEventReader(self._validator)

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
        for chunk in self._with_prefixes_declared():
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
        for event_list in self._lists:
            yield self._drain(event_list, event_list[:])
            self._check_loose_text(event_list, event_list.text)
        if not self._lists:
            self._take_edition_of(next(stray_events(root), root))
        if is_event(root) and not envelope.is_document(root):
            yield self._lone_event(root)
            return
        strays = [each for child in root for each in stray_events(child) if self._is_meant(each)]
        yield [entry for each in strays for entry in self._stray(each)]
        if self._loose_texts:
            self._lists[0].text = "\n".join(self._loose_texts)
        self.envelope = envelope.worth_keeping(root)
        for event_list in self._lists:
            event_list.text = None
        has_events = bool(self._lists or strays)
        self.master_data = envelope.judge_envelope(root, self._validator, has_events=has_events)

    def _with_prefixes_declared(self) -> Iterator[bytes]:
        head = next(self._chunks)
        if self.options.tolerance is Tolerance.REPAIR and (mended := with_prefixes_declared(head)) != head:
            self.findings.warn(Finding(f"repaired: the document {Repair.XML_PREFIX}"))
            head = mended
        yield head
        yield from self._chunks

    def _lone_event(self, event: Element) -> Run:
        if not self.options.is_one_event:
            self._validator.mendable(event, "is one event, and /capture takes a document", Repair.STRAY_EVENTS)
        _unqualify(event)
        return self._event(event)

    def _is_meant(self, stray: Element) -> bool:
        """What a header or a vendor's field holds is no event of a document that has a list of them."""
        if not (self._lists and is_quoted(stray) and envelope.is_document(stray.getroottree().getroot())):
            return True
        if stray.tag in STANDARD_TYPES:
            self._validator.fault(stray, _OUTSIDE)
        return False

    def _stray(self, event: Element) -> Iterator[tuple[Event, Finding]]:
        self._validator.mendable(event, _OUTSIDE, Repair.STRAY_EVENTS)
        _unqualify(event)
        yield from self._event(event)
        remove(event)

    def _take_edition_of(self, element: Element) -> None:
        if (edition := envelope.edition_of(element)) is not self._validator.edition:
            self._use(edition)
        self._version_1_0 = edition is XML_1 and envelope.is_version_1_0(element.getroottree().getroot())

    def _notice(self, parser: "etree.XMLPullParser[Element]") -> None:
        for step, element in parser.read_events():
            if isinstance(element, tuple):  # a namespace, which lxml spells out in the tag of each element in it
                if len(element[1]) > _LONGEST_NAMESPACE:
                    raise CaptureLimitError(f"A document's namespaces may have {_LONGEST_NAMESPACE} characters each.")
                continue
            if step == "end":
                self._in_list = self._in_list and element not in self._lists
                continue
            if not self._lists:
                self._take_edition_of(element)
            if local_name(element) == "EventList" and envelope.is_event_list(element, self._validator.edition):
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
        run, count = self._run_of(finished), len(finished)
        finished.clear()  # lxml frees an element outright only if Python holds no reference to it
        del event_list[:count]
        return run

    def _run_of(self, entries: list[Element]) -> Run:
        run: Run = []
        for entry, is_plain in zip(entries, list(map(self._is_plain, entries)), strict=True):
            if is_plain:
                run += self._read_valid(entry, self._begin(entry))
            else:
                run += self._entry(entry, 0)
        return run

    def _is_plain(self, entry: Element) -> bool:
        """Whether it is a valid event in its right place, as nearly all are."""
        layout, tail = self._validator.edition.layouts.get(tag_of(entry)), entry.tail
        return bool(layout and not layout.list_wrappers and (not tail or tail.isspace())) and self._schema(entry)

    def _entry(self, element: Element, wrappers: int) -> Iterator[tuple[Event, Finding]]:
        validator, tag = self._validator, tag_of(element)
        if element.tail and not element.tail.isspace():
            self._check_loose_text(element, element.tail)
        if tag[0] == "{" and self._is_wrongly_qualified(element):
            fault = "must have no namespace: only the root element is in the EPCIS namespace"
            validator.mendable(element, fault, Repair.XML_EPCIS_NAMESPACE)
            drop_epcis_namespace(element, namespace_of(element), lambda element, message: None)
            tag = tag_of(element)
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
        if tag not in validator.edition.layouts and _only_wraps_events(element):
            validator.mendable(element, "is not a type of event, and holds some", Repair.STRAY_EVENTS)
            for event in list(stray_events(element)):
                _unqualify(event)
                yield from self._event(event)
            return
        yield from self._event(element, wrappers)

    def _is_wrongly_qualified(self, element: Element) -> bool:
        namespace = namespace_of(element)
        is_inherited = any(namespace == namespace_of(each) for each in element.iterancestors("{*}EventList"))
        return is_inherited or namespace == self._validator.edition.namespace

    def _event(self, element: Element, wrappers: int | None = None) -> Run:
        """`wrappers` is None for an event that stands in no list."""
        validator, tag, faults_before = self._validator, tag_of(element), self._begin(element)
        if tag not in validator.edition.layouts and (right := respelled(tag, validator.edition.layouts)):
            validator.mendable(element, f"is not a type of event; expected <{right}>", Repair.SPELLING)
            element.tag = tag = right
        admitted = self._is_placed(element, tag, wrappers) and validator.admit(
            element, self._normalise, rewrite_sensor_dialect, self._repair
        )
        if admitted:
            return self._read_valid(element, faults_before)
        validator.event = None
        return []

    def _begin(self, event: Element) -> int:
        """Later findings are about this event. Returns the number of faults so far."""
        self._validator.event_number += 1
        self._validator.event = event
        return self.findings.fault_count

    def _read_valid(self, element: Element, faults_before: int) -> Run:
        event = self._event_reader.read(element)
        self._validator.event = None
        if event is None or not self._is_wanted(faults_before):
            return []
        return [(event, Finding("", line_of(element), self._validator.event_number, event.type.rpartition("#")[2]))]

    def _normalise(self, event: Element) -> None:
        normalise(event, self._validator.edition, self._validator.warn, version_1_0=self._version_1_0)

    def _repair(self, event: Element, note: Note) -> None:
        repair_event(event, self._validator.edition, note)

    def _is_placed(self, event: Element, tag: str, wrappers: int | None) -> bool:
        """Checks an event's place in the list, which the schema does not see since events are judged singly."""
        edition = self._validator.edition
        if wrappers is None:
            if tag in edition.layouts or namespace_of(event):
                return True
            wrappers = 0
        open_to_any = edition is XML_1 and wrappers >= (1 if self._version_1_0 else 2)
        layout = edition.layouts.get(tag)
        if layout and wrappers != layout.list_wrappers and not open_to_any:
            place = "<EventList>" + "<extension>" * layout.list_wrappers
            self._validator.mendable(event, f"must stand directly in {place}", Repair.WRAPPER)
        elif not layout and not (wrappers == (edition is not XML_1) if namespace_of(event) else open_to_any):
            expected = ", ".join(f"<{name}>" for name in edition.layouts)
            self._validator.fault(event, f"is not a type of event; expected {expected}")
            return False
        return True

    def _check_loose_text(self, element: Element, text: str | None) -> None:
        if loose := trimmed(text):
            message = f"the loose text {quoted(loose)} stands between events"
            self._validator.mendable(element, message, f"{message}, and is kept with the capture's header")
            self._loose_texts.append(loose)


def _only_wraps_events(element: Element) -> bool:
    if is_event(element) or not len(element) or element.attrib or trimmed(element.text):
        return False
    return all(not trimmed(child.tail) and (is_event(child) or _only_wraps_events(child)) for child in element)


def _unqualify(event: Element) -> None:
    """An event of a standard type is in no namespace, whatever its wrapping gave it."""
    if namespace_of(event) and local_name(event).lower() in map(str.lower, STANDARD_TYPES):
        drop_epcis_namespace(event, namespace_of(event), lambda element, message: None)
        event.tag = local_name(event)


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
