import base64
import hmac
import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import pytest
from lxml import etree

from simulations.harness import server
from tests.guarantees.interruption import SIZE, frozen_in_mid_commit
from tests.support.api import Api, serials
from tests.support.documents import at, epc, sightings
from tests.support.receiver import Receiver
from tests.support.shared import assert_valid
from tests.support.soap import call, fault_of, params
from tests.support.waiting import eventually

ALL = "/queries/SimpleEventQuery/subscriptions"


def subscribe(api, receiver, path=ALL, **more):
    reply = api.call(
        "POST", path, json={"dest": receiver.url, **({} if "schedule" in more else {"stream": True}), **more}
    )
    assert reply.status_code == 201, reply.text
    return reply.headers["Location"].removeprefix(api.url)


@pytest.fixture
def receiver():
    with Receiver() as listening:
        yield listening


def test_a_stream_delivers_each_new_match_once_signed_until_its_query_is_deleted(api, receiver):
    api.capture(sightings([1]))
    api.call("POST", "/queries", json={"name": "odd", "query": {"MATCH_epc": [epc(1), epc(3), epc(5)]}})
    path = subscribe(api, receiver, "/queries/odd/subscriptions", signatureToken="s3cret")
    api.capture(sightings([2, 3]))
    api.capture(sightings([4, 5]))
    assert receiver.until(2) == [3, 5]
    headers, body, _ = receiver.first()
    assert_valid(body)
    assert base64.b64decode(headers["GS1-Signature"]) == hmac.digest(b"s3cret", body, "sha256")
    shown = api.call("GET", path)
    assert json.loads(body)["epcisBody"]["queryResults"]["subscriptionID"] == shown.json()["subscriptionID"]
    assert "s3cret" not in shown.text and "lastNotifiedAt" in shown.json()
    api.call("DELETE", "/queries/odd")
    assert api.call("GET", path).status_code == 404 and api.database.subscriptions.count_documents({}) == 0


def test_a_schedule_starts_where_it_is_told_and_reports_empty_runs_if_asked(api, receiver):
    api.capture(sightings([1]))
    subscribe(api, receiver, schedule={"second": "[0-59]"}, initialRecordTime=at(0), reportIfEmpty=True)
    eventually(lambda: len(receiver.deliveries) > 1)
    assert [each.serials for each in receiver.deliveries[:2]] == [[1], []]


@pytest.mark.parametrize("status", [500, 302])
def test_only_a_2xx_advances_and_a_redirect_is_not_followed(api, receiver, status):
    receiver.answer = lambda body: status
    path = subscribe(api, receiver)
    api.capture(sightings([1]))
    eventually(lambda: str(status) in api.call("GET", path).json().get("lastError", ""))
    api.capture(sightings([2]))
    receiver.answer = lambda body: 299
    assert receiver.until(2) == [1, 2]


def test_a_413_gets_smaller_batches(api, receiver):
    receiver.answer = lambda body: 413 if body.count(b'eventTime"') > 100 else 200
    subscribe(api, receiver)
    api.capture(sightings(range(300)))
    assert receiver.until(300) == list(range(300))


def test_a_slow_receiver_delays_no_one_else(api, receiver):
    release = threading.Event()
    with Receiver(lambda body: release.wait(60) and 200) as slow:
        subscribe(api, slow)
        subscribe(api, receiver)
        for number in range(3):
            api.capture(sightings([number]))
            receiver.until(number + 1)
        assert slow.deliveries == []
        release.set()
        assert slow.until(3) == [0, 1, 2]


def test_several_servers_deliver_concurrent_captures_exactly_once(servers, receiver):
    subscribe(servers[0], receiver)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda n: servers[n % 2].capture(sightings(range(n * 5, n * 5 + 5))), range(60)))
    assert sorted(receiver.until(300)) == list(range(300))


@pytest.mark.slow
def test_a_capture_that_stalls_is_not_passed_over(mongod_uri, api, receiver):
    path = subscribe(api, receiver)
    eventually(lambda: api.database.subscriptions.find_one({"holder": {"$exists": True}}))
    with server(mongod_uri, api.database.name) as victim, frozen_in_mid_commit(Api(victim, api.database)):
        api.capture(sightings([SIZE]))
    assert sorted(receiver.until(SIZE + 1)) == list(range(SIZE + 1))
    assert api.call("DELETE", path).status_code == 204


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_it_goes_on_after_a_restart(mongod_uri, receiver, how, constants):
    if how == signal.SIGKILL:  # which leaves its lease to run out
        constants({"store.coordination.leases.LEASE_SECONDS": 3})
    with server(mongod_uri, f"restarted{how}") as first:
        path = subscribe(Api(first), receiver)
        Api(first).capture(sightings([1]))
        eventually(lambda: "lastNotifiedAt" in Api(first).call("GET", path).json())
        receiver.answer = lambda body: 503
        Api(first).capture(sightings([2]))
        first.stop(how)
    receiver.answer = lambda body: 200
    with server(mongod_uri, f"restarted{how}") as second:
        Api(second).capture(sightings([3]))
        assert receiver.until(3) == [1, 2, 3]


@pytest.mark.parametrize(
    "wrong",
    [
        {},
        {"stream": True, "schedule": {}},
        {"schedule": {"hour": 24}},
        {"stream": True, "dest": "mailto:a@b"},
        {"steam": True},
    ],
)
def test_a_bad_subscription_is_refused(api, receiver, wrong):
    assert api.call("POST", ALL, json={"dest": receiver.url} | wrong).status_code == 400
    assert api.call("GET", ALL).json() == []


def test_a_soap_trigger_calls_back_with_results_or_with_the_exception(api, receiver):
    def soap_subscribe(trigger):
        rest = f"<dest>{receiver.url}</dest><controls><trigger>{trigger}</trigger></controls>"
        rest += "<subscriptionID>t</subscriptionID>"
        return call(
            api,
            "Subscribe",
            f"<queryName>SimpleEventQuery</queryName>{params({'maxEventCount': 2})}{rest}",
        )

    assert fault_of(soap_subscribe("urn:unknown"))[0] == "SubscriptionControlsException"
    assert soap_subscribe("urn:epcis-repo:trigger:capture").ok
    api.capture(sightings([1, 2, 3]))
    receiver.first()
    api.capture(sightings([4]))
    eventually(lambda: len(receiver.deliveries) == 2)
    roots = [etree.fromstring(each.body) for each in receiver.deliveries]
    assert [etree.QName(root[0][0]).localname for root in roots] == ["QueryTooLargeException", "QueryResults"]
    for root in roots:
        assert_valid(root)
        assert root[0][0].findtext("subscriptionID") == "t"


async def test_a_websocket_streams_until_its_query_is_deleted(api):
    api.capture(sightings([1]))
    api.call("POST", "/queries", json={"name": "q", "query": {}})
    async with aiohttp.ClientSession() as session:
        with pytest.raises(aiohttp.WSServerHandshakeError, match="400"):
            await session.ws_connect(f"{api.url}/queries/q/events?second=99")
        async with session.ws_connect(f"{api.url}/queries/q/events?stream=true") as socket:
            api.capture(sightings([2]))
            assert serials((await socket.receive_json())["epcisBody"]["queryResults"]["resultsBody"]["eventList"]) == [
                2
            ]
            api.call("DELETE", "/queries/q")
            assert (await socket.receive()).type is aiohttp.WSMsgType.CLOSE
