"""A recall of a lot has a row for each holder of some of it, and says what it is unsure of."""

import csv
from urllib.parse import quote

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from tests.support.documents import json_document, master_data, place
from tests.tracing.stories import FLOUR, LOT, PRODUCT, SSCC, amounts, ask, made, moved, seen, short, tell, there, urn

P1, P2 = SSCC + "1", SSCC + "2"
SITE = "urn:epc:id:sgln:9520009.00001.0"
BUYER = "urn:epc:id:pgln:9520002.00000"


def kg(quantity, name=LOT, uom="KGM"):
    return amounts(name, quantity, **({"uom": uom} if quantity and uom else {}))


def step(time, name, site, quantity, action="OBSERVE", lot=LOT, uom="KGM", **more):
    where = {"readPoint": {"id": place(site)}} if name == "shipping" else there(site)
    return seen(time, "", action, quantityList=kg(quantity, lot, uom), bizStep=name, **where, **more)


def make(quantity=100, **more):
    return step(0, "commissioning", 1, quantity, "ADD", **more)


def papers(order, advice=None, to=None):
    listed = [{"type": "po", "bizTransaction": f"urn:x:{order}"}]
    listed += [{"type": "desadv", "bizTransaction": f"urn:x:{advice}"}] if advice else []
    parties = {"destinationList": [{"type": "owning_party", "destination": to}]} if to else {}
    return {"bizTransactionList": listed, **parties}


def to(site):
    return {"destinationList": [{"type": "location", "destination": place(site)}]}


def packed(time, action, pallet, quantity, site):
    return moved(time, action, pallet, childQuantityList=kg(quantity), **there(site))


def holdings(api, name=LOT):
    """As in "2:30" for 30 loose at site 2, "p1@2:30" on a pallet, ">1:30" shipped from 1, and a ? for a doubt."""
    shown = []
    for row in ask(api, name, "recall")["objects"]:
        if row["holder"]:
            kind = (f"p{row['container'][-1]}@" if row["container"] else "") + ">" * (row["holder"] == "shipment")
            site = short(row["bizLocation"] or row["readPoint"] or "-")
            shown.append(f"{kind}{site}:{row['quantity'] or ''}{'?' * bool(row['uncertain'])}")
    return " ".join(sorted(shown))


