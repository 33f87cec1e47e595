"""The untidy histories in ../shared, each with the result that its README gives."""

from urllib.parse import quote

import pytest

from tests.support.shared import SHARED, needs_shared
from tests.tracing.stories import short

pytestmark = needs_shared
ITEM, LOT, PLACE = "urn:epc:id:sgtin:", "urn:epc:class:lgtin:", "urn:epc:id:sgln:9520001."


def capture(api, *names):
    for name in names:
        api.capture((SHARED / "untidy" / name).read_bytes(), repair="true")


def get(api, name, what):
    return api.call("GET", f"/epcs/{quote(name, '')}/{what}").json()


def shown(row):
    """Its number, its holder or else its state, the digits of its site, its quantity, and a ? for a doubt."""
    place = (row["bizLocation"] or row["readPoint"]).removeprefix(PLACE).rpartition(":")[2].split(".")[0]
    doubt = "?" * bool(row["uncertain"])
    return f"{short(row['epc'])} {row['holder'] or row['state']} {int(place)} {row['quantity']}{doubt}"


RECALLS = [
    ("pick-without-unpack.json", ITEM + "0600001.011111.1", "1 site 600002 1"),
    ("lot-as-parent.json", LOT + "9520001.000304.C", "C container 1 None?, C container 2 None?, C container 3 None?"),
    ("lot-in-vendor-wrapper.xml", LOT + "9520001.000301.K21", "K21 present 1 None, 1 site 2 1, 2 site 1 1"),
    ("other-serial-schemes.json", "urn:epc:idpat:sgtin:9520001.000311.*", "9 site 1 1, u1Zq site 2 1, u2Zq site 1 1"),
    ("tag-uri-in-event.json", ITEM + "9520001.000312.5", "5 site 2 1"),
    ("hex-repair.json", ITEM + "9520001.011111.4", "4 site 800001 1"),
    ("draft-cbv-uris.json", LOT + "9520001.000313.D", "D site 1 20, D shipment 1 30"),
    (
        "same-instant-serials.json",
        "urn:epc:idpat:sgtin:9520001.000302.*",
        ", ".join(f"{n} shipment 1 1" for n in "1234"),
    ),
    ("same-instant-lot.json", LOT + "9520001.000303.X", "X site 3 40"),
    ("same-object-in-and-out.json", "urn:epc:id:giai:9520001.W309", "W309 site 2 1, B309 container 2 1"),
    ("sold-serial-still-present.json", "S1", "1 consumed 11 1, 2 site 11 1"),
    ("future-clock.json", ITEM + "0600001.011111.2", "2 site 600002 1, 2 site 600001 None?"),
]


@pytest.mark.parametrize(("file", "asked", "expected"), RECALLS)
def test_where_goods_are(api, file, asked, expected):
    capture(api, file)
    rows = [shown(row) for row in get(api, asked, "recall")["objects"] if row["lastSeen"]]
    assert sorted(rows) == sorted(expected.split(", "))


def test_what_else_those_say(api):
    capture(
        api, "lot-in-vendor-wrapper.xml", "same-instant-serials.json", "sold-serial-still-present.json", "recalled.json"
    )
    assert {row["expiry"] for row in get(api, "K21", "recall")["objects"]} == {"2027-01-31"}
    for number in "1234":
        steps = get(api, f"{ITEM}9520001.000302.{number}", "trace")["steps"]
        assert [each["event"]["bizStep"] for each in steps] == ["commissioning", "packing", "shipping"]
    assert get(api, ITEM + "9520001.000310.1", "dwell")["visits"][0]["left"]
    assert [get(api, f"{ITEM}9520009.01000{number}.1", "recall")["recalled"] for number in "45"] == [False, True]
    assert sum(row["recalled"] for row in get(api, "24/07-B", "recall")["objects"]) == 1


def test_counting(api):
    def shipped(**parameters):
        rows = api.call("GET", "/shipped", params={"period": "month", **parameters}).json()["shipped"]
        return [(row["start"][5:7], row["quantity"]) for row in rows]

    capture(api, "resale.json")
    assert (shipped(**{"from": "2025-05-01"}), shipped(**{"from": "2025-06-01"})) == (
        [("05", 1), ("06", 1)],
        [("06", 1)],
    )
    capture(
        api,
        "twice.xml",
        "twice.json",
        "same-id-1.json",
        "same-id-2.json",
        "declaration-unmatched.json",
        "fsma-pallet.json",
    )
    [twice] = get(api, "DUP1", "recall")["balances"]
    corrected = get(api, "ID1", "recall")
    assert (twice["made"], twice["shipped"], corrected["balances"][0]["made"]) == (100, 40, 90)
    assert "share the eventID" in corrected["warnings"][0]
    assert get(api, ITEM + "0800001.011111.1", "recall")["objects"] == []
    assert shipped(about=LOT + "0400002.022222.SAL1") == [("03", 200)]


@pytest.mark.parametrize(
    ("file", "subjects", "peak", "exposed"),
    [
        (
            "room-reading.json",
            {"epc": ITEM + "9520001.000305.1", "readPoint": PLACE + "00005.cold"},
            16,
            ["0000000305", "1"],
        ),
        (
            "attached-sensor.json",
            {"epc": ITEM + "9520001.000306.1", "deviceID": "urn:epc:id:giai:9520001.S306"},
            19,
            ["1", "1"],
        ),
        ("lot-readings-of-serials.json", {"epc": "T3"}, 21, ["1"]),
    ],
)
def test_sensors(api, file, subjects, peak, exposed):
    capture(api, file)
    for kind, name in subjects.items():
        [row] = api.call("GET", "/sensors/excursions", params={kind: name, "type": "Temperature", "max": 8}).json()[
            "excursions"
        ]
        assert (row["peak"], sorted(map(short, row["exposed"]))) == (peak, exposed)
