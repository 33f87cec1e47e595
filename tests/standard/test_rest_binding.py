"""The corners of GS1's OpenAPI file: how parameters may come, what OPTIONS gives, and how errors look."""

import aiohttp
import pytest
from lxml import etree

from epcis_repo.model.errors import SubscriptionControlsError
from epcis_repo.model.query.schedules import Schedule
from tests.subscriptions.test_delivery import ALL, subscribe
from tests.support.documents import OUT_OF_ORDER, START, V, at, epc, json_document, master_data, observation, place
from tests.support.receiver import Receiver
from tests.support.shared import GS1, gs1_schema
from tests.support.soap import call, fault_of


def test_a_list_may_come_as_a_repeated_parameter(api):
    steps = ["shipping", "receiving", "packing", "loading"]
    api.capture(json_document(*(observation(n, bizStep=step, **{"v:n": n}) for n, step in enumerate(steps))))
    assert api.serials(EQ_bizStep=["shipping", "packing|loading"], perPage=1) == [0, 2, 3]
    assert api.serials(MATCH_epc=[epc(1), "", epc(2)], **{f"EQ_{V}#n": [2, 3]}) == [2]
    for name, values in (("GE_eventTime", [at(0), at(2)]), ("EXISTS_errorDeclaration", ["true", "false"])):
        assert "not a list" in api.get(**{name: values}).json()["detail"]
    api.capture(json_document(**master_data(*((place(n), None, {}) for n in range(3)))))
    found = api.call("GET", "/masterData", params={"EQ_name": [place(0), place(2)]}).text
    assert [place(n) in found for n in range(3)] == [True, False, True]


@pytest.mark.parametrize("query", ["stream=false", "stream=true&reportIfEmpty=false", "second=0&reportIfEmpty"])
def test_a_plain_get_passes_over_a_websockets_parameters(api, query):
    assert api.call("GET", f"/queries/SimpleEventQuery/events?{query}").status_code == 200


async def test_a_websocket_says_where_it_begins(api):
    url = f"{api.url}/queries/SimpleEventQuery/events?perPage=30&second=*/30&initialRecordTime={at(5)}"
    async with aiohttp.ClientSession() as session, session.ws_connect(url) as socket:
        assert socket._response.headers["GS1-Query-Min-Record-Time"] == "2024-01-01T00:00:05.000Z"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0/30", [30, 0, 30]),
        ("*/20", [20, 40, 0]),
        ("10/25", [10, 35, 10]),
        ("*", [1, 2, 3]),
        ("5-6,[8-20]/10", [5, 6, 8, 18, 5]),
    ],
)
def test_a_schedule_may_be_written_as_for_cron(text, expected):
    schedule, moment, seconds = Schedule({"second": text}), START, []
    for _ in expected:
        moment = schedule.next_after(moment)
        seconds.append(moment.second)
    assert seconds == expected


@pytest.mark.parametrize("text", ["0/0", "60/5", "/5", "*-5", "9-3", "1/", "[5]", "0-60"])
def test_what_is_no_schedule_is_refused(text):
    with pytest.raises(SubscriptionControlsError, match="second"):
        Schedule({"second": text})


def test_soap_keeps_to_its_own_schedules(api):
    controls = f"<dest>{api.url}</dest><controls><schedule><second>0/30</second></schedule></controls>"
    reply = call(
        api,
        "Subscribe",
        f"<queryName>SimpleEventQuery</queryName><params/>{controls}<subscriptionID>s</subscriptionID>",
    )
    assert fault_of(reply)[0] == "SubscriptionControlsException"