SHIP, RECEIVE, VOID = "shipping", "receiving", "void_shipping"
STORIES = {
    "split": ([make(), step(1, SHIP, 1, 30), step(2, RECEIVE, 2, 30), step(3, SHIP, 1, 50)], "1:20 2:30 >1:50"),
    "all gone": ([make(), step(1, SHIP, 1, 100), step(2, RECEIVE, 2, 100)], "2:100"),
    "on the same day": ([make(), step(1, SHIP, 1, 100), step(1, RECEIVE, 2, 100)], "2:100"),
    "two shipments, one receipt": (
        [make(), step(1, SHIP, 1, 60), step(2, SHIP, 1, 40), step(3, RECEIVE, 2, 100)],
        "2:100",
    ),
    "short delivery": ([make(), step(1, SHIP, 1, 100), step(2, RECEIVE, 2, 98)], "2:98 >1:2?"),
    "told three times": (
        [
            *(make(), step(1, SHIP, 1, 30), step(2, "departing", 1, 30), step(3, "transporting", 7, 30)),
            *(step(4, "arriving", 2, 30), step(5, RECEIVE, 2, 30), step(6, "storing", 2, 30)),
        ],
        "1:70 2:30",
    ),
    "matched by papers": (
        [
            make(),
            step(1, SHIP, 1, 30, **papers("a")),
            step(2, SHIP, 1, 70, **papers("b")),
            step(3, RECEIVE, 2, 30, **papers("b")),
        ],
        "2:30 >1:30 >1:40?",
    ),
    "perhaps another's": (
        [make(), step(1, SHIP, 1, 100, **papers("a", to=BUYER)), step(2, RECEIVE, 2, 100)],
        "2:100 >1:?",
    ),
    "void": ([make(), step(1, SHIP, 1, 100), step(2, "void_shipping", 1, None), step(3, SHIP, 1, 10)], "1:90 >1:10"),
    "a void that names its recipient": (
        [make(), step(1, SHIP, 1, 30, **to(2)), step(2, SHIP, 1, 20, **to(3)), step(3, VOID, 1, 30, **to(2))],
        "1:80 >1:20",
    ),
    "a void of either": (
        [make(), step(1, SHIP, 1, 30, **to(2)), step(2, SHIP, 1, 30, **to(3)), step(3, VOID, 1, 30)],
        "1:70 >1:30 >1:?",
    ),
    "equal departures to two places": (
        [make(), step(1, SHIP, 1, 50, **to(2)), step(2, "departing", 1, 50, **to(3))],
        ">1:50 >1:50",
    ),
    "equal arrivals of two shipments": (
        [make(), step(1, SHIP, 1, 50), step(2, SHIP, 1, 50), step(3, "arriving", 2, 50), step(4, RECEIVE, 2, 50)],
        "2:100",
    ),
    "accepted in part": (
        [make(), step(1, SHIP, 1, 50), step(2, RECEIVE, 2, 50), step(3, "accepting", 2, 48)],
        "1:50 2:50?",
    ),
    "shipped by a DELETE, and stocked by an ADD": (
        [make(), step(1, SHIP, 1, 60, "DELETE"), step(2, "stocking", 2, 60, "ADD")],
        "1:40 2:60",
    ),
    "received with no place": (
        [
            make(),
            step(1, SHIP, 1, 40, **to(2)),
            step(2, SHIP, 1, 60, **to(3)),
            seen(3, "", quantityList=kg(40), bizStep=RECEIVE),
        ],
        "2:40 >1:60",
    ),
    "sent back": ([make(), step(1, SHIP, 1, 30, **papers("a")), step(2, RECEIVE, 1, 30, **papers("a"))], "1:100"),
    "received in cases": ([make(), step(1, SHIP, 1, 100), step(2, RECEIVE, 2, 2, uom="CS")], "2:2 >1:?"),
    "from a source that is never seen": (
        [step(1, RECEIVE, 2, 30, sourceList=[{"type": "location", "source": SITE}])],
        "0:? 2:30?",
    ),
    "sold on paper": (
        [make(), step(1, None, 1, 40, "ADD", type="TransactionEvent", **papers("a", to=BUYER))],
        "1:100 >-:?",
    ),
    "repackaged": ([make(), step(1, "repackaging", 1, 100, "ADD"), step(2, "repackaging", 1, 100, "DELETE")], "1:?"),
    "counted as less": ([make(), step(1, "cycle_counting", 1, 80)], "1:100?"),
    "observed with less": ([make(), packed(1, "ADD", P1, 100, 1), packed(2, "OBSERVE", P1, 60, 2)], "1:40? p1@2:60"),
    "a pallet used in part": (
        [make(), packed(1, "ADD", P1, 100, 1), made(2, [P1], ["urn:x:cake"], inputQuantityList=kg(20), **there(1))],
        "1:1 p1@1:80?",
    ),
    "no shipment": ([make(), step(2, RECEIVE, 2, 100)], "1:? 2:100?"),
    "more than made": ([make(), step(1, SHIP, 1, 130), step(2, RECEIVE, 2, 130)], "1:? 2:130"),
    "never made": ([step(1, SHIP, 1, 30)], "1:? >1:30"),
    "a missing receipt hides no later one": (
        [
            *(make(), step(1, SHIP, 0, 30) | {"readPoint": {"id": SITE}}, step(2, SHIP, 1, 30, **papers("a"))),
            step(3, RECEIVE, 0, 30, **papers("a")) | {"bizLocation": {"id": SITE}},
        ],
        "0:30? 1:70 >0:30",
    ),
    "shipped from the dock of its site": ([make(), step(1, SHIP, 9, 30)], "1:70 >9:30"),
    "no quantities": ([make(None), step(1, SHIP, 1, None), step(2, RECEIVE, 2, None)], "1:? 2:?"),
    "measured on receipt": ([make(), step(1, SHIP, 1, None), step(2, RECEIVE, 2, 30)], "1:70? 2:30"),
    "tonnes and grams": (
        [make(1, uom="TNE"), step(1, SHIP, 1, 250), step(2, RECEIVE, 2, 250_000, uom="GRM")],
        "1:0.75 2:0.25",
    ),
    "kilograms and pieces": ([make(), step(1, SHIP, 1, 4, uom=None)], "1:100? >1:4"),
    "sold": ([make(), step(1, "retail_selling", 1, 60), step(2, "destroying", 1, 10, "DELETE")], "1:30"),
    "only seen": ([step(1, "inspecting", 4, None)], "4:?"),
    "no place": ([seen(1, "", "ADD", quantityList=kg(5))], "-:5"),
    "pallets": (
        [
            *(make(), packed(1, "ADD", P1, 40, 1), packed(1, "ADD", P2, 50, 1)),
            *(seen(2, [P1], **there(2)), seen(2, [P2], **there(3)), packed(3, "DELETE", P2, 20, 3)),
            *(moved(3, "DELETE", P1), seen(4, [P1], **there(5))),
        ],
        "1:10 2:40 3:20 p2@3:30",
    ),
    "a pallet under way, with its contents restated": (
        [make(), packed(1, "ADD", P1, 60, 1), step(2, SHIP, 1, 70) | {"epcList": [P1]}],
        "1:30 >1:10 p1@>1:60",
    ),
    "unpacked with no quantity": (
        [make(), packed(1, "ADD", P1, 100, 1), packed(2, "DELETE", P1, None, 2), seen(3, [P1], **there(3))],
        "2:100? p1@3:?",
    ),
    "counted beside a pallet": (
        [make(), packed(1, "ADD", P1, 100, 1), step(2, "cycle_counting", 1, 10), seen(3, [P1], **there(3))],
        "1:? p1@3:100",
    ),
    "never unpacked": ([make(), packed(1, "ADD", P1, 100, 1), step(2, SHIP, 1, 30)], ">1:30 p1@1:70?"),
    "a pallet used, and seen again": (
        [
            make(),
            packed(1, "ADD", P1, 100, 1),
            made(2, [P1], outputQuantityList=kg(None, FLOUR)),
            seen(3, [P1], **there(3)),
        ],
        "-:? p1@3:?",
    ),
    "in a list of EPCs": ([seen(1, [LOT], **there(1)), seen(2, [LOT], **there(2))], "1:? 2:?"),
    "shipped as a product": (
        [
            make(lot=PRODUCT, ilmd={"cbvmda:lotNumber": "L1"}),
            step(1, SHIP, 1, 30, lot=PRODUCT),
            step(2, RECEIVE, 2, 30, lot=PRODUCT),
        ],
        "1:100? 1:? 2:30?",
    ),
}


