"""A refusal names the line, the event, the element and the cause."""

import gzip
import socket

import pytest

from epcis_repo.model.errors import CaptureLimitError, DocumentError
from tests.support.documents import document, epc, epcs, event, read, sighting

GOOD = document(sighting())


def refusal_of(text):
    with pytest.raises(DocumentError) as refusal:
        read(text)
    return refusal.value


def test_several_faults_are_listed_at_once():
    orphan = event("Aggregation", f"{epcs('childEPCs', epc(1))}<action>ADD</action>")
    text = document(sighting(), sighting(time="noon"), sighting().replace("OBSERVE", "MOVE"), orphan)
    faults = refusal_of(text).faults
    assert [(fault.line, fault.event, fault.element) for fault in faults] == [
        (4, 2, "eventTime"),
        (5, 3, "action"),
        (6, 4, None),
    ]
    assert "'noon' is not a time such as" in faults[0].message
    assert "'MOVE' is not one of ADD, OBSERVE, DELETE" in faults[1].message
    assert "<parentID> is missing" in faults[2].message


def test_a_line_past_65535_is_still_exact():
    bad = sighting(time="noon", rest='<v:x xsi:type="xsd:int">1</v:x><v:x xsi:type="xsd:int">one</v:x>')
    faults = refusal_of(document("\n" * 70_000 + bad.replace("><", ">\n<"))).faults
    assert [fault.line for fault in faults] == [70_004, 70_011]


def test_the_list_of_faults_is_bounded():
    refusal = refusal_of(document(*[sighting(time="noon")] * 5000))
    assert len(refusal.faults) == 100 and "or more faults" in refusal.summary


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"", "it is empty"),
        (b"events.xml", "--data-binary @FILE"),
        (b"<html/>", "the root is <html>"),
        (GOOD[:-40], "not well-formed"),
        (GOOD + GOOD, "not well-formed"),
        (GOOD.replace("</action>", "</act>"), r"line 3, event 1 \(ObjectEvent\): not well-formed"),
        (document(sighting(rest="<w:x/>")), "prefix w"),
        (document(sighting(rest="<v:x>&nbsp;</v:x>")), "nbsp"),
        (document(sighting(rest="<v:x>" * 300 + "</v:x>" * 300)), "nested more than 256 deep"),
        (document(sighting(rest="<v:x>é</v:x>")).encode("latin-1"), "line 3: the byte 0xE9"),
        (GOOD.replace("UTF-8", "martian"), "unknown encoding"),
        (gzip.compress(GOOD.encode())[:-20], "gzip data is damaged"),
        (document("<ObjectEvnt/>"), "is not a type of event"),
        (document(sighting(time="12024-01-01T00:00:00Z")), "in the years 0001 to 9999"),
        (GOOD.replace("<EventList>", "").replace("</EventList>", ""), "stands outside <EPCISBody><EventList>"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_an_unreadable_document_is_explained(text, cause):
    with pytest.raises(DocumentError, match=cause):
        read(text)


def test_the_size_limit_holds_after_gzip():
    with pytest.raises(CaptureLimitError, match="larger than the limit of 1 MiB"):
        read(gzip.compress(document(" " * 2**21).encode()), max_bytes=2**20)


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16"])
@pytest.mark.parametrize("doctype", ['[<!ENTITY e "x">]', '[<!ENTITY e SYSTEM "URL">]', 'SYSTEM "URL"'])
def test_no_entity_is_expanded(doctype, encoding, tmp_path):
    (tmp_path / "secret").write_text("hidden words")
    declaration, body = document(sighting(rest="<v:x>&e;</v:x>")).replace("UTF-8", encoding).split("\n", 1)
    text = f"{declaration}<!DOCTYPE d {doctype.replace('URL', (tmp_path / 'secret').as_uri())}>{body}"
    assert "Remove the DOCTYPE" in str(refusal_of(text.encode(encoding)))


def test_nothing_is_fetched():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/x"
        include = f'<i:include xmlns:i="http://www.w3.org/2001/XInclude" href="{url}"/>'
        text = document(sighting(rest=include)).replace(
            "schemaVersion", f'xsi:schemaLocation="a:b {url}" schemaVersion'
        )
        [found], _ = read(text)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert found.extensions[0].name == "include"


@pytest.mark.parametrize(
    "text",
    [
        GOOD + GOOD,
        GOOD + "\0",
        GOOD.replace("xmlns:v=", 'xmlns:w="" xmlns:v='),
        GOOD.replace("</EPCISBody>", "</Body>"),
    ],
    ids=["two documents", "trailing NUL", "in the root", "after the list"],
)
def test_a_syntax_error_outside_the_events_blames_none(text):
    assert [fault.event for fault in refusal_of(text).faults] == [None]


def test_an_error_that_the_parser_reads_past_blames_its_own_event():
    [fault] = refusal_of(document(sighting(), sighting(rest="<w:x/>"), sighting())).faults
    assert (fault.line, fault.event) == (4, 2)


def test_a_text_over_the_parsers_limit_is_named_as_one():
    with pytest.raises(CaptureLimitError, match=r"event 1 .* at most 10 MB"):
        read(document(sighting(rest=f"<v:x>{'a' * 11_000_000}</v:x>")))


def test_a_zip_file_is_named_as_one():
    assert "zip file" in str(refusal_of(b"PK\x03\x04\x99\x00"))