def test_a_subscription_may_have_fields_that_are_null_or_unknown(api):
    nulls = dict.fromkeys(["stream", "reportIfEmpty", "initialRecordTime", "signatureToken"])
    with Receiver() as receiver:
        body = {"dest": receiver.url, **nulls, "schedule": {"hour": 1, "minute": None}, "signatureTokn": "s"}
        made = api.call("POST", ALL, json=body).json()
        assert made["schedule"] == {"second": "0", "hour": "1"} and made["reportIfEmpty"] is False
        assert ["signatureTokn" in each and "signatureToken" in each for each in made["warnings"]] == [True]
        unset = api.call("POST", ALL, json={"dest": receiver.url, "schedule": {"second": None}}).json()
        assert unset["schedule"] == {"second": "0"}
        assert api.call("POST", ALL, json={"dest": receiver.url, "stream": True, "schedule": None}).json()["stream"]
        assert api.call("POST", ALL, json={"dest": receiver.url, "schedule": {"hours": 1}}).status_code == 400


def test_options_says_how_far_a_subscription_has_got(api):
    with Receiver() as receiver:
        path = subscribe(api, receiver, initialRecordTime=at(5), schedule={"month": 2, "dayOfMonth": 29, "hour": 0})
    headers = api.call("OPTIONS", path).headers
    assert (headers["Allow"], headers["GS1-Query-Min-Record-Time"]) == (
        "OPTIONS, GET, DELETE",
        "2024-01-01T00:00:05.000Z",
    )
    api.call("DELETE", path)
    gone = api.call("OPTIONS", path)
    assert gone.status_code == 204 and "GS1-Query-Min-Record-Time" not in gone.headers


@pytest.mark.parametrize("declared", [f"v={V}", f'{{"v": "{V}"}}'])
def test_replies_name_the_extensions_that_can_be_asked_about(api, declared):
    api.capture(json_document(observation(1, **{"v:n": 1})))
    assert api.serials(headers={"GS1-Extensions": declared}, **{"EQ_v:n": 1}) == [1]
    assert api.get({"GS1-Extensions": declared}).headers["GS1-Extensions"] == f"cbvmda=urn:epcglobal:cbv:mda:,v={V}"
    assert api.call("OPTIONS", "/").headers["GS1-Extensions"] == "cbvmda=urn:epcglobal:cbv:mda:"


@pytest.mark.parametrize("path", ["/capture", "/events", "/queries", ALL])
def test_a_body_in_another_syntax_is_a_415(api, path):
    reply = api.call("POST", path, {"Content-Type": "text/csv"}, data="name,query\n")
    assert (reply.status_code, reply.json()["type"]) == (415, "epcisException:UnsupportedMediaTypeException")


def test_a_document_is_judged_by_its_bytes_whatever_it_is_called(api):
    called = {"Content-Type": "text/plain"}
    bodies = [json_document(observation()), OUT_OF_ORDER.encode("utf-16"), b"<a>\xff", b"%PDF-1.7\n\xff", b"PK\x03\x04"]
    assert [api.post(body, called).status_code for body in bodies] == [202, 400, 400, 415, 415]


def test_a_413_gives_the_limits(api):
    reply = api.post(json_document(observation(bizStep=V + "x" * 9000)))
    assert reply.status_code == 413 and reply.headers["GS1-EPCIS-Capture-File-Size-Limit"] == str(256 * 2**20)
    assert reply.headers["GS1-EPCIS-Capture-Limit"] == "2000000"


@pytest.mark.parametrize(
    ("accept", "syntax"),
    [
        ("application/problem+xml", "xml"),
        ("application/xml, application/problem+xml, */*;q=0.1", "xml"),
        ("application/json, application/problem+json, application/problem+xml", "json"),
        ("application/problem+xml;q=0", "json"),
        ("application/xml", "json"),
    ],
)
def test_a_problem_is_in_xml_for_a_client_that_asks_for_that(api, accept, syntax):
    reply = api.post(OUT_OF_ORDER, {"Accept": accept})
    assert (reply.status_code, reply.headers["Content-Type"]) == (400, f"application/problem+{syntax}")
    assert len(api.call("GET", "/refusals").json()["refusals"][0]["faults"]) == 1
    if syntax == "xml":
        root = etree.fromstring(reply.content)
        assert root.findtext("type") == "epcisException:ValidationException" and "<action>" in root.findtext("detail")
        if GS1.is_dir():
            gs1_schema("2.0").assertValid(root)
