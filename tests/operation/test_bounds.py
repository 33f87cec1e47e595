"""A partner's key sees its own events. Everything of the competitor's holds the word SECRET, or the number 777."""

import asyncio
import re
from urllib.parse import quote

import aiohttp
import pytest

from epcis_repo.server.app import ROUTES
from simulations.harness import server
from tests.operation.commands import Operator
from tests.sensors.asking import DEVICE, caught_up, sensed
from tests.support.api import Api
from tests.support.documents import at, epc, json_document, master_data, observation, place
from tests.support.receiver import Receiver
from tests.support.soap import poll
from tests.support.waiting import eventually

OURS, THEIRS = (
    {"destinationList": [{"type": "owning_party", "destination": f"urn:party:{name}"}]} for name in ("us", "SECRET")
)
BOUND = ["--bound", "EQ_destination_owning_party=urn:party:us"]
SUBSCRIPTIONS = "/queries/SimpleEventQuery/subscriptions"
BOX = "urn:epc:id:sscc:9520001.0000000001"


@pytest.fixture(scope="module")
def shared(mongo_uri):
    operator = Operator(mongo_uri, "bounds")
    with server(mongo_uri, "bounds") as running:
        owner = Api(running, key=operator.key("owner", "admin"))
        files = [
            owner.call(
                "POST", "/media", {"Content-Type": "image/png"}, data=data, params={"interest": f"a:{data}"}
            ).json()
            for data in ("fine", "SECRET")
        ]
        secret = {
            "bizStep": "urn:step:SECRET",
            "disposition": "urn:state:SECRET",
            "bizLocation": {"id": "urn:place:SECRET"},
            **THEIRS,
        }
        packing = {"type": "AggregationEvent", "epcList": None, "parentID": BOX, "action": "ADD"}
        making = {"type": "TransformationEvent", "epcList": None, "action": None, "inputEPCList": [epc(1)]}
        events = [
            sensed(1, 4, **OURS, **{"v:photo": files[0]["uri"]}),
            observation(2, **packing, childEPCs=[epc(1)], **OURS),
            observation(3, **packing, childEPCs=[epc("SECRET")], **secret),
            observation(4, epcList=[BOX], **secret | {"bizStep": "shipping"}),
            sensed(5, 777, **secret, **{"v:photo": files[1]["uri"]}, eventID="urn:event:1"),
            observation(6, **making, outputEPCList=[epc("SECRET2")], **secret),
        ]
        owner.capture(json_document(*events, **master_data((place(1), None, {"v:name": "SECRET"}))))
        owner.call("POST", "/queries", json={"name": "theirs", "query": {"EQ_bizStep": ["urn:step:SECRET"]}})
        caught_up(owner)
        yield owner, Api(running, key=operator.key("partner", "subscribe", more=BOUND)), files, operator


def leaks(text):
    return bool(re.search(r"SECRET|[:,]777\b", text))


def test_no_route_shows_what_is_outside_the_bound(shared):
    owner, partner, files, _ = shared
    values = {"epc": [epc(1), BOX], "eventID": ["urn:event:1"], "sha256": [each["sha256"] for each in files]}
    values |= {"readPoint": [place(1)], "eventType": ["ObjectEvent"], "queryName": ["theirs", "SimpleEventQuery"]}
    values |= {"bizStep": ["shipping"], "disposition": ["urn:state:SECRET"], "bizLocation": ["urn:place:SECRET"]}
    series = [
        {"type": "Temperature", name: value}
        for name, value in (("readPoint", place(1)), ("deviceID", DEVICE), ("epc", epc(1)))
    ]
    telling = set()
    for route in (route for route in ROUTES if route.method == "GET" and route.right):
        name = next(iter(re.findall(r"{(\w+)}", route.path)), "")
        for value in values.get(name, ["a"]):
            path = re.sub(r"{\w+}", quote(value, ""), route.path)
            for asked in series if "uom" in route.parameters else [{}]:
                asked = asked | ({"max": 1} if "max" in route.parameters else {})
                seen, all_of_it = (api.call("GET", path, params=asked) for api in (partner, owner))
                assert seen.status_code < 500 and not leaks(seen.text.replace(value, "")), (path, seen.text)
                telling |= {route.path} if leaks(all_of_it.text) and seen.ok else set()
    assert len(telling) >= 20, telling  # so the owner's key does show it
    assert partner.call("GET", "/shipped").json()["shipped"] == [] != owner.call("GET", "/shipped").json()["shipped"]
    assert [partner.call("GET", f"/media/{each['sha256']}").status_code for each in files] == [200, 404]
    assert [p["samples"] for p in partner.call("GET", "/sensors/rollups", params=series[0]).json()["points"]] == [1]


def test_it_holds_in_soap_counts_and_page_tokens(shared):
    owner, partner, *_ = shared
    events, master = (poll(partner, name).text for name in ("SimpleEventQuery", "SimpleMasterDataQuery"))
    assert events.count("<eventTime>") == 2 and not leaks(events + master)
    assert partner.get(maxEventCount=2).ok and not owner.get(maxEventCount=2).ok
    assert [event["eventTime"] for event in partner.events(perPage=1, LT_eventTime=at(9))] == [at(1), at(2)]
    assert partner.events(EQ_destination_owning_party="urn:party:SECRET") == []
    token = owner.get(perPage=1).links["next"]["url"].partition("nextPageToken=")[2]
    assert partner.get(nextPageToken=token).status_code == 400


def test_a_partner_cannot_end_anothers_subscription_through_its_own_query(shared):
    owner, partner, *_ = shared
    partner.call("POST", "/queries", json={"name": "mine", "query": {"EQ_bizStep": ["killing"]}})
    with Receiver() as receiver:
        owner.call("POST", "/queries/mine/subscriptions", json={"dest": receiver.url, "stream": True})
        assert [each.call("DELETE", "/queries/mine").status_code for each in (partner, owner)] == [403, 204]


async def test_subscriptions_keep_the_bound_and_end_with_their_key(shared):
    owner, other, _, operator = shared
    key = await asyncio.to_thread(operator.key, "leaving", "subscribe", more=BOUND)
    partner = Api(owner.running, key=key)
    with Receiver() as receiver:
        made = partner.call("POST", SUBSCRIPTIONS, json={"dest": receiver.url, "stream": True}).json()["subscriptionID"]
        assert other.call("GET", SUBSCRIPTIONS).json() == []
        assert other.call("DELETE", f"{SUBSCRIPTIONS}/{made}").status_code == 404
        async with (
            aiohttp.ClientSession(headers=partner.headers) as session,
            session.ws_connect(f"{owner.url}/queries/SimpleEventQuery/events") as socket,
        ):
            owner.capture(json_document(observation(10, **THEIRS), observation(11, **OURS)))
            assert receiver.until(1) == [11] and not leaks(await socket.receive_str())
            await asyncio.to_thread(operator.run, "keys", "revoke", "leaving")
            assert (await socket.receive()).type is aiohttp.WSMsgType.CLOSE
        assert eventually(lambda: owner.call("GET", SUBSCRIPTIONS).json() == [])
