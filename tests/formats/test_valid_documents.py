"""A valid document is taken however it was saved or sent."""

import gzip

import pytest

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.model.errors import DocumentError
from tests.support.documents import DIALECT, FULL, TIMES, document, event, read, sighting

PLAIN = document(sighting(rest="<v:note>Kühl €</v:note>"))
DECLARATION, _, BODY = PLAIN.partition("\n")


def declared(encoding, codec=None):
    return PLAIN.replace("UTF-8", encoding).encode(codec or encoding)


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(PLAIN.encode("utf-8-sig"), id="BOM"),
        pytest.param(declared("UTF-16"), id="UTF-16"),
        pytest.param(declared("UTF-16", "utf-16-be"), id="UTF-16 with no BOM"),
        pytest.param(declared("UTF-32"), id="UTF-32"),
        pytest.param(declared("windows-1252"), id="windows-1252"),
        pytest.param(declared("utf-16", "utf-8"), id="UTF-8 that claims UTF-16"),
        pytest.param(gzip.compress(PLAIN.encode()), id="gzip"),
        pytest.param(gzip.compress(declared("UTF-16")), id="gzip of UTF-16"),
        pytest.param(BODY, id="no declaration"),
        pytest.param(f"\n\n{PLAIN}", id="blank lines first"),
        pytest.param(PLAIN.replace("\n", "\r\n"), id="CRLF"),
        pytest.param(f"{DECLARATION}<!-- a --><!DOCTYPE project><?style x?>{BODY}", id="empty DOCTYPE"),
        pytest.param(PLAIN.replace("OBSERVE", "OBS<!-- a -->ERVE"), id="comment in a value"),
        pytest.param(PLAIN.replace("Kühl", "<![CDATA[Kühl]]>"), id="CDATA"),
        pytest.param(PLAIN.replace("xmlns:epcis", "xmlns:q").replace("epcis:EPCIS", "q:EPCIS"), id="other prefix"),
        pytest.param(PLAIN.replace("<eventTime>", "<eventTime>\n ").replace("<epc>", "<epc> "), id="padded"),
        pytest.param(PLAIN.replace('schemaVersion="1.2"', 'schemaVersion="1"'), id="version 1"),
    ],
)
def test_a_document_reads_the_same_however_it_was_saved(saved):
    assert read(saved, Tolerance.STRICT) == read(PLAIN)
    assert read(saved)[0][0].extensions[0].text == "Kühl €"


def test_a_legacy_encoding_that_the_document_does_not_declare_is_named_as_the_cause():
    with pytest.raises(DocumentError, match="is not valid UTF-8 here"):
        read(BODY.encode("cp1252"))


def test_a_time_with_no_zone_is_read_in_the_events_offset():
    [found], [warning] = read(document(sighting(time="2024-05-02T09:00:00")))
    assert found.event_time.text == "2024-05-02T09:00:00+01:00"
    assert "line 3, event 1 (ObjectEvent), <eventTime>: has no time zone" in warning


def test_every_type_of_event_is_read():
    events, warnings = read(FULL, Tolerance.STRICT)
    kinds = ["Object", "Aggregation", "Transaction", "Quantity", "Transformation", "Object"]
    assert [each.type for each in events] == [f"{kind}Event" for kind in kinds]
    assert ["wrong check digit" in each for each in warnings] == [True]
    assert events[0].record_time is None


def test_a_document_with_no_events_is_valid():
    assert read(document()) == ([], [])


def test_a_vendors_own_type_of_event_is_kept():
    [found], _ = read(document(f"<v:Weighing>{TIMES}<v:mass>3</v:mass></v:Weighing>"))
    assert (found.type, found.extensions[0].text) == ("http://vendor.example/ns#Weighing", "3")


def test_a_breach_that_keeps_its_meaning_is_a_warning_and_repeats_are_counted():
    events, [warning] = read(document(*[event("Object", "<epcList/><action>ADD</action>")] * 3))
    assert len(events) == 3
    assert "names no object" in warning and "2 more like it" in warning


def test_a_nil_quantity_is_an_absent_one():
    element = '<quantityElement><epcClass>a:b</epcClass><quantity xsi:nil="true"/></quantityElement>'
    [found], [warning] = read(document(sighting(rest=f"<extension><quantityList>{element}</quantityList></extension>")))
    assert found.quantity_list[0].quantity is None
    assert "is nil" in warning


def test_the_sensor_dialect_is_rewritten_with_warnings():
    [found], warnings = read(DIALECT)
    assert found.event_time_zone_offset == "+03:00"
    assert [(each.type, each.value) for each in found.biz_transaction_list] == [("urn:epcglobal:cbv:btt:po", "")]
    assert [field.name for field in found.extensions] == ["heat", "GPS"]
    assert len(warnings) == 3 and all("sensor dialect" in warning for warning in warnings)


def test_strict_refuses_the_sensor_dialect():
    with pytest.raises(DocumentError, match="if the strict setting were off") as refusal:
        read(DIALECT, Tolerance.STRICT)
    assert not refusal.value.repairable
