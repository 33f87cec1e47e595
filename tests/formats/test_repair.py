"""XML and JSON get the same repairs. Each gives just what a correct sender would have written, and says so."""

import json

import pytest

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.formats.documents import Rendering
from epcis_repo.formats.repairs import Repair
from epcis_repo.model.errors import DocumentError
from epcis_repo.model.events.event import Syntax
from epcis_repo.model.loose_times import exact_time
from tests.support.documents import START, document, epc, epcs, event, json_document, observation, read
from tests.support.shared import assert_valid

LIST, SEEN = epcs("epcList", epc(1)), "<action>OBSERVE</action>"
SOURCES = '<sourceList><source type="a:b">c:d</source></sourceList>'
VENDOR = "urn:epcis-repo:vendor:"
TIME, OFFSET = "2024-01-01T10:00:00+01:00", "<eventTimeZoneOffset>+01:00</eventTimeZoneOffset>"


def x(content, time=TIME):
    return document(event("Object", content, time))


def j(**fields):
    return json_document(observation(**{"eventTime": TIME, "eventTimeZoneOffset": "+01:00", **fields}))


def amounts(inner=""):
    entry = f"<quantityElement><epcClass>a:b</epcClass>{inner}</quantityElement>"
    return f"<extension><quantityList>{entry}</quantityList></extension>"


def shown(events):
    """As JSON, in which the vendor's namespace is spelt out."""
    text = Rendering().capture_document(events, START)
    assert_valid(text)
    return json.loads(text.replace(b'"vendor:', f'"{VENDOR}'.encode()))["epcisBody"]["eventList"]