@pytest.mark.parametrize("story", STORIES)
def test_each_holder_is_listed(api, story):
    events, expected = STORIES[story]
    tell(api, *events[::-1])
    assert holdings(api) == expected


def test_a_row_says_whose_it_is_under_which_papers_and_the_lot_has_a_balance(stored):
    ilmd = {"cbvmda:itemExpirationDate": "2027-01-31"}
    tell(
        stored,
        *(make(ilmd=ilmd), step(1, SHIP, 1, 30, **papers("a", "d1", BUYER)), step(2, RECEIVE, 2, 28, **papers("a"))),
        *(packed(3, "ADD", P1, 50, 1), seen(4, [P1], bizStep=SHIP, **papers("b", "d2", place(3)))),
        made(5, outputs="m", inputQuantityList=kg(5), **there(1)),
    )
    stored.capture(json_document(**master_data((BUYER, None, {"cbvmda:name": "Buyer"}), kind="Party")))
    stored.capture(json_document(**master_data((PRODUCT, None, {"cbvmda:descriptionShort": "Tuna"}), kind="EPCClass")))
    reply = ask(stored, LOT, "recall")
    columns = ("holder", "quantity", "uom", "lot", "expiry", "owner", "recipient", "order", "despatchAdvice")
    assert [[row[name] for name in columns] for row in reply["objects"][:3]] == [
        ["site", 15, "KGM", "L1", "2027-01-31", None, None, None, None],
        ["site", 28, "KGM", "L1", "2027-01-31", BUYER, None, "urn:x:a", "urn:x:d1"],
        ["shipment", 50, "KGM", "L1", "2027-01-31", place(3), place(3), "urn:x:b", "urn:x:d2"],
    ]
    assert (reply["objects"][1]["name"], reply["objects"][1]["ownerName"]) == ("Tuna", "Buyer")
    figures = {"made": 100, "used": 5, "shipped": 52, "onHand": 43, "unaccounted": 0}
    assert reply["balances"] == [{"epc": LOT, "uom": "KGM", **figures, "uncertain": True}]
    header = stored.call("GET", f"/epcs/{LOT}/recall?format=csv").text.splitlines()[0]
    assert header.startswith("epc,depth,state,lastSeen,readPoint,bizLocation,disposition,container,outermostContainer,")


def test_a_serial_number_has_its_lot_and_the_papers_of_its_latest_shipment(api):
    tell(
        api,
        seen(1, "abc", "ADD", ilmd={"cbvmda:lotNumber": "L1", "cbvmda:itemExpirationDate": "2027-01-31"}, **there(1)),
        moved(2, "ADD", P1, "ab"),
        seen(3, [P1], bizStep=SHIP, **papers("a", "d1", BUYER)),
        seen(4, [P1], bizStep=RECEIVE, **there(2)),
        moved(5, "DELETE", P1),
        seen(6, "b", bizStep=SHIP, **papers("b", to=place(3))),
        seen(7, "c", bizStep=SHIP, **papers("c", to=place(4))),
        seen(8, "c", bizStep="void_shipping", **there(1)),
    )
    reply = ask(api, LOT, "recall")
    columns = ("epc", "holder", "lot", "expiry", "owner", "order", "despatchAdvice")
    assert [[row[name] for name in columns] for row in reply["objects"][1:]] == [
        [urn("a"), "site", "L1", "2027-01-31", BUYER, "urn:x:a", "urn:x:d1"],
        [urn("b"), "shipment", "L1", "2027-01-31", place(3), "urn:x:b", None],
        [urn("c"), "site", "L1", "2027-01-31", None, None, None],
    ]
    assert [reply["balances"][0][name] for name in ("made", "shipped", "onHand", "uncertain")] == [3, 1, 2, False]


