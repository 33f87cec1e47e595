from datetime import UTC, datetime

import pytest
import requests
import zeep
from lxml import etree

from simulations.harness import server
from tests.support.api import Api
from tests.support.canonical import events_of
from tests.support.documents import (
    FULL,
    START,
    document,
    epc,
    json_document,
    master_data,
    observation,
    place,
    sighting,
    sightings,
)
from tests.support.receiver import Receiver
from tests.support.shared import GS1, assert_valid, needs_shared
from tests.support.soap import QUERY, call, fault_of, poll


@pytest.fixture(params=["ours", pytest.param("GS1's", marks=needs_shared)])
def client(request, api):
    if request.param == "ours":
        client = zeep.Client(f"{api.url}/query?wsdl")
        return client, client.service
    client = zeep.Client(str(GS1 / "1.2/EPCglobal-epcis-query-1_2.wsdl"))
    [binding] = client.wsdl.bindings
    return client, client.create_service(binding, f"{api.url}/query")


def test_zeep_polls_with_typed_values(api, client):
    client, service = client
    api.capture(FULL)
    strings = client.get_type(f"{QUERY}ArrayOfString")
    params = [
        {"name": "MATCH_epc", "value": zeep.xsd.AnyObject(strings, strings([epc(1), epc(9)]))},
        {"name": "GE_eventTime", "value": zeep.xsd.AnyObject(zeep.xsd.DateTime(), datetime(2024, 3, 1, 1, tzinfo=UTC))},
    ]
    results = service.poll(queryName="SimpleEventQuery", params={"param": params})
    [entry] = results.resultsBody.EventList._value_1
    assert entry["AggregationEvent"][0].parentID == "urn:epc:id:sscc:9520001.0000000001"


def test_zeep_reads_every_type_of_event(api, client):
    api.capture(FULL)
    entries = client[1].poll(queryName="SimpleEventQuery", params={}).resultsBody.EventList._value_1
    assert len(entries) == 6


def test_zeep_makes_the_other_calls_and_gets_faults(client):
    _, service = client
    assert service.getQueryNames() == ["SimpleEventQuery", "SimpleMasterDataQuery"]
    assert service.getStandardVersion() == "1.2"
    assert not service.getVendorVersion()
    assert not service.getSubscriptionIDs(queryName="SimpleEventQuery")
    with pytest.raises(zeep.exceptions.Fault, match="There is no query 'Other'"):
        service.poll(queryName="Other", params={})


def test_a_poll_is_valid_and_whole_and_has_a_watermark(api):
    api.capture(FULL)
    reply = poll(api)
    assert_valid(etree.fromstring(reply.content)[0][0])
    assert events_of(reply.content) == events_of(FULL)
    assert reply.headers["EPCIS-Watermark"] > api.events()[0]["recordTime"]


def test_a_poll_has_no_pages(api):
    api.capture(sightings(range(10_050)))
    assert poll(api).text.count("<ObjectEvent>") == 10_050


def test_in_soap_a_quantity_is_only_a_quantity_events(api):
    api.capture(FULL)
    assert [kind for kind, *_ in events_of(poll(api, GE_quantity=1).content)] == ["QuantityEvent"]


def test_each_error_is_the_standards_fault(api):
    api.capture(FULL)
    assert fault_of(poll(api, EQ_bizstep="a")) == (
        "QueryParameterException",
        "Unknown parameter 'EQ_bizstep'. Did you mean EQ_bizStep?",
    )
    assert fault_of(poll(api, maxEventCount=5))[0] == "QueryTooLargeException"
    assert fault_of(poll(api, MATCH_epc="<epc>a:b</epc>"))[0] == "ValidationException"
    assert "Did you mean Poll?" in fault_of(call(api, "poll"))[1]
    assert (
        fault_of(call(api, "Subscribe", "<queryName>SimpleMasterDataQuery</queryName>"))[0]
        == "SubscribeNotPermittedException"
    )
    assert fault_of(call(api, "Unsubscribe", "<subscriptionID>1</subscriptionID>"))[0] == "NoSuchSubscriptionException"
    for body in (b"", b"{}", b"<a>", b"\x01", b" " * 2**24):
        assert fault_of(requests.post(f"{api.url}/query", body))[0] == "ValidationException"


@pytest.mark.slow
def test_a_poll_over_the_servers_limit_is_a_fault_and_not_a_short_list(api, mongod_uri):
    api.capture(FULL)
    with server(mongod_uri, api.database.name, "--max-poll-events", 5) as running:
        assert "More than 5 events" in fault_of(poll(Api(running)))[1]


def test_zeep_subscribes_and_polls_master_data(api, client):
    client, service = client
    api.capture(json_document(observation(), **master_data((place(0), [place(1)], {"a:name": "Site"}))))
    flag = zeep.xsd.AnyObject(zeep.xsd.Boolean(), True)
    flags = {"param": [{"name": name, "value": flag} for name in ("includeAttributes", "includeChildren")]}
    [vocabulary] = service.poll(queryName="SimpleMasterDataQuery", params=flags).resultsBody.VocabularyList.Vocabulary
    assert vocabulary.VocabularyElementList.VocabularyElement[0].children.id == ["urn:epc:id:sgln:9520001.00001.1"]
    with Receiver() as receiver:
        controls = {"schedule": {"second": "[0-59]"}, "initialRecordTime": START, "reportIfEmpty": False}
        service.subscribe(
            queryName="SimpleEventQuery", params={}, dest=receiver.url, controls=controls, subscriptionID="z"
        )
        assert service.getSubscriptionIDs(queryName="SimpleEventQuery") == ["z"]
        assert events_of(receiver.first().body).total() == 1
        service.unsubscribe(subscriptionID="z")
    assert not service.getSubscriptionIDs(queryName="SimpleEventQuery")


def test_a_values_type_decides_how_an_extension_is_compared(api):
    api.capture(document(sighting(1, "<v:n>5.0</v:n>"), sighting(2, '<v:n xsi:type="xsd:string">5</v:n>')))
    spaces = 'xmlns:i="http://www.w3.org/2001/XMLSchema-instance" xmlns:x="http://www.w3.org/2001/XMLSchema"'

    def found(value):
        param = f"<param {spaces}><name>EQ_http://vendor.example/ns#n</name>{value}</param>"
        reply = call(api, "Poll", f"<queryName>SimpleEventQuery</queryName><params>{param}</params>")
        return [text[-1] for text in etree.fromstring(reply.content).xpath("//epc/text()")]

    assert found("<value>5</value>") == ["1", "2"]
    assert found('<value i:type="x:integer">5</value>') == ["1"]
    assert found("<value><string>5</string></value>") == ["2"]