PLAIN = x(LIST + SEEN)
MISPLACED = {f"{VENDOR}foundIn": "quantityList", f"{VENDOR}belongsTo": "a:b", f"{VENDOR}boxes": "3"}
# Each mistake in XML and in JSON, and what the event then differs in from the plain one.
TABLE = {
    Repair.TIME: (x(LIST + SEEN, "2024-01-01 10:00+0100"), j(eventTime="2024-01-01 10:00+0100"), {}),
    Repair.OFFSET: (PLAIN.replace(">+01:00", ">+0100"), j(eventTimeZoneOffset="+0100"), {}),
    Repair.NO_OFFSET: (PLAIN.replace(OFFSET, ""), j(eventTimeZoneOffset=None), {}),
    Repair.RECORD_TIME: (PLAIN.replace(OFFSET, f"<recordTime>soon</recordTime>{OFFSET}"), j(recordTime="soon"), {}),
    Repair.CAPITALS: (x(f"{LIST}<action>observe</action>"), j(action="observe"), {}),
    Repair.SPELLING: (x(f"{LIST}{SEEN}<bizstep>a:b</bizstep>"), j(bizstep="a:b"), {"bizStep": "a:b"}),
    Repair.EMPTY: (x(f"{LIST}{SEEN}<readPoint/>"), j(readPoint={}), {}),
    Repair.NO_LIST: (x(SEEN), j(epcList=None), {"epcList": []}),
    Repair.LONE_ENTRY: (x(f"<epcList>{epc(1)}</epcList>{SEEN}"), j(epcList=epc(1)), {}),
    Repair.BARE_PLACE: (x(f"{LIST}{SEEN}<readPoint>a:b</readPoint>"), j(readPoint="a:b"), {"readPoint": {"id": "a:b"}}),
    Repair.NOT_A_URI: (
        x(f"{LIST}{SEEN}<readPoint><id>5%</id></readPoint>"),
        j(readPoint={"id": "5%"}),
        {"readPoint": {"id": "urn:epcis-repo:text:5%25"}},
    ),
    Repair.WRAPPER: (
        x(LIST + SEEN + SOURCES),
        j(extension={"sourceList": [{"type": "a:b", "source": "c:d"}]}),
        {"sourceList": [{"type": "a:b", "source": "c:d"}]},
    ),
    Repair.NO_NAMESPACE: (x(f"{LIST}{SEEN}<mass>3</mass>"), j(mass="3"), {f"{VENDOR}mass": "3"}),
    Repair.MISPLACED: (
        x(LIST + SEEN + amounts("<boxes>3</boxes>")),
        j(quantityList=[{"epcClass": "a:b", "boxes": "3"}]),
        {"quantityList": [{"epcClass": "a:b"}], f"{VENDOR}misplaced": MISPLACED},
    ),
    Repair.FRAME: (PLAIN.replace('schemaVersion="1.2"', ""), j().replace('"schemaVersion": "2.0",', ""), {}),
    Repair.HEADER: (PLAIN.replace("<EPCISBody>", "<note/><EPCISBody>"), j().replace("{", '{"_note": 1, ', 1), {}),
    Repair.STRAY_EVENTS: (PLAIN.replace("EventList>", "Events>"), j().replace("eventList", "events"), {}),
    Repair.XML_ORDER: (x(SEEN + LIST), None, {}),
    Repair.XML_TWICE: (x(f"{LIST}<epcList/>{SEEN}"), None, {}),
    Repair.XML_EPCIS_NAMESPACE: (PLAIN.replace("xmlns:epcis=", "xmlns=").replace("epcis:EPCIS", "EPCIS"), None, {}),
    Repair.XML_PREFIX: (PLAIN.replace("xmlns:epcis=", "xmlns:other="), None, {}),
    Repair.JSON_TERM: (None, j(bizStep="urn:epcglobal:cbv:bizstep:shipping"), {"bizStep": "shipping"}),
    Repair.JSON_TYPE: (
        None,
        j(quantityList=[{"epcClass": "a:b", "quantity": "2"}]),
        {"quantityList": [{"epcClass": "a:b", "quantity": 2}]},
    ),
    Repair.JSON_TWICE: (None, j(epcList=[epc(1)] * 2), {}),
    Repair.JSON_DRAFT: (None, j().replace('"type"', '"isA"'), {}),
    Repair.JSON_TAG_HEX: (None, j(epcList=["3076450E040AD9C000000001"]), {}),
    Repair.JSON_UNTYPED_REPORT: (
        None,
        j(sensorElementList=[{"sensorReport": [{"value": 1}]}]),
        {"sensorElementList": [{"sensorReport": [{"value": 1, "type": "urn:epcis-repo:unspecified"}]}]},
    ),
}


def refusal_of(text, tolerance=Tolerance.NORMAL):
    with pytest.raises(DocumentError) as refusal:
        read(text, tolerance)
    return refusal.value


@pytest.mark.parametrize("repair", Repair, ids=lambda repair: repair.name)
def test_each_repair_is_made_in_each_syntax_that_allows_its_mistake(repair):
    in_xml, in_json, changes = TABLE[repair]
    assert (in_xml is None, in_json is None) == (repair.name.startswith("JSON_"), repair.name.startswith("XML_"))
    subject = "the document " if repair is Repair.XML_PREFIX else ""
    for text in filter(None, (in_xml, in_json)):
        events, warnings = read(text, Tolerance.REPAIR)
        assert shown(events) == [shown(read(PLAIN)[0])[0] | changes]
        assert any(f"repaired: {subject}{repair}" in each for each in warnings), warnings
        if (repair, text) not in ((Repair.OFFSET, in_xml), (Repair.XML_PREFIX, in_xml)):
            refusal = refusal_of(text)
            assert refusal.repairable and refusal.faults[0].line


def repaired(text):
    assert refusal_of(text).repairable
    return shown(read(text, Tolerance.REPAIR)[0])


AMOUNT, ORDER = {"epcClass": "a:b", "quantity": 2}, {"type": "po", "bizTransaction": "a:1"}
SENSED = {"sensorReport": [{"type": "Temperature", "value": 1}]}


