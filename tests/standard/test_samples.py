"""Each syntax comes back whole in its own, and valid in the others."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.formats.documents import Rendering, capture_document
from epcis_repo.model.errors import DocumentError
from epcis_repo.model.events.event import Syntax
from epcis_repo.model.events.event_hash import hash_id
from tests.support import strategies
from tests.support.canonical import events_of
from tests.support.documents import DIALECT, FULL, FULL_JSON, START, document, document_2, event, read, sighting
from tests.support.shared import assert_valid, content, invalid_samples, needs_shared, samples

HEADERS = {
    Syntax.JSON: {},
    Syntax.XML_2: {"Accept": "application/xml"},
    Syntax.XML_1: {"GS1-EPCIS-Max": "1.2"},
}
ODD_2 = document_2(
    event(
        "Object",
        "<baseExtension><v:base>1</v:base></baseExtension><action>OBSERVE</action><quantityList>"
        '<quantityElement><epcClass>a:b</epcClass><quantity xsi:nil="true"/><uom>KGM</uom></quantityElement>'
        "<quantityElement><epcClass>a:c</epcClass><quantity>1E3</quantity></quantityElement>"
        "<quantityElement><epcClass>a:d</epcClass><quantity>NaN</quantity></quantityElement></quantityList>"
        '<sensorElementList><sensorElement><sensorReport value="INF" own="1" v:own="2"/></sensorElement>'
        "<extension><later/></extension></sensorElementList><persistentDisposition/>"
        "<ilmd><v:lot>1</v:lot></ilmd><extension><v:wrapped/></extension>",
    ),
    event("Aggregation", "<parentID>not a uri</parentID><action>ADD</action>"),
)
ODD_1 = document(
    sighting(1, time="2024-01-01T24:00:00Z", read_point="dock 7", rest="<v:größe>1</v:größe>").replace("+01:00", "CET"),
    sighting(2, "<extension><extension><sensorElementList><draft/></sensorElementList></extension></extension>"),
    event("Transformation", "<bizStep>urn:epcglobal:cbv:bizstep:unheard_of</bizStep>"),
)


def reply(api, syntax):
    [page] = api.pages(HEADERS[syntax])
    assert page.status_code == 200, page.text
    return page.content


@pytest.mark.parametrize(
    "sent", [FULL, FULL_JSON, ODD_1.encode(), ODD_2.encode()], ids=["1.2", "JSON", "odd", "odd 2.0"]
)
def test_our_own_documents(api, sent):
    api.capture(sent)
    events = read(sent)[0]
    assert events_of(reply(api, events[0].syntax)) == events_of(sent)
    for syntax in Syntax:
        assert_valid(reply(api, syntax))
        assert len(read(reply(api, syntax))[0]) == len(events)


def test_text_that_json_shows_as_a_uri_can_be_asked_for_as_shown(api):
    api.capture(ODD_1)
    api.capture(DIALECT)
    assert_valid(reply(api, Syntax.JSON))
    [shown] = [each["readPoint"]["id"] for each in api.events() if "readPoint" in each]
    assert shown == "urn:epcis-repo:text:dock%207" and api.serials(EQ_readPoint=shown) == [1]


@given(st.lists(strategies.events, min_size=1, max_size=3))
@pytest.mark.slow
def test_generated_events_are_valid_in_each_syntax(events):
    events = read(capture_document(events, START))[0]
    for syntax in Syntax:
        assert_valid(Rendering(syntax).capture_document(events, START))


def test_a_round_trip_through_all_three_keeps_the_hash():
    events = first = read(FULL_JSON)[0][1:3]
    for syntax in (Syntax.XML_2, Syntax.JSON, Syntax.XML_1, Syntax.XML_2, Syntax.XML_1, Syntax.JSON):
        events = read(Rendering(syntax).capture_document(events, START))[0]
        assert hash_id(events[0]) == hash_id(first[0])
    assert json.loads(events[1].json)["errorDeclaration"]["v:by"] == {"v:desk": "4"}


@needs_shared
@pytest.mark.parametrize("sample", samples(valid=True), ids=lambda row: row["path"])
def test_a_valid_sample_comes_back_whole(api, sample):
    receipt = api.capture(content(sample))
    assert receipt["stored"] == int(sample["events"])
    syntax = Syntax.JSON if sample["syntax"] == "json" else Syntax.XML_2 if sample["version"] == "2.0" else Syntax.XML_1
    assert events_of(reply(api, syntax)) == events_of(content(sample))


@needs_shared
@pytest.mark.slow
def test_all_samples_together_are_valid_in_each_syntax(api):
    count = sum(api.capture(content(sample))["stored"] for sample in samples(valid=True))
    for syntax in Syntax:
        assert_valid(reply(api, syntax))
        assert len(read(reply(api, syntax))[0]) == count > 250


def refusal_of(sample):
    with pytest.raises(DocumentError) as refusal:
        read(content(sample))
    assert refusal.value.faults[0].line == int(sample["line"])
    assert all(fault.line for fault in refusal.value.faults)
    return refusal.value


@needs_shared
@pytest.mark.parametrize("sample", invalid_samples("repaired"), ids=lambda row: row["path"])
def test_a_sample_with_a_common_mistake_is_repaired(sample):
    assert refusal_of(sample).repairable
    events, warnings = read(content(sample), Tolerance.REPAIR)
    assert len(events) == int(sample["events"]) and any("repaired" in warning for warning in warnings)
    assert_valid(Rendering(events[0].syntax).capture_document(events, START))


@needs_shared
@pytest.mark.parametrize("sample", invalid_samples("refused"), ids=lambda row: row["path"])
def test_a_sample_beyond_repair_is_explained(sample):
    assert not refusal_of(sample).repairable
    with pytest.raises(DocumentError):
        read(content(sample), Tolerance.REPAIR)
