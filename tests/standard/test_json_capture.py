import gzip
import json

import pytest

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.model.errors import DocumentError
from tests.support.documents import FULL_JSON, document_2, epc, json_document, observation, read, sighting

GOOD = json_document(observation())


def faults(text, **options):
    with pytest.raises(DocumentError) as refusal:
        read(text, **options)
    return [str(fault) for fault in refusal.value.faults], refusal.value.repairable


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "gzip"])
def test_however_it_was_saved(encoding):
    saved = gzip.compress(FULL_JSON) if encoding == "gzip" else FULL_JSON.decode().encode(encoding)
    assert read(saved) == read(FULL_JSON)


def test_faults_name_the_line_the_event_and_the_key():
    events = [
        observation(1),
        observation(2, action="MOVE", eventTime=None),
        observation(3, bizStep="shiping", bizstep=1),
    ]
    events.append(observation(4, quantityList=[{"epcClass": "a:b", "quantity": "many"}]))
    assert sorted(faults(json_document(*events))[0]) == [
        "line 3, event 2 (ObjectEvent), /action: 'MOVE' is not one of ADD, OBSERVE, DELETE",
        "line 3, event 2 (ObjectEvent): has no eventTime",
        "line 4, event 3 (ObjectEvent), /bizStep: 'shiping' is not a standard bare word such as shipping, "
        "or a URI of your own",
        "line 4, event 3 (ObjectEvent), /bizstep: is not allowed here; an extension needs a prefix, "
        "as in example:name. Did you mean bizStep?",
        "line 5, event 4 (ObjectEvent), /quantityList/0/quantity: 'many' is not a number",
    ]


def test_in_an_indented_document_the_line_is_the_keys():
    text = json.dumps(json.loads(json_document(observation(1), observation(2, readPoint={"id": 5}))), indent=1)
    line = text[: text.index('"id": 5')].count("\n") + 1
    assert faults(text)[0] == [f"line {line}, event 2 (ObjectEvent), /readPoint/id: 5 is not a URI"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOOD[:-5], "line 2: not well-formed JSON"),
        (GOOD.replace('"action"', "action"), "line 2: not well-formed JSON"),
        ("[1]", "expected an object"),
        ('{"name": "x"}', "with the type EPCISDocument"),
        (GOOD.replace('"eventList"', '"eventList": [], "eventList"'), "has the key 'eventList' twice"),
        (json_document(5), "is not an object"),
        (GOOD.replace('"action"', '"v:n": 1e999, "action"'), "out of range"),
        (GOOD.replace('"action"', f'"v:n": {"[" * 300}{"]" * 300}, "action"'), "nested"),
        (GOOD.replace('"action"', f'"v:n": {"[" * 5000}{"]" * 5000}, "action"'), "nested"),
        (json_document(observation(eventTime="2016-12-31T23:59:60Z")), "not a possible time"),
        (json_document(observation(type="AggregationEvent", epcList=None, childEPCs=[epc(1)], action="ADD")), "parent"),
    ],
    ids=lambda value: value[:30],
)
def test_a_refusal_names_its_cause(text, cause):
    found, repairable = faults(text)
    assert cause in found[0] and not repairable


def test_a_null_quantity_is_taken_as_xmls_nil_is():
    text = json_document(observation(quantityList=[{"epcClass": "a:b", "quantity": None}]))
    [event], [warning] = read(text)
    assert event.quantity_list[0].quantity is None and "is null" in warning
    assert faults(text, tolerance=Tolerance.STRICT)[0]


def test_2_0_xml_is_repaired_out_of_1_2s_wrappers():
    wrapped = document_2(sighting(1, "<extension><quantityList/></extension>", base="<eventID>a:b</eventID>"))
    [event], _ = read(wrapped, Tolerance.REPAIR)
    assert faults(wrapped)[1] and (event.event_id, event.quantity_list, event.reserved) == ("a:b", (), ())


def test_a_key_that_an_event_has_twice_is_kept_with_a_warning():
    [event], [warning] = read(GOOD.replace('"action"', '"action": "ADD", "action"'))
    assert (event.action, event.json.count("action")) == ("OBSERVE", 2) and "has the key 'action' twice" in warning