@pytest.mark.parametrize(
    ("name", "wrapped", "right"),
    [
        ("epcList", [{"epc": epc(1)}, {"epc": epc(2)}], [epc(1), epc(2)]),
        ("epcList", [{"epc": [epc(1), epc(2)]}, epc(3)], [epc(1), epc(2), epc(3)]),
        ("epcList", {"epc": [{"value": epc(1)}, {"#text": "0x3076450e040ad9c000000002"}]}, [epc(1), epc(2)]),
        ("quantityList", {"quantityElement": AMOUNT}, [AMOUNT]),
        ("quantityList", [{"quantityElement": AMOUNT}, AMOUNT], [AMOUNT, AMOUNT]),
        ("bizTransactionList", {"bizTransaction": [{"type": "po", "value": "a:1"}]}, [ORDER]),
        ("bizTransactionList", {"bizTransaction": ["a:1"]}, [{"bizTransaction": "a:1"}]),
        ("bizTransactionList", [{"bizTransaction": {"@type": "po", "#text": "a:1"}}], [ORDER]),
        ("sourceList", {"source": {"-type": "location", "_": "a:2"}}, [{"type": "location", "source": "a:2"}]),
        ("sensorElementList", {"sensorElement": [SENSED]}, [SENSED]),
    ],
)
def test_a_list_may_be_wrapped_as_a_binding_of_xml_wraps_it(name, wrapped, right):
    assert repaired(j(**{name: wrapped})) == shown(read(j(**{name: right}))[0])


@pytest.mark.parametrize("entry", [{"epc": epc(1), "rssi": -60}, {"value": epc(1), "content": epc(2)}])
def test_an_entry_that_says_more_than_its_epc_is_not_guessed_at(entry):
    assert not refusal_of(j(epcList=[entry])).repairable


@pytest.mark.parametrize("unset", [None, "", [], {}, {"extension": None}, [None]])
@pytest.mark.parametrize("name", ["baseExtension", "extension", "childEPCs", "inputQuantityList", "parentID", "epc"])
def test_a_field_that_is_null_or_empty_says_nothing(name, unset):
    event = json.loads(j())["epcisBody"]["eventList"][0] | {name: unset}
    assert repaired(json_document(event)) == shown(read(j())[0])


def test_hex_that_is_no_epc_stays_text():
    assert repaired(j(epcList=["E2801160600002054CC2096F"]))[0]["epcList"] == [
        "urn:epcis-repo:text:E2801160600002054CC2096F"
    ]


WEIGHT = "<v:weight>12</v:weight>"


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        (f"{LIST}{SEEN}<extension><extension>{WEIGHT}</extension></extension>", f"{LIST}{SEEN}{WEIGHT}"),
        (f"<baseExtension><extension>{WEIGHT}</extension></baseExtension>{LIST}{SEEN}", f"{LIST}{SEEN}{WEIGHT}"),
        (
            f"{LIST}{SEEN}<readPoint><id>a:b</id><extension>{WEIGHT}</extension></readPoint>",
            f"{LIST}{SEEN}<readPoint><id>a:b</id>{WEIGHT}</readPoint>",
        ),
        (
            f"{LIST}<action>ADD</action><extension><ilmd><extension>{WEIGHT}</extension></ilmd></extension>",
            f"{LIST}<action>ADD</action><extension><ilmd>{WEIGHT}</ilmd></extension>",
        ),
    ],
    ids=["event", "base", "place", "ILMD"],
)
def test_a_vendors_field_is_taken_out_of_a_reserved_wrapper(wrong, right):
    assert repaired(x(wrong)) == shown(read(x(right))[0])


ONE = event("Object", LIST + SEEN, TIME)
RESULTS = f"<queryName>q</queryName><resultsBody><EventList>{ONE}</EventList></resultsBody>"
POLL = f'<q:QueryResults xmlns:q="urn:epcglobal:epcis-query:xsd:1">{RESULTS}</q:QueryResults>'
AS_JSON = json.loads(j())["epcisBody"]["eventList"][0]
SBDH = '<StandardBusinessDocumentHeader xmlns="http://www.unece.org/cefact/namespaces/StandardBusinessDocumentHeader"/>'


