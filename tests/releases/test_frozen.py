"""What each release stored opens whole, and gives the answers that the release gave."""

import pytest
from lxml import etree

from simulations.harness import server
from simulations.released import COMMITS
from tests.operation.commands import Operator
from tests.releases.freeze import LOT, ROOM
from tests.releases.frozen import Frozen, answer, is_within
from tests.sensors.asking import caught_up
from tests.support.api import Api
from tests.support.receiver import Receiver
from tests.support.waiting import eventually
from tests.tracing.stories import short

# The answers that the changelog corrects, by the release that gave them.
CORRECTED = {
    "0.1.0": {
        f"admin /epcs/{LOT}/recall",  # a row for each holder of a lot
        "admin /sensors/series",  # a series begins at its first reading's startTime
        f"admin /sensors/excursions?{ROOM}&max=8",  # a warning of readings that preprocessing hides
    },
    "0.2.0": {f"admin /epcs/{LOT}/recall"},  # what leaves by a site's dock is taken from that site
}


@pytest.fixture(params=COMMITS)
def frozen(request):
    return Frozen(request.param)


def differences(running, frozen, expected):
    keys = frozen.record["testKeys"]
    caught_up(Api(running, key=keys["admin"]))
    now = {question: without_the_prune(answer(running, keys, question)) for question in expected}
    return {question for question, then in expected.items() if not is_within(then, now[question])}


def without_the_prune(reply):
    """Both repositories were pruned. An answer says so now, and the rest of it is still compared."""
    body = reply.get("json")
    if not (isinstance(body, dict) and any("pruned" in each for each in body.get("warnings", ()))):
        return reply
    assert body["truncated"]
    return {"json": body | {"truncated": False, "warnings": [x for x in body["warnings"] if "pruned" not in x]}}


def assert_nothing_is_stored_again(running, frozen):
    api = Api(running, key=frozen.record["testKeys"]["admin"])
    for name, document in frozen.record["sent"].items():
        assert api.capture(document)["stored"] == 0, name


def delivered(receiver):
    """The serial numbers that the REST subscription has got, and those that the SOAP one has."""
    deliveries = list(receiver.deliveries)  # more may come meanwhile
    signed = [each for each in deliveries if "GS1-Signature" in each.headers]
    by_soap = [etree.fromstring(each.body) for each in deliveries if each not in signed]
    return (
        sorted(short(event["epcList"][0]) for each in signed for event in each.events),
        sorted(short(epc.text) for root in by_soap for epc in root.iter("epc")),
    )


def test_a_repository_that_was_killed_at_work_opens_whole(frozen, mongo, mongo_uri, database):
    frozen.load_databases(mongo, database.name)
    operator = Operator(mongo_uri, database.name)
    with Receiver() as receiver:
        database.subscriptions.update_many({}, {"$set": {"dest": receiver.url}})
        with server(mongo_uri, database.name, "--discovery") as running:
            eventually(lambda: min(map(len, delivered(receiver))) >= 3)
            assert delivered(receiver) == (["u", "v", "w"], ["u", "v", "w"])
            assert differences(running, frozen, frozen.record["answers"]) == CORRECTED[frozen.version]
            assert operator.json("index", "status")["default"]["complete"]
            assert Api(running, key=frozen.record["testKeys"]["admin"]).call("POST", "/sensors/rebuild").ok
            totals = {question: then for question, then in frozen.record["answers"].items() if "/rollups" in question}
            assert totals and not differences(running, frozen, totals)  # they count pruned events
            assert_nothing_is_stored_again(running, frozen)
    fields = operator.json("index", "status")["default"]["fields"]
    assert ("deliveryNumber" in fields) == (frozen.version != "0.1.0")
    assert {name: each["events"] for name, each in operator.json("check").items()} == {"default": 1129, "acme": 1}


@pytest.mark.slow
@pytest.mark.long_on_a_cluster
def test_exports_restore_whole(frozen, mongo_uri, database):
    operator = Operator(mongo_uri, database.name)
    for export in (frozen.whole_export, frozen.later_export):
        operator.json("restore", export)
    with Receiver() as receiver:
        database.subscriptions.update_many({}, {"$set": {"dest": receiver.url}})
        with server(mongo_uri, database.name, "--discovery") as running:
            expected = frozen.record["answers"] | frozen.record["afterRestore"]
            assert differences(running, frozen, expected) == CORRECTED[frozen.version]
            assert_nothing_is_stored_again(running, frozen)
    assert {name: each["events"] for name, each in operator.json("check").items()} == {"default": 1129, "acme": 1}
