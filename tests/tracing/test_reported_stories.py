"""The stories that users reported, on this release and on what release 0.1.0 stored."""

from urllib.parse import quote

import pytest

from tests.support.shared import SHARED, needs_shared
from tests.tracing.stories import ask, short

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
