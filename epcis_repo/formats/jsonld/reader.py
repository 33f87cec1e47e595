"""Reads the events of a JSON document one at a time. Its text is held whole, but only one event as objects."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from msgspec import Raw

from epcis_repo.formats.base_reader import MAX_PART_BYTES, Options, Reader, Run, Tolerance
from epcis_repo.formats.decoding import CHUNK_BYTES
from epcis_repo.formats.jsonld.contexts import Json, parts_of, prefixes_of
from epcis_repo.formats.jsonld.event_reader import EventReader
from epcis_repo.formats.jsonld.master_data import read_elements
from epcis_repo.formats.jsonld.repair import Note, repair_document, repair_event
from epcis_repo.formats.jsonld.schema import DOCUMENTS, EVENTS
from epcis_repo.formats.jsonld.validator import Place, SchemaError, Validator
from epcis_repo.model.content_rules import violations
from epcis_repo.model.errors import CaptureLimitError
from epcis_repo.model.events import Event, Syntax
from epcis_repo.model.findings import Finding
from epcis_repo.model.messages import quoted

_TO_THE_EVENTS = {
    "EPCISDocument": ("epcisBody", "eventList"),
    "EPCISQueryDocument": ("epcisBody", "queryResults", "resultsBody", "eventList"),
}
_FRAME = {"@context", "type", "schemaVersion", "creationDate", "epcisBody"}
_NO_ZONE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?")
_decode = msgspec.json.Decoder().decode
_members = msgspec.json.Decoder(dict[str, Raw]).decode
_items = msgspec.json.Decoder(list[Raw]).decode
_encode = msgspec.json.encode


class JsonReader(Reader):
    """Reads a JSON-LD document, or a single event."""

    def __init__(self, chunks: Iterator[bytes], options: Options) -> None:
        super().__init__(options)
        self.syntax = Syntax.JSON
        self._chunks = chunks
        self._text = bytearray()
        self._validator = Validator(options.schema_dir)
        self._scope: dict[str, str] = {}
        self._context: str | None = None
        # The event in flight, and how far lines have been counted.
        self._number, self._type, self._raw = 0, "", Raw()
        self._found, self._start, self._end, self._line = 0, 0, 0, 1

    def _runs(self) -> Iterator[Run]:
        for chunk in self._chunks:
            self._text += chunk
        try:
            raws = self._read_envelope()
        except (msgspec.DecodeError, RecursionError) as error:
            self.findings.fault(self._syntax_fault(error))
            return
        run, size = Run(), 0
        for self._number, self._raw in enumerate(raws, 1):
            faults_before = self.findings.fault_count
            try:
                event = self._event()
            except (ValueError, RecursionError) as error:
                cause = "is nested too deep" if isinstance(error, RecursionError) else str(error)
                self.findings.fault(self._finding((), cause))
                continue
            if event is not None and self._is_wanted(faults_before):
                is_large = len(self._raw) > CHUNK_BYTES // 4  # only then is its line worth looking for
                run.append((event, self._finding((), "") if is_large else Finding("", None, self._number, self._type)))
            if self._hopeless:
                return
            if (size := size + len(self._raw)) > CHUNK_BYTES:
                yield run
                run, size = [], 0
        yield run

    def _syntax_fault(self, error: Exception) -> Finding:
        if isinstance(error, RecursionError):
            return Finding("not usable JSON: it is nested too deep")
        if isinstance(error, msgspec.ValidationError):
            return Finding(f"expected an object with the type EPCISDocument, or one event ({error})", 1)
        at = re.search(r" \(byte (\d+)\)", str(error))
        cause = str(error).removeprefix("JSON is malformed: ").replace(at[0] if at else "", "")
        return Finding(f"not well-formed JSON: {cause}", self._text.count(b"\n", 0, int(at[1]) if at else None) + 1)

    def _read_envelope(self) -> list[Raw]:
        """Returns the events, still as text."""
        top = _members(self._text)
        kind = _decode(top["type"]) if "type" in top else None
        if not (isinstance(kind, str) and kind in DOCUMENTS):
            if "epcisBody" in top or "eventTime" not in top:
                self.findings.fault(Finding("the type must be EPCISDocument, EPCISQueryDocument or an event's", 1))
                return []
            return self._read_bare_event(top)
        raws, envelope = [], b""
        if (found := _descend(top, _TO_THE_EVENTS[kind])) is not None:
            raws = _items(found)
            self._end = start = self._text.find(found)
            envelope = bytes(self._text[:start] + b"[]" + self._text[start + len(found) :])
        document = self._decoded(envelope or bytes(self._text), "the header")
        if document.keys() - _FRAME or document.get("epcisBody") != {"eventList": []}:
            self.envelope = envelope
        self._use_context(document.get("@context"))
        if self._admit(kind, document, repair_document):
            try:
                self.master_data = list(read_elements(document, self._scope))
            except ValueError as error:
                self.findings.fault(Finding(str(error)))
        return raws

    def _read_bare_event(self, top: dict[str, Raw]) -> list[Raw]:
        if "@context" not in top:
            self._mend([SchemaError((), "has no @context")], [SchemaError((), "has no @context, which is not needed")])
        return [Raw(self._text)]

    def _use_context(self, context: Any) -> None:
        self._scope = prefixes_of(context)
        self._context = _encode(parts).decode() if (parts := parts_of(context)) else None

    def _decoded(self, text: bytes, what: str) -> Any:
        """A parser keeps the last of two equal keys. Outside an event, that could drop whole events."""
        if len(text) > MAX_PART_BYTES:
            raise CaptureLimitError(f"{self._finding((), f'{what} may take at most {MAX_PART_BYTES >> 20} MiB')}.")
        value = _decode(text)
        if _encode(value).count(b'":') != text.count(b'":') or b'" :' in text:
            json.loads(text, object_pairs_hook=self._report_repeats, parse_int=str)
        return value

    def _report_repeats(self, pairs: list[tuple[str, Any]]) -> None:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                report, outcome = (
                    (self.findings.warn, "; the last counts") if self._number else (self.findings.fault, "")
                )
                report(self._finding((), f"has the key {quoted(key)} twice in one object{outcome}"))

    def _event(self) -> Event | None:
        self._type = "event"
        text = msgspec.json.format(self._raw, indent=-1)
        data = self._decoded(text, "one event")
        if not isinstance(data, dict):
            raise ValueError("is not an object")
        kind = data.get("type")
        self._type = kind[:80] if isinstance(kind, str) else "no type"
        name = self._type if self._type in EVENTS else "VendorEvent"
        errors = self._validator.errors(name, data)
        if errors:
            if not self._admit(name, data, repair_event):
                return None
            text = _encode(data)
        is_bare = len(self._raw) == len(self._text)
        if is_bare:
            self._use_context(data.pop("@context", None))
        if is_bare or "recordTime" in data:  # the repository stamps its own
            text = _encode({key: raw for key, raw in _members(text).items() if key in data and key != "recordTime"})
        scope = self._scope | prefixes_of(data["@context"]) if "@context" in data else self._scope
        event = EventReader(scope).read(data, text.decode(), self._context)
        for element, message, meaning_lost in violations(event):
            report = self.findings.fault if meaning_lost else self.findings.warn
            report(self._finding(() if element == kind else (element,), message))
        return event

    def _admit(self, name: str, value: Json, repair: Callable[[Json, Note], None]) -> bool:
        """Whether the value is now valid and can be read. It may be, and yet have faults, if it needed a repair."""
        time, offset = value.get("eventTime"), value.get("eventTimeZoneOffset")
        lenient = self.options.tolerance is not Tolerance.STRICT
        if lenient and isinstance(time, str) and isinstance(offset, str) and _NO_ZONE.fullmatch(time):
            value["eventTime"] += offset
            message = "has no time zone, and was read in the event's eventTimeZoneOffset"
            self.findings.warn(self._finding(("eventTime",), message))
        as_sent, repairs = self._validator.errors(name, value), list[SchemaError]()
        if not as_sent:
            return True
        repair(value, lambda place, message: repairs.append(SchemaError(place, message)))
        remaining = self._validator.errors(name, value)
        for place, message in remaining:
            self.findings.fault(self._finding(place, message))
        self._mend([each for each in as_sent if each not in remaining], repairs)
        return not remaining

    def _mend(self, faults: list[SchemaError], repairs: list[SchemaError]) -> None:
        if self.options.tolerance is Tolerance.REPAIR:
            for place, message in repairs:
                self.findings.warn(self._finding(place, f"repaired: {message}"))
        else:
            for place, message in faults:
                self.findings.fault(self._finding(place, message), repairable=True)

    def _finding(self, place: Place, message: str) -> Finding:
        """JSON parsers give no positions, so the line is that of the place's keys, looked for in the text."""
        text, pointer = self._text, "".join(f"/{str(step)[:80]}" for step in place) or None
        if self._found != self._number:
            start = max(text.find(self._raw, self._end), self._start)
            self._line += text.count(b"\n", self._start, start)
            self._found, self._start, self._end = self._number, start, start + len(self._raw)
        at, end = self._start, self._end if self._number else len(text)
        for before, step in zip((0, *place), place, strict=False):
            if not isinstance(step, str):
                continue
            occurrences = before + 1 if isinstance(before, int) else 1  # a list's earlier entries have the key too
            for _ in range(occurrences):
                at = max(at, text.find(_encode(step), at + 1, end))
        line = self._line + text.count(b"\n", self._start, at)
        return Finding(message, line, self._number or None, self._type or None, pointer)


def _descend(members: dict[str, Raw], path: tuple[str, ...]) -> Raw | None:
    """The list at the path's end, or None for the schema to say what is amiss."""
    found = members.get(path[0])
    if found is None or bytes(memoryview(found)[:1]) != (b"{" if path[1:] else b"["):
        return None
    return _descend(_members(found), path[1:]) if path[1:] else found
