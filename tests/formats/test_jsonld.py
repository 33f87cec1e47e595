import json

from epcis_repo.formats.documents import Rendering
from tests.support.documents import FULL, START, document, read, sighting


def written(text):
    reply = json.loads(Rendering().query_document(read(text)[0], START))
    return reply, reply["epcisBody"]["queryResults"]["resultsBody"]["eventList"]


def test_standard_values_are_bare_words_and_extensions_are_prefixed():
    reply, events = written(FULL)
    assert reply["@context"][1] == {"v": "http://vendor.example/ns", "@vocab": "urn:epcis-repo:unqualified:"}
    assert [event.get("bizStep") for event in events[:3]] == ["commissioning", "packing", "shipping"]
    assert events[0]["quantityList"][0]["quantity"] == 12.5
    assert events[0]["v:temperature"] == {"@unit": "CEL", "#text": "4.5, 5, 5.25"}
    assert events[0]["v:check"] == {"v:by": {"name": "line 2"}, "v:passed": "true"}
    assert events[5]["errorDeclaration"]["reason"] == "incorrect_data"


def test_a_quantity_event_becomes_an_object_event():
    event = written(FULL)[1][3]
    assert (event["type"], event["epcList"]) == ("ObjectEvent", [])
    assert event["quantityList"] == [{"epcClass": "urn:epc:idpat:sgtin:9520001.044444.*", "quantity": 200}]


def test_a_prefix_that_two_events_bind_differently_stays_right_in_both():
    reply, events = written(document(*(sighting(rest=f'<p:x xmlns:p="urn:{ns}">1</p:x>') for ns in "ab")))
    assert (reply["@context"][1], events[1]["@context"]) == ({"p": "urn:a"}, {"p": "urn:b"})


def test_a_uri_scheme_is_never_bound_as_a_prefix():
    reply, [event] = written(document(sighting(rest='<urn:x xmlns:urn="http://a.example/">urn:epc:id:x</urn:x>')))
    assert (reply["@context"][1], event["urn2:x"]) == ({"urn2": "http://a.example/"}, "urn:epc:id:x")