def test_what_may_have_been_made_from_it_is_listed_with_a_doubt(api):
    tell(
        api,
        seen(1, "a", "ADD", ilmd={"cbvmda:lotNumber": "L1"}, **there(1)),
        step(2, SHIP, 1, 1, uom=None),
        made(3, outputs=["urn:x:cake"], inputQuantityList=kg(1, PRODUCT), **there(2)),
        made(0, outputs=["urn:x:earlier"], inputQuantityList=kg(1, PRODUCT)),
    )
    rows = {(row["epc"], row["holder"]): row["uncertain"] for row in ask(api, "a", "recall")["objects"]}
    assert rows[urn("a"), "site"] is None and "not the serial numbers" in rows[LOT, "shipment"]
    assert "made from goods" in rows["urn:x:cake", "site"] and ("urn:x:earlier", "site") not in rows


OTHER = "urn:epc:class:lgtin:9520001.011111.L2"
TUNA = "urn:gdst:example.org:product:lot:class:1.tuna.L1"


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        (PRODUCT, "L1 L2 a b"),
        ("9520001111112", "L1 L2 a b"),
        ("https://id.gs1.org/01/09520001111112", "L1 L2 a b"),
        ("urn:epc:idpat:sgtin:9520001.*.*", "F1 L1 L2 a b"),
        ("urn:gdst:example.org:product:class:1.tuna", "L1"),
        ("L1", "L1 L1 a"),
        ("L2", "L2"),
    ],
)
def test_a_recall_takes_a_product_or_a_bare_lot_number(stored, asked, expected):
    tell(
        stored,
        *(step(1, RECEIVE, 1, 5, lot=name) for name in (OTHER, FLOUR, TUNA)),
        seen(2, "a", "ADD", ilmd={"v:lotNumber": "L1"}),
        seen(3, ["https://id.gs1.org/01/09520001111112/21/b", "urn:epc:id:sgtin:9520002.011111.c"]),
    )
    reply = stored.call("GET", f"/epcs/{quote(asked, '')}/recall").json()
    assert " ".join(sorted(short(row["epc"]) for row in reply["objects"])) == expected
    assert any("2 products" in each for each in reply["warnings"]) == (asked == "L1")


@pytest.mark.parametrize("route", ["recall", "trace", "contents", "lineage", "dwell"])
def test_an_identifier_that_no_event_names_is_no_all_clear(api, route):
    tell(api, seen(1, "a", "ADD", ilmd={"cbvmda:lotNumber": "L1"}))
    for name in ("a", LOT):
        assert [ask(api, name, route)[key] for key in ("known", "warnings")] == [True, []]
    reply = ask(api, "z", route)
    assert reply["known"] is False and "not an all-clear" in reply["warnings"][0]
    assert "not an all-clear" in CliRunner().invoke(main, [route, urn("z"), "--url", api.url]).stderr


def test_a_spreadsheet_of_an_unknown_lot_says_so(api):
    reply = api.call("GET", "/epcs/L9/recall?format=csv")
    printed = CliRunner().invoke(main, ["recall", "L9", "--csv", "--url", api.url]).stdout
    [row] = csv.DictReader(reply.text.splitlines())
    assert (row["state"], reply.headers["EPCIS-Known"]) == ("unknown", "false") and "all-clear" in row["uncertain"]
    assert printed.splitlines() == reply.text.splitlines()


@pytest.mark.parametrize("filters", [{}, {"epc": PRODUCT}, {"epc": LOT}])
def test_a_lots_visit_lasts_while_the_site_has_some(api, filters):
    tell(
        api,
        *(make(), step(10, SHIP, 1, 30), step(20, RECEIVE, 2, 30), packed(30, "ADD", P1, 70, 1)),
        *(seen(40, [P1], bizStep=SHIP), seen(50, [P1], **there(3)), made(65, [P1], ["urn:x:cake"])),
    )
    visits = [(short(each["location"]), each["seconds"]) for each in ask(api, LOT, "dwell")["visits"]]
    assert visits == [("1", 40), ("2", None), ("3", 15)]
    rows = api.call("GET", "/dwell", params=filters).json()["locations"]
    pallet = not filters
    assert [(row["visits"], row["stillThere"]) for row in rows] == [(1 + pallet, 0), (0, 1), (1 + pallet, 0)]