@pytest.mark.parametrize(
    "text",
    [
        *(ONE, POLL, f"<EventList>{ONE}</EventList>", f'<Export xmlns="urn:v"><Day>{ONE}</Day></Export>'),
        f'<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>{POLL}</s:Body></s:Envelope>',
        f'<Export xmlns="urn:v"><EventList>{ONE}</EventList></Export>',
        *(PLAIN.replace(f"<{name}>", "").replace(f"</{name}>", "") for name in ("EventList", "EPCISBody")),
        PLAIN.replace("epcis:xsd:1", "epcis:xsd:1.2"),
        PLAIN.replace("2024-01-02T00:00:00Z", "Tuesday"),
        PLAIN.replace("ObjectEvent", "objectEvent"),
        document(ONE, header=f"<EPCISHeader>{SBDH}</EPCISHeader>"),
        *(document(f"oops{ONE}"), document(f"<Events><v:day>{ONE}</v:day></Events>")),
        *(json_document([AS_JSON], None), json_document({"ObjectEvent": AS_JSON})),
        *map(json.dumps, ([AS_JSON], {"eventList": [AS_JSON]}, {"data": {"event": AS_JSON}}, [json.loads(j())])),
        json.dumps({"epcisBody": {"eventList": [AS_JSON]}, "type": "EPCISQueryDocument", "creationDate": 5}),
        json.dumps({"EventList": {"ObjectEvent": [{key: each for key, each in AS_JSON.items() if key != "type"}]}}),
    ],
)
def test_whatever_is_wrong_with_the_wrapping_its_events_are_taken(text):
    assert shown(read(text, Tolerance.REPAIR)[0]) == [AS_JSON]
    assert refusal_of(text).repairable


def test_master_data_is_found_in_a_broken_wrapping_too(api):
    element = '<VocabularyElement id="a:b"><attribute id="a:name">Plant</attribute></VocabularyElement>'
    as_json = {
        "type": "a:kind",
        "vocabularyElementList": [{"id": "c:d", "attributes": [{"id": "a:n", "attribute": [1, True]}]}],
    }
    api.capture(f'<Export><Vocabulary type="a:kind">{element}</Vocabulary>{ONE}</Export>', repair="true")
    api.capture(json.dumps({"masterData": [as_json], "eventList": []}).replace('"voc', '"Voc'), repair="true")
    listed = f'<VocabularyList><Vocabulary type="a:kind">{element}</Vocabulary></VocabularyList>'
    assert api.capture(document(header=f"<EPCISHeader>{listed}</EPCISHeader>"), repair="true")["masterData"] == 1
    [vocabulary] = api.call("GET", "/masterData").json()["vocabularyList"]
    values = [[each["attribute"] for each in one["attributes"]] for one in vocabulary["vocabularyElementList"]]
    assert values == [["Plant"], ["1", "true"]]
    assert "in no <Vocabulary>" in str(refusal_of(f"<Export>{element}{ONE}</Export>", Tolerance.REPAIR))


def test_an_event_beside_the_list_of_a_valid_document_is_not_lost():
    events, [warning] = read(json_document(observation(1))[:-2] + f', "event": {json.dumps(AS_JSON)}}}}}')
    assert len(events) == 2 and Repair.STRAY_EVENTS in warning


def test_vendors_attributes_and_loose_text_are_kept():
    text = x(f'<epcList v:count="1"><epc rssi="-60">{epc(1)}</epc></epcList>oops{SEEN}')
    [event] = shown(read(text, Tolerance.REPAIR)[0])
    in_the_list = {f"{VENDOR}foundIn": "epcList"}
    on_the_epc = in_the_list | {f"{VENDOR}belongsTo": epc(1), f"{VENDOR}rssi": "-60"}
    assert event[f"{VENDOR}misplaced"] == [on_the_epc, in_the_list | {"v:count": "1"}]
    assert event[f"{VENDOR}text"] == "oops"


