"""Parsing XML safely: no entity is expanded, nothing is fetched, and a syntax error names its line."""

import re
from collections.abc import Iterator
from io import BytesIO
from typing import Any

from lxml import etree

from epcis_repo.formats.decoding import unreadable, utf8_chunks
from epcis_repo.formats.xml.names import Element
from epcis_repo.model.findings import Finding
from epcis_repo.model.messages import quoted

PARSER_OPTIONS: dict[str, Any] = {
    "encoding": "utf-8",  # whatever the declaration says: `utf8_chunks` has transcoded
    "resolve_entities": False,
    "load_dtd": False,
    "no_network": True,
    "remove_comments": True,
    "remove_pis": True,
    "collect_ids": False,
}

# A possessive group is written `(?>…)*+`. Before Python 3.11.5, `(?:…)*+` keeps what its last, failed try has consumed.
_MISC = rb"(?>\s|<!--.*?-->|<\?.*?\?>)*+"
_PROLOG = re.compile(rb"%s(?><!DOCTYPE\s+[^\s\[>]+\s*(?:\[%s\]\s*)?>%s)?+" % (_MISC, _MISC, _MISC), re.DOTALL)
_EARLY_DECLARATION = re.compile(rb"(\s+)(<\?xml\s.*?\?>)", re.DOTALL)
_TYPESET_DASH = re.compile(rb"(<\?xml\s[^>]*?)\xe2\x80[\x90-\x95]")  # in the name of the encoding
_POSITION = re.compile(r"\s*,? line \d+, column \d+$")


def checked_chunks(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Passes a document on once its prolog is known to declare nothing, so the parser never meets an entity."""
    head = next(chunks, b"")
    if early := _EARLY_DECLARATION.match(head):
        head = early[2] + early[1] + head[early.end() :]  # blank lines before the declaration; the line count stays
    if dash := _TYPESET_DASH.match(head):
        head = dash[1] + b"-" + head[dash.end() :]
    prolog = _PROLOG.match(head)
    end = prolog.end() if prolog else 0
    start = head[end : end + 40]
    if not re.match(rb"<[^!?]", start):
        raise _not_a_root(start, head.count(b"\n", 0, end) + 1)
    yield head
    yield from chunks


def _not_a_root(start: bytes, line: int) -> Exception:
    if not start:
        cause = "it is empty"
    elif start.startswith(b"<!DOCTYPE"):
        cause = "its DOCTYPE declares entities or names a DTD, which are never read or expanded. Remove the DOCTYPE"
    elif start.startswith(b"<"):
        cause = "a comment or declaration before the root element is not closed within 256 KiB"
    else:
        cause = f"it begins with {quoted(start.decode(errors='replace'))}, not with XML or JSON"
        if re.fullmatch(rb"[\w./~-]+", start):  # a file's name
            cause += ". With curl, send a file as --data-binary @FILE"
    return unreadable(cause, line)


def syntax_fault(error: etree.XMLSyntaxError) -> Finding:
    cause = _POSITION.sub("", error.msg or "").strip()
    if cause.startswith("Excessive depth"):
        cause = "elements are nested more than 256 deep"
    return Finding(f"not well-formed XML: {cause}", error.lineno)


def parse_whole(data: bytes, max_bytes: int) -> Element:
    """Parses a small message, such as a SOAP call."""
    text = b"".join(checked_chunks(utf8_chunks(BytesIO(data), max_bytes)))
    try:
        parser: etree.XMLParser[Element] = etree.XMLParser(**PARSER_OPTIONS)
        return etree.fromstring(text, parser)
    except etree.XMLSyntaxError as error:
        fault = syntax_fault(error)
        raise unreadable(fault.message, fault.line) from None
