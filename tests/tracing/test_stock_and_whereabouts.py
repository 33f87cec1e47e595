"""What is at a site, where each of a list is, and a recall's totals."""

import csv
from urllib.parse import quote

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from tests.support.documents import json_document, master_data
from tests.support.waiting import eventually
from tests.tracing.sites import HOUR, P, deliver, hour, kg, make, pack, receive, ship, shown, site, step
from tests.tracing.stories import FLOUR, LOT, PRODUCT, amounts, ask, seen, short, tell, urn

EXPIRY = {"cbvmda:lotNumber": "L1", "cbvmda:itemExpirationDate": "2027-01-31"}
STORY = [
    make(0, "abcd") | {"ilmd": EXPIRY},
    step(0, "commissioning", "", 1, "ADD", quantityList=kg(100, FLOUR)),
    pack(1, P, "ab", 1),
    *deliver(2, P, 1, 2),
    step(9, "storing", P, 2, room=5),
    ship(24, "c", 1, 3),
    receive(25, "", 2, quantityList=amounts(FLOUR, 500, uom="GRM")),
    step(48, "retail_selling", "a", 2),
    step(49, "holding", "d", 1, disposition="recalled"),
]


def stock(api, place, **parameters):
    reply = api.call("GET", f"/bizLocations/{quote(place, '')}/stock", params=parameters)
    assert reply.status_code == 200, reply.text
    return reply


def lines(api, place, **parameters):
    rows = stock(api, place, **parameters).json()["stock"]
    return [(row["lot"], row["quantity"], row["uom"], bool(row["uncertain"])) for row in rows]


def run(api, *arguments, **options):
    result = CliRunner().invoke(main, [*arguments, "--url", api.url], catch_exceptions=False, **options)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("server", ["api", "stored"], ids=["with summaries", "without"])
def test_stock_is_by_product_and_lot_at_any_time(api, stored, server):
    served = {"api": api, "stored": stored}[server]
    tell(served, *STORY)
    if server == "api":
        eventually(lambda: api.database.stock.count_documents({}) >= 5)
    assert lines(served, site(1)) == [("L1", 1, None, False), ("F1", 99.5, "KGM", True)]
    assert lines(served, site(2)) == [("L1", 1, None, False), ("F1", 0.5, "KGM", True)]
    assert [lines(served, site(2), at=hour(time)) for time in (6, 7)] == [[], [("L1", 2, None, False)]]
    assert [len(lines(served, site(2, 5), at=hour(time))) for time in (8, 9)] == [0, 1]
    first = stock(served, site(1)).json()["stock"][0]
    assert (first["product"], first["expiry"], first["recalled"]) == (PRODUCT, "2027-01-31", True)


def test_a_site_takes_in_the_places_under_it_and_is_named_in_any_way(api):
    tell(api, *STORY)
    region = "urn:x:north"
    api.capture(
        json_document(**master_data((region, [site(1), site(2)], {"cbvmda:name": "North"}), kind="BusinessLocation"))
    )
    assert [row[1] for row in lines(api, "North")] == [2, 100]
    assert stock(api, region).json()["stock"][0]["locations"] == [site(1), site(2, 5)]
    assert lines(api, "9520002000019") == lines(api, "https://id.gs1.org/414/9520002000019") == lines(api, site(2))


def test_an_unknown_site_is_no_empty_one(api):
    tell(api, make(0, "a"), ship(1, "a", 1))
    assert [(each["stock"], each["known"]) for each in (stock(api, site(n)).json() for n in (1, 4))] == [
        ([], True),
        ([], False),
    ]
    assert api.call("GET", "/bizLocations/Nowhere/stock").status_code == 400


def test_whereabouts_takes_any_form_and_gives_a_row_for_each(api):
    tell(api, *STORY, make(0, "2"))
    asked = [
        urn("b"),
        "(01)09520001111112(21)c",
        "3076450E040AD9C000000002",
        "F1",
        urn("z"),
        "9520001111113",
        "",
        urn("b"),
    ]
    reply = api.call("POST", "/whereabouts", json={"epcs": asked}).json()
    assert list(map(shown, reply["objects"])) == ["2p", ">3", "1", "1:99.5?", "2:0.5?", *["unknown?"] * 3, "2p"]
    assert [row["asked"] for row in reply["objects"]] == [*asked[:4], *asked[3:]]
    assert "check digit" in reply["objects"][6]["uncertain"] and "not an all-clear" in reply["warnings"][-1]
    assert reply["objects"][0] == ask(api, "b", "recall")["objects"][0] | {"asked": urn("b")}


@pytest.mark.parametrize("body", [{"epcs": ["a"] * 10_001}, {"epcs": [1]}, {"epc": []}, []])
def test_whereabouts_refuses_what_is_no_list_within_its_limit(api, body):
    assert api.call("POST", "/whereabouts", json=body).status_code == 400


