"""Whole documents in any syntax: the reader for what a stream turns out to hold, and the writers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain
from typing import IO

from epcis_repo.formats.base_reader import Options, Reader
from epcis_repo.formats.decoding import utf8_chunks
from epcis_repo.formats.jsonld import documents as json_documents
from epcis_repo.formats.jsonld.reader import JsonReader
from epcis_repo.formats.xml import documents as xml_documents
from epcis_repo.formats.xml.reader import XmlReader
from epcis_repo.model.errors import DocumentError
from epcis_repo.model.events.event import Event, Syntax
from epcis_repo.model.identifiers.output_format import AS_CAPTURED, OutputFormat
from epcis_repo.model.master_data.elements import Element
from epcis_repo.model.query.event_query import QUERY_NAME


def open_reader(stream: IO[bytes], options: Options) -> Reader:
    """The bytes say what they are, whatever their name or their Content-Type."""
    chunks = utf8_chunks(stream, options.max_bytes)
    head = next(chunks, b"")
    reader = JsonReader if head.lstrip()[:1] in (b"{", b"[") else XmlReader
    return reader(chain([head], chunks), options)


def begins_as_xml_or_json(stream: IO[bytes], options: Options) -> bool:
    try:
        head = next(utf8_chunks(stream, options.max_bytes), b"")
    except DocumentError:  # its text is faulty, or it is no text
        stream.seek(0)
        head = stream.read(100)
    return head.lstrip()[:1] in (b"<", b"{", b"[")


@dataclass(frozen=True)
class Rendering:
    """The syntax and the format of identifiers in which events are written."""

    syntax: Syntax = Syntax.JSON
    output_format: OutputFormat = field(default=AS_CAPTURED)

    def event_list(self) -> json_documents.JsonEventList | xml_documents.XmlEventList:
        if self.syntax is Syntax.JSON:
            return json_documents.JsonEventList(self.output_format)
        return xml_documents.XmlEventList(self.syntax, self.output_format)

    def query_document(
        self,
        events: Iterable[Event],
        created: datetime,
        query_name: str = QUERY_NAME,
        subscription_id: str | None = None,
    ) -> bytes:
        writer = self.event_list()
        content = writer.write(events)
        start, end = writer.query_frame(created, query_name, subscription_id)
        return b"".join([start, content, end])

    def capture_document(
        self, events: Iterable[Event], created: datetime, master_data: Sequence[Element] = ()
    ) -> bytes:
        writer = self.event_list()
        content = writer.write(events)
        start, end = writer.capture_frame(created, master_data)
        return b"".join([start, content, end])


def capture_document(events: Iterable[Event], created: datetime) -> bytes:
    return Rendering(Syntax.XML_1).capture_document(events, created)
