"""Reads the events of a JSON document one at a time. Its text is held whole, but only one event as objects."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec import Raw

from epcis_repo.formats.base_reader import MAX_PART_BYTES, Options, Reader, Run, Tolerance
from epcis_repo.formats.decoding import CHUNK_BYTES
from epcis_repo.formats.jsonld.contexts import Json, parts_of, prefixes_of
from epcis_repo.formats.jsonld.event_reader import JsonEventReader
from epcis_repo.formats.jsonld.master_data import read_elements
from epcis_repo.formats.jsonld.remainder import with_remainder
from epcis_repo.formats.jsonld.repair import normalise, repair_event
from epcis_repo.formats.jsonld.schema import DOCUMENTS, EVENTS
from epcis_repo.formats.jsonld.validator import JsonValidator, Place, SchemaError
from epcis_repo.formats.jsonld.wrapping import (
    bare_document,
    has_values,
    is_event,
    repair_frame,
    take_stray_events,
    vocabularies_in,
)
from epcis_repo.formats.repairs import Repair
from epcis_repo.model.errors import CaptureLimitError
from epcis_repo.model.events.content_rules import violations
from epcis_repo.model.events.event import Event, Syntax
from epcis_repo.model.findings import Finding
from epcis_repo.model.messages import quoted

_RESULTS = ("queryResults", "resultsBody", "eventList")
_TO_THE_EVENTS = (("epcisBody", "eventList"), ("epcisBody", *_RESULTS), _RESULTS, _RESULTS[1:], _RESULTS[2:])
_DRAFT_TYPE = "is the 2.0 draft's word for type"
_NOT_A_DOCUMENT = "expected an object with the type EPCISDocument or EPCISQueryDocument, or one event"
_FRAME = {"@context", "type", "schemaVersion", "creationDate", "epcisBody"}
_IS_A_LIST = re.compile(rb"\s*\[")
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
        self._validator = JsonValidator(options.schema_dir)
        self._scope: dict[str, str] = {}
        self._context: str | None = None
        self._raws: list[Raw] = []
        # The event in flight, and how far lines have been counted.
        self._number, self._type, self._raw = 0, "", Raw()
        self._found, self._start, self._end, self._line = 0, 0, 0, 1

    def _runs(self) -> Iterator[Run]:
        for chunk in self._chunks:
            self._text += chunk
        try:
            raws = self._raws = self._read_envelope()
        except (msgspec.DecodeError, RecursionError) as error:
            self.findings.fault(self._syntax_fault(error))
            return
        run, size = Run(), 0
        for self._number, self._raw in enumerate(raws, 1):  # which grows if an entry holds further events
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
            return Finding(f"not usable JSON: {error}", 1)
        at = re.search(r" \(byte (\d+)\)", str(error))
        cause = str(error).removeprefix("JSON is malformed: ").replace(at[0] if at else "", "")
        return Finding(f"not well-formed JSON: {cause}", self._text.count(b"\n", 0, int(at[1]) if at else None) + 1)

    def _read_envelope(self) -> list[Raw]:
        """Returns the events, still as text."""
        if _IS_A_LIST.match(self._text):
            items = _items(self._text)
            found = Raw(self._text) if items and is_event(self._decoded(bytes(items[0]), "one event")) else None
        else:
            top = _members(self._text)
            if "epcisBody" not in top and any(key.lower() == "eventtime" for key in top):
                return self._read_bare_event(top)
            found = next((raw for path in _TO_THE_EVENTS if (raw := _descend(top, path)) is not None), None)
        raws, envelope = [], bytes(self._text) if found is None else b""
        if found is not None:
            raws = _items(found)
            self._end = start = self._text.find(found)
            envelope = bytes(self._text[:start] + b"[]" + self._text[start + len(found) :])
        document = self._decoded(envelope, "the header")
        self._use_context(document.get("@context") if isinstance(document, dict) else _first_context_in(document))
        is_plain = isinstance(document, dict) and document.keys() <= _FRAME
        if document and not (is_plain and document.get("epcisBody") == {"eventList": []}):
            self.envelope = envelope
        return raws + self._judge(document, has_list=found is not None)

    def _unwrapped(self, entry: Any) -> bool:
        """Whether an entry of the list that is no event holds nothing but events. If so, they are read later."""
        events = list(take_stray_events(holder := [entry]))
        if has_values(holder):
            return False
        self._mend([SchemaError((), "is not an event")], [SchemaError((), Repair.WRAPPER if events else Repair.EMPTY)])
        self._raws += [Raw(_encode(each)) for each in events]
        return True

    def _judge(self, document: Any, has_list: bool) -> list[Raw]:
        """Reads the envelope's master data, and returns the events that stand outside the list."""
        as_sent, repairs, strays = self._errors_in(document), list[SchemaError](), []
        if as_sent and isinstance(document, dict):
            repair_frame(document, lambda place, message: repairs.append(SchemaError(place, message)))
        if as_sent and self._errors_in(document):
            if strays := list(take_stray_events(document)):
                self.envelope = _encode(document)
            vocabularies = list(vocabularies_in(document))
            if has_list or strays or vocabularies:
                repairs.append(SchemaError(as_sent[0].place, Repair.STRAY_EVENTS if strays else Repair.HEADER))
                document = bare_document(vocabularies)
        elif strays := list(take_stray_events(document["epcisBody"])):  # the schema allows any key there
            self.findings.warn(self._finding(("epcisBody",), Repair.STRAY_EVENTS))
        remaining = self._errors_in(document) if as_sent else []
        for place, message in remaining:
            self.findings.fault(self._finding(place, message))
        self._mend([each for each in as_sent if each not in remaining], repairs)
        try:
            self.master_data = [] if remaining else list(read_elements(document, self._scope))
        except ValueError as error:
            self.findings.fault(Finding(str(error)))
        return [Raw(_encode(each)) for each in strays]

    def _errors_in(self, document: Any) -> list[SchemaError]:
        kind = document.get("type") if isinstance(document, dict) else None
        if isinstance(kind, str) and kind in DOCUMENTS:
            return self._validator.errors(kind, document)
        is_draft = isinstance(document, dict) and "isA" in document
        return [SchemaError(("isA",), _DRAFT_TYPE) if is_draft else SchemaError((), _NOT_A_DOCUMENT)]

    def _read_bare_event(self, top: dict[str, Raw]) -> list[Raw]:
        if "@context" not in top:
            self._mend([SchemaError((), "has no @context")], [SchemaError((), f"{Repair.FRAME}: @context")])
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
        if not is_event(data) and self._unwrapped(_decode(text)):
            return None
        if not isinstance(data, dict):
            raise ValueError("is not an object")
        kind = data.get("type") or data.get("isA")
        self._type = kind[:80] if isinstance(kind, str) else "no type"
        if self._event_errors(data):
            if not self._admit(data):
                return None
            text = _encode(data)
        is_bare = len(self._raw) == len(self._text)
        if is_bare:
            self._use_context(data.pop("@context", None))
        if is_bare or "recordTime" in data:  # the repository stamps its own
            text = _encode({key: raw for key, raw in _members(text).items() if key in data and key != "recordTime"})
        scope = self._scope | prefixes_of(data["@context"]) if "@context" in data else self._scope
        event = with_remainder(JsonEventReader(scope).read(data, text.decode(), self._context))
        for element, message, meaning_lost, count in violations(event):
            finding = self._finding(() if element == event.type else (element,), message)
            if meaning_lost:
                self.findings.fault(finding)
            else:
                self.findings.warn(finding, count)
        return event

    def _event_errors(self, event: Json) -> list[SchemaError]:
        kind = event.get("type")
        if kind is None and "isA" in event:
            return [SchemaError(("isA",), _DRAFT_TYPE)]
        return self._validator.errors(kind if isinstance(kind, str) and kind in EVENTS else "VendorEvent", event)

    def _admit(self, event: Json) -> bool:
        """Whether the event is now valid and can be read. It may be, and yet have faults, if it needed a repair."""
        if self.options.tolerance is not Tolerance.STRICT:
            normalise(event, lambda place, message: self.findings.warn(self._finding(place, message)))
        as_sent, repairs = self._event_errors(event), list[SchemaError]()
        if not as_sent:
            return True
        repair_event(event, lambda place, message: repairs.append(SchemaError(place, message)))
        remaining = self._event_errors(event)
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


def _first_context_in(documents: list[Any]) -> Any:
    return next((each["@context"] for each in documents if isinstance(each, dict) and "@context" in each), None)


def _descend(members: dict[str, Raw], path: tuple[str, ...]) -> Raw | None:
    """The list at the path's end, or None for the schema to say what is amiss."""
    found = members.get(path[0])
    if found is None or bytes(memoryview(found)[:1]) != (b"{" if path[1:] else b"["):
        return None
    return _descend(_members(found), path[1:]) if path[1:] else found
