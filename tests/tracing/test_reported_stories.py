"""The stories that users reported, on this release and on what release 0.1.0 stored."""

import asyncio
from urllib.parse import quote

import pytest
from pymongo import MongoClient

from epcis_repo.history import store
from epcis_repo.history.evidence import Evidence
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.tracing.recall.search import Recall
from epcis_repo.tracing.recall.subjects import Subjects
from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.shared import SHARED, needs_shared
from tests.support.stores import open_repository
from tests.support.waiting import eventually
from tests.tracing.stories import LOT, PRODUCT, amounts, ask, seen, short, tell

LGTIN = "urn:epc:class:lgtin:9520001."


def capture(api, name):
    api.capture((SHARED / "reported/stories" / name).read_bytes())


def held(api, name):
    rows = api.call("GET", f"/epcs/{quote(name if ':' in name else LGTIN + name, '')}/recall").json()["objects"]
    return [
        (short(row["epc"]), (row["bizLocation"] or "-.-")[-3], row["quantity"], bool(row["container"]))
        for row in rows
        if row["holder"]
    ]


@needs_shared
@pytest.mark.parametrize(
    ("file", "asked", "expected"),
    [
        ("lot-split.json", "010001.A", [("A", "1", 20, False), ("A", "2", 30, False), ("A", "3", 50, False)]),
        ("lot-two-pallets-unpacked.json", "010013.A", [("A", "2", 50, False), ("A", "3", 50, True)]),
        ("lot-partly-packed.json", "010002.A", [("A", "1", None, False), ("A", "2", 90, False), ("A", "1", 10, True)]),
        ("lot-gs1ushc.xml", "010005.A", [("1", "-", 1, False)]),
        ("class-ilmd-lot.json", "010012.A", [("A", "1", 100, False)]),
        ("link-lot-serial.json", "https://id.gs1.org/01/09520001100116/10/A", [("1", "1", 1, False)]),
        ("pallet-as-input.json", "010003.A", [("B", "2", 90, False)]),
    ],
)
def test_a_recall(api, file, asked, expected):
    capture(api, file)
    assert held(api, asked) == expected


@needs_shared
def test_lineage_dwell_and_shipped(api):
    def inputs(name):
        return [each["epc"].partition(".")[2] for each in ask(api, name, "lineage")["inputs"]]

    def shipped(file):
        capture(api.emptied(), file)
        reply = api.call("GET", "/shipped").json()
        return [(row["start"][5:10], row["quantity"]) for row in reply["shipped"]], len(reply["warnings"])

    capture(api, "lot-split.json")
    assert [visit["left"] for visit in ask(api, LGTIN + "010001.A", "dwell")["visits"]] == [None] * 3
    assert [row["stillThere"] for row in api.call("GET", "/dwell").json()["locations"]] == [1] * 3
    capture(api, "pallet-as-input.json")
    capture(api, "serial-traceback.json")
    assert sorted(inputs(LGTIN + "010004.B")) == ["0000000003", "010003.1", "010003.A"]
    assert inputs("urn:epc:id:sgtin:9520001.010007.1") == ["010006.RAW"]
    assert ask(api, "urn:epc:id:sgtin:9520001.010007.1", "lineage")["lot"] == LGTIN + "010007.B"
    assert shipped("void-shipping.json") == ([("05-09", 1)], 0)
    assert shipped("shipped-twice.json") == ([("05-02", 100)], 1)


@pytest.mark.slow
def test_lots_that_the_released_commit_stored_are_found_before_and_after_they_are_indexed(released, mongod_uri):
    async def recalled(text):
        async with open_repository(mongod_uri, "oldLots") as repository:
            evidence = Evidence(source := await store.open_view(repository, EVERYTHING, 1000))
            await (recall := Recall(evidence)).run(await Subjects(evidence, source).named_by(text))
        return sorted(short(row.epc) for row in recall.objects() if row.holder)

    with released.start("serve", "--port", 0, "--mongo-uri", mongod_uri, "--database", "oldLots") as old:
        tell(
            Api(old),
            seen(1, "a", "ADD", ilmd={"http://epcis.gs1us.org/hc/ns#lotNumber": "L1"}),
            seen(2, ["https://id.gs1.org/01/09520001111112/10/L1/21/b"]),
            seen(3, "", "ADD", quantityList=amounts(PRODUCT, 5), ilmd={"cbvmda:lotNumber": "L1"}),
            seen(4, "c", "ADD", ilmd={"v:lotNumber": 77}),
            seen(5, "", quantityList=amounts("urn:epc:class:lgtin:9520001.022222.A%2F1", 5)),
        )
    expected = {LOT: ["L1", "a", "b"], "L1": ["L1", "a", "b"], "77": ["c"], "A/1": ["A%2F1"]}
    assert {text: asyncio.run(recalled(text)) for text in expected} == expected
    with MongoClient(mongod_uri) as client, server(mongod_uri, "oldLots"):
        assert not Operator(mongod_uri, "oldLots").json("check")["default"]["faults"]
        eventually(lambda: client.oldLots.meta.find_one("ledger")["keying"]["keyed"])
    assert {text: asyncio.run(recalled(text)) for text in expected} == expected
    assert not Operator(mongod_uri, "oldLots").json("check")["default"]["faults"]
