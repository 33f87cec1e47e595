"""The JSON documents that hold events."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import msgspec

from epcis_repo.formats.jsonld.contexts import CONTEXT, Json, parts_of
from epcis_repo.formats.jsonld.event_writer import JsonEventWriter
from epcis_repo.formats.jsonld.master_data import write_elements
from epcis_repo.formats.jsonld.remainder import NOTHING, text_as_sent
from epcis_repo.formats.jsonld.safe_contexts import SCHEMES, is_absolute, safe_context
from epcis_repo.formats.jsonld.safe_values import may_be_unsafe, safe_value
from epcis_repo.model.events.event import STANDARD_FIELDS, STANDARD_TYPES, Event, Shape
from epcis_repo.model.identifiers.output_format import AS_CAPTURED, EpcFormat, OutputFormat
from epcis_repo.model.master_data.elements import Element
from epcis_repo.model.times import format_utc

encode = msgspec.json.Encoder(decimal_format="number").encode
_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_decode = msgspec.json.decode
_decode_exactly = msgspec.json.Decoder(float_hook=msgspec.Raw).decode
_EVENTS_GO_HERE = msgspec.Raw(b"[\0]")
_IDENTIFYING = (Shape.EPCS, Shape.QUANTITIES, Shape.LOCATION, Shape.REFERENCES)
_IDENTIFYING_FIELDS = {"parentID", *(name for name, _, shape in STANDARD_FIELDS.values() if shape in _IDENTIFYING)}
_IDENTIFYING_KEYS = ("id", "epcClass", "bizTransaction", "source", "destination")


class JsonEventList:
    """Writes events in any number of pieces, and then gives what goes before and after them."""

    JOINT = b",\n"

    def __init__(self, output_format: OutputFormat = AS_CAPTURED) -> None:
        self._output_format = output_format
        self.definitions: Json = {}  # those that the events need, but for any that two of them dispute
        self._left_over: dict[str, list[Any]] = {}
        self._is_begun = False
        self._writer = JsonEventWriter()
        self._is_respelling = output_format.epcs is not EpcFormat.AS_CAPTURED

    @property
    def context(self) -> list[Any]:
        return [CONTEXT, self.definitions] if self.definitions else [CONTEXT]

    def write(self, events: Iterable[Event]) -> bytes:
        content = self.JOINT.join(map(self.event, events))
        joint = self.JOINT if self._is_begun and content else b""
        self._is_begun = self._is_begun or bool(content)
        return joint + content

    def event(self, event: Event) -> bytes:
        if event.remainder is None:
            text = encode(self._writer.with_context(self._writer.write(event), self.definitions))
        else:
            text = self._as_captured(event)
        if self._is_respelling:
            members = _members(text)
            text = encode(
                members | {key: self._respelled(_decode(members[key])) for key in members.keys() & _IDENTIFYING_FIELDS}
            )
        return text[:-1] + _stamped_end(event.record_time) if event.record_time else text

    def _as_captured(self, event: Event) -> bytes:
        text, context = text_as_sent(event), event.context
        if event.remainder != NOTHING:  # what we write ourselves is safe
            text = _made_safe(text, is_vendors=event.type not in STANDARD_TYPES)
        if context is None:
            return text
        if context not in self._left_over:
            self._left_over[context] = [rest for part in _safe_context_in(context) if (rest := self._share(part))]
        if not (needed := self._left_over[context]):
            return text
        members = _members(text)
        own = parts_of(_decode(members.pop("@context"))) if "@context" in members else []
        return encode({"@context": [part for part in needed if part not in own] + own, **members})

    def _share(self, part: Any) -> Any:
        """Returns what cannot move up to the document: a remote context or a plain term could change other events."""
        if not isinstance(part, dict):
            return part
        prefixes = {key for key, value in part.items() if isinstance(value, str) and is_absolute(value)}
        movable = {key for key in part if key[:1] != "@" and (":" in key or key in prefixes - SCHEMES)}
        return {
            key: value
            for key, value in part.items()
            if key not in movable or self.definitions.setdefault(key, value) != value
        }

    def _respelled(self, value: Any) -> Any:
        if isinstance(value, list):
            items = list(map(self._respelled, value))
            return list(dict.fromkeys(items)) if all(isinstance(item, str) for item in items) else items
        if isinstance(value, dict):
            return value | {key: self._respelled(value[key]) for key in _IDENTIFYING_KEYS if key in value}
        return self._output_format.identifier(value) if isinstance(value, str) else value

    def alone(self, event: Event) -> bytes:
        members = _members(self.event(event))
        own = parts_of(_decode(members.pop("@context"))) if "@context" in members else []
        return encode({"@context": self.context + [part for part in own if part not in self.context], **members})

    def query_frame(self, created: datetime, query_name: str, subscription_id: str | None) -> tuple[bytes, bytes]:
        named = {"subscriptionID": subscription_id} if subscription_id else {}
        results = {"queryName": query_name, **named, "resultsBody": {"eventList": _EVENTS_GO_HERE}}
        return self._frame("EPCISQueryDocument", created, epcisBody={"queryResults": results})

    def capture_frame(self, created: datetime, master_data: Sequence[Element]) -> tuple[bytes, bytes]:
        header = {"epcisMasterData": {"vocabularyList": write_elements(master_data, self.definitions)}}
        parts = {"epcisHeader": header} if master_data else {}
        return self._frame("EPCISDocument", created, **parts, epcisBody={"eventList": _EVENTS_GO_HERE})

    def _frame(self, kind: str, created: datetime, **parts: Json) -> tuple[bytes, bytes]:
        frame = {"@context": self.context, "type": kind, "schemaVersion": "2.0", "creationDate": format_utc(created)}
        start, _, end = encode(frame | parts).partition(b"\0")
        return start + b"\n", b"\n" + end + b"\n"


def _made_safe(text: bytes, is_vendors: bool) -> bytes:
    if is_vendors or may_be_unsafe(text) or text.count(b'"eventID"') > 1:
        sent = _decode_exactly(text)
        safe = safe_value(sent, is_event=True)
        if safe != sent:
            return encode(safe)
    return text


@lru_cache(maxsize=16)  # neighbouring events are mostly of one capture
def _stamped_end(record_time: datetime) -> bytes:
    return f',"recordTime":"{format_utc(record_time)}"}}'.encode()


@lru_cache(maxsize=64)
def _safe_context_in(context: str) -> list[Any]:
    return safe_context(_decode(context))


def with_event_id(event: Event, event_id: str) -> Event:
    text = event.json and f'{event.json[:-1]},"eventID":"{event_id}"}}'
    return msgspec.structs.replace(event, event_id=event_id, json=text)


def document_of(events: Iterable[bytes]) -> bytes:
    """A document to capture, of events that are JSON already."""
    start, end = JsonEventList().capture_frame(datetime.now(UTC), ())
    return b"".join([start, JsonEventList.JOINT.join(events), end])


def master_data_document(elements: Sequence[Element]) -> bytes:
    shared: dict[str, str] = {}
    vocabularies = write_elements(elements, shared)
    return encode({"@context": [CONTEXT, shared] if shared else [CONTEXT], "vocabularyList": vocabularies})