def test_a_recall_has_totals_by_site_and_by_recipient(api):
    tell(api, *STORY)
    reply = ask(api, LOT, "recall")

    def totals(name):
        return [(each["id"], each["quantity"], each["recalled"]) for each in reply[name]]

    assert totals("sites") == [(site(1), 1, 1), (site(2, 5), 1, 0)]
    assert totals("recipients") == [(site(2), 2, 0), (site(3), 1, 0)]


def test_each_has_a_spreadsheet_with_the_rows_of_its_json_and_a_command(api):
    tell(api, *STORY)
    both = {"epcs": [urn("b"), urn("z")]}
    tables = {
        ("stock", site(2)): stock(api, site(2), format="csv"),
        ("whereabouts", *both["epcs"]): api.call("POST", "/whereabouts?format=csv", json=both),
        ("recall", "L1"): api.call("GET", "/epcs/L1/recall?format=csv"),
        ("recall", "L1", "--by", "recipient"): api.call("GET", "/epcs/L1/recall?format=csv&table=recipients"),
    }
    assert [len(list(csv.DictReader(each.text.splitlines()))) for each in tables.values()] == [2, 2, 5, 2]
    for command, table in tables.items():
        assert run(api, *command, "--csv").splitlines() == table.text.splitlines()
        assert "011111" in run(api, *command)
    listed = run(api, "whereabouts", "--file", "-", "--csv", input=f"\ufeff{urn('b')}\r\n\r\n{urn('c')}\r\n".encode())
    assert [short(row["epc"]) for row in csv.DictReader(listed.splitlines())] == ["b", "c"]


def test_the_recall_of_a_whole_lot_marks_its_stock_and_its_items_from_then_on(api):
    whole = seen(9 * HOUR, "", disposition="recalled", quantityList=[{"epcClass": LOT}])
    tell(api, make(0, "a"), *deliver(1, "a", 1, 2), whole)
    marks = [[row["recalled"] for row in stock(api, site(2), at=hour(time)).json()["stock"]] for time in (8, 9)]
    assert marks == [[False], [True]]
    assert api.call("POST", "/whereabouts", json={"epcs": [urn("a")]}).json()["objects"][0]["recalled"]


def test_a_shipment_that_names_only_the_product_casts_doubt_on_its_lots(api):
    tell(api, make(0, 100), ship(1, "", 1, 2, quantityList=kg(30, PRODUCT)))
    [row] = stock(api, site(1)).json()["stock"]
    assert (row["lot"], row["quantity"]) == ("L1", 100) and "name only the product" in row["uncertain"]


def test_a_list_can_be_the_first_column_of_a_spreadsheet(api, tmp_path):
    tell(api, *STORY)
    (path := tmp_path / "Scans.CSV").write_text(f'"{urn("b")}",dented\n\n{urn("c")},\n')
    listed = csv.DictReader(run(api, "whereabouts", "--file", str(path), "--csv").splitlines())
    assert [(short(row["epc"]), row["state"]) for row in listed] == [("b", "present"), ("c", "present")]


def test_the_recall_of_a_whole_product_marks_its_items(api):
    whole = seen(0, "", disposition="recalled", quantityList=[{"epcClass": PRODUCT}])
    tell(api, whole, make(1, "a"), *deliver(2, "a", 1, 2))
    assert ask(api, "a", "recall")["objects"][0]["recalled"] and stock(api, site(2)).json()["stock"][0]["recalled"]
    assert api.call("POST", "/whereabouts", json={"epcs": [urn("a")]}).json()["objects"][0]["recalled"]


@pytest.mark.parametrize("naming", [{"quantityList": [{"epcClass": LOT}]}, {"epcList": [LOT]}])
def test_stock_has_a_lots_persistent_recall_until_that_is_unset(api, naming):
    tell(api, make(0, "a"), seen(9 * HOUR, "", persistentDisposition={"set": ["recalled"]}) | naming)
    tell(api, seen(20 * HOUR, "", persistentDisposition={"unset": ["recalled"]}) | naming)
    assert [stock(api, site(1), at=hour(time)).json()["stock"][0]["recalled"] for time in (8, 9, 20)] == [
        False,
        True,
        False,
    ]


def test_stock_doubts_serial_numbers_where_a_quantity_of_their_lot_has_left(api):
    tell(api, make(0, "ab") | {"ilmd": EXPIRY}, ship(9, "", 1, 2, quantityList=amounts(LOT, 1)))
    assert lines(api, site(1)) == [("L1", 2, None, True)]


def test_a_product_in_a_list_is_sent_to_its_recall(api):
    tell(api, make(0, "a"))
    [row] = api.call("POST", "/whereabouts", json={"epcs": ["09520001111112"]}).json()["objects"]
    assert row["state"] == "unknown" and row["uncertain"].startswith("This is a product.")