def test_a_part_that_repair_adds_is_not_also_reported_as_out_of_order():
    assert (
        len(read(x(SEEN + amounts()), Tolerance.REPAIR)[1])
        == len(read(x(LIST + SEEN + SOURCES), Tolerance.REPAIR)[1])
        == 1
    )


@pytest.mark.parametrize(
    ("sent", "meant"),
    [
        ("20240522T071500Z", "2024-05-22T07:15:00Z"),
        ("2024/5/22 7:15 PM +2", "2024-05-22T19:15:00+02:00"),
        ("2024-05-22t07:15:00,123456789z", "2024-05-22T07:15:00.123456789Z"),
        ("2024-05-22T07:15:00+02:00[Europe/Berlin]", "2024-05-22T07:15:00+02:00"),
        ("Wed, 22 May 2024 07:15:00 GMT", "2024-05-22T07:15:00Z"),
        ("02.05.2024 07:15", "2024-05-02T07:15:00"),
        ("05/22/2024 12:15:00 AM UTC-5", "2024-05-22T00:15:00-05:00"),
        ("Wed May 22 07:15:00 UTC 2024", "2024-05-22T07:15:00Z"),
        ("Wed May 22 2024 07:15:00 GMT+0200 (Central European Summer Time)", "2024-05-22T07:15:00+02:00"),
        ("2024-05-22T07:15:00+120", None),
        ("2024-05-22T07:15:00[Europe/Berlin]", None),
        ("/Date(1716362100123)/", "2024-05-22T07:15:00.123Z"),
        ("1716362100123", "2024-05-22T07:15:00.123Z"),
        *(
            (text, None)
            for text in ("02/05/2024 07:15", "2024-05-22", "2024-05-22 07:15 CST", "24-05-22 07:15", "noon")
        ),
    ],
)
def test_a_time_is_taken_if_it_can_be_read_in_only_one_way(sent, meant):
    assert exact_time(sent) == meant


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (x(LIST), "expected <action>"),
        (x(f"{LIST}{SEEN}<action>DELETE</action>"), "is not allowed here"),
        (x(f"<epcList>{epc(1)} {epc(2)}</epcList>{SEEN}"), "loose text"),
        (x(f"<epcList><id>{epc(1)}</id></epcList>{SEEN}"), "expected <epc>"),
        (x(LIST + SEEN, "2024-01-01T10:00:00").replace(OFFSET, ""), "has no <eventTimeZoneOffset>"),
        (x(f"<parentID>a:b</parentID>{LIST}{SEEN}"), "this type of event, ObjectEvent, has no parentID"),
        (j(parentID="a:b"), "this type of event, ObjectEvent, has no parentID"),
        (j(epcList=f"{epc(1)},{epc(2)}"), "is not a list"),
        (j(eventTimeZoneOffset="-300"), "is not an offset"),
        (json_document({"count": 1, "event": AS_JSON}), "has no eventTime"),
        (document(ONE, header=f"<EPCISHeader><v:example>{ONE}</v:example></EPCISHeader>"), "stands outside"),
        ("<Export><ObjectEvnt><eventTime/></ObjectEvnt></Export>", "is not a type of event"),
        ("<html/>", "not EPCIS"),
    ],
)
def test_repair_does_not_guess(text, cause):
    for tolerance in Tolerance:
        assert not (refusal := refusal_of(text, tolerance)).repairable
    assert cause in str(refusal)


def test_a_typeset_dash_in_the_encodings_name_is_read():
    assert read(PLAIN.replace("UTF-8", "UTF\N{HYPHEN}8")) == read(PLAIN)


def test_an_offset_that_xml_lets_pass_is_right_in_json():
    [event] = read(PLAIN.replace(">+01:00", ">-0500"))[0]
    assert event.event_time_zone_offset == "-0500" and shown([event])[0]["eventTimeZoneOffset"] == "-05:00"
    assert event.syntax is Syntax.XML_1
