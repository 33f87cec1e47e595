"""Each target takes any bytes. It may refuse them in its own way, and any other exception is a finding."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import bson
import msgspec
from lxml import etree

from epcis_repo.formats import soap
from epcis_repo.formats.base_reader import Options, Tolerance
from epcis_repo.formats.documents import Rendering, open_reader
from epcis_repo.formats.jsonld.queries import read_named_query, read_subscription
from epcis_repo.model.errors import EpcisError
from epcis_repo.model.events.event import Syntax
from epcis_repo.model.identifiers.digital_link import as_link, urns_of
from epcis_repo.model.identifiers.epc_patterns import check_identifier, matcher, representations
from epcis_repo.model.query.event_query import EVERYTHING, Binding, EventQuery, parse_query
from epcis_repo.model.query.parameters import PARAMETERS, Operator
from epcis_repo.operations.backup.archive import ArchiveWriter, read_archive
from epcis_repo.sensors.store.rollup_deltas import delta_of
from epcis_repo.services.capture.parsing import read
from epcis_repo.store.commit.encoding import stamped
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.connection import AWARE
from epcis_repo.store.events.documents import to_event
from epcis_repo.store.query.page_tokens import Continuation, Tokens
from epcis_repo.store.query.planner import plan
from simulations.explaining import on_plain_keys

_ROOT = Path(__file__).parents[2]
_NOW = datetime(2025, 1, 1, tzinfo=UTC)
_SNAPSHOT = Snapshot(_NOW, ())
_TOKENS = Tokens(b"key")
_FROM_MASTER_DATA = (Operator.WD, Operator.HASATTR, Operator.EQATTR)


def document(data: bytes) -> None:
    """With repair on. What is accepted must be stored, rolled up and given back in each syntax without a fault."""
    try:
        parsed = read(BytesIO(data), Options(Tolerance.REPAIR, 2**20, proceed=len(data) % 2 == 0))
    except EpcisError:
        return
    stored = b"".join(each for batch in parsed.capture.load() for _, each in stamped(batch, _NOW))
    set_aside = delta_of(stored).set_aside  # which is where its errors go
    assert not set_aside, set_aside
    events = list(map(to_event, bson.decode_all(stored, AWARE)))
    for syntax in Syntax:
        reply = Rendering(syntax).query_document(events, _NOW)
        msgspec.json.decode(reply, type=msgspec.Raw) if syntax is Syntax.JSON else etree.fromstring(reply)


def identifier(data: bytes) -> None:
    text = data.decode(errors="replace")
    link = as_link(text)
    assert all(as_link(urn) == link for urn in urns_of(link).values())
    representations(text)
    for parse in (check_identifier, matcher):
        with suppress(ValueError):
            parse(text)


def _planned(query: EventQuery) -> None:
    _TOKENS.write(query, Continuation(_SNAPSHOT))
    if not any(each.parameter.operator in _FROM_MASTER_DATA for each in query.conditions):
        bson.encode(plan(on_plain_keys(query), _SNAPSHOT)[0].filter)


def parameters(data: bytes) -> None:
    pairs = [part.partition("=")[::2] for part in data.decode(errors="surrogateescape").split("&")]
    with suppress(EpcisError):
        _planned(parse_query(pairs, Binding.REST, prefixes={"v": "https://example.com/v/"}))


def call(data: bytes) -> None:
    """A SOAP call, a named query or a subscription."""
    with suppress(EpcisError):
        parsed = soap.read_call(data)
        _planned(parse_query(parsed.parameters(), Binding.SOAP))
        parsed.controls()
    with suppress(EpcisError):
        _planned(read_named_query(data.decode(errors="replace"), {}).definition.parsed())
    with suppress(EpcisError):
        read_subscription(data.decode(errors="replace"))[0].controls  # noqa: B018


def token(data: bytes) -> None:
    with suppress(EpcisError):
        assert _TOKENS.read(EVERYTHING, data.decode(errors="replace")) == Continuation(_SNAPSHOT)


def archive(data: bytes) -> None:
    with suppress(EpcisError):
        assert [each.data for each in read_archive(BytesIO(data))] == [b"some bytes", b""]


def _documents(syntax: Syntax) -> list[bytes]:
    """Each event of the sample files alone, since a short input is mutated to more effect, and each file whole."""
    files = [path.read_bytes() for path in (*_ROOT.glob("examples/*.xml"), *_ROOT.glob("tests/support/full.*"))]
    events = [event for file in files for event in open_reader(BytesIO(file), Options())]
    whole = [file for file in files if file.startswith(b"{") == (syntax is Syntax.JSON)]
    return [*whole, *(Rendering(syntax).capture_document([event], _NOW) for event in events)]


def _parameters() -> list[bytes]:
    values = ("urn:epc:idpat:sgtin:9520001.*.*|shipping", "2024-05-02T07:15:00.5+02:00", "12.5", "true")
    names = [
        each.name.replace("<extension>", "v:a").replace("<scope>", "INNER_").replace("<uom>", "CEL")
        for each in PARAMETERS
    ]
    return [f"{name}={value}".encode() for name in names for value in values]


def _calls() -> list[bytes]:
    parameter = "<param><name>EQ_bizStep</name><value><string>shipping</string></value></param>"
    controls = "<schedule><second>0,[5-9]</second></schedule><reportIfEmpty>true</reportIfEmpty>"
    content = f"<queryName>SimpleEventQuery</queryName><params>{parameter}</params><controls>{controls}</controls>"
    content = f'<q:Subscribe xmlns:q="urn:epcglobal:epcis-query:xsd:1">{content}</q:Subscribe>'
    return [
        f"{soap.ENVELOPE_START}{content}{soap.ENVELOPE_END}".encode(),
        b'{"name": "a", "query": {"EQ_bizStep": ["shipping"], "GE_v:a": 1.5, "GE_eventTime": "2024-05-02T07:15:00Z"}}',
        b'{"dest": "http://localhost/", "schedule": {"hour": "1"}, "initialRecordTime": "2024-05-02T07:15:00Z"}',
    ]


def _archives() -> list[bytes]:
    writer = ArchiveWriter(file := BytesIO())
    writer.write("chunk", b"some bytes")
    writer.finish()
    return [file.getvalue()]


class Target(NamedTuple):
    run: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]


_IDENTIFIERS = b"""
    urn:epc:id:sgtin:9520001.011111.a%2F1 urn:epc:idpat:sgln:9520001.*.* urn:epc:class:lgtin:9520001.011111.L1
    urn:epc:id:itip:9520001.011111.01.02.9 https://id.example.com/01/09520001111116/21/1?x=1
    https://id.gs1.org/8003/09520001000015a
"""
TARGETS = {
    "xml": Target(document, lambda: _documents(Syntax.XML_1) + _documents(Syntax.XML_2)),
    "json": Target(document, lambda: _documents(Syntax.JSON)),
    "identifier": Target(identifier, _IDENTIFIERS.split),
    "parameters": Target(parameters, _parameters),
    "call": Target(call, _calls),
    "token": Target(token, lambda: [_TOKENS.write(EVERYTHING, Continuation(_SNAPSHOT)).encode()]),
    "archive": Target(archive, _archives),
}
