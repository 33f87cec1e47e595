import csv
import json
from urllib.parse import quote

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from epcis_repo.formats.documents import capture_document
from epcis_repo.simulator.chain import START, SupplyChain
from tests.support.documents import document, place, sighting
from tests.tracing.stories import FLOUR, LOT, SSCC, amounts, ask, made, moved, seen, short, tell, there, urn, withdrawn


def test_lineage_goes_both_ways_through_lots_and_linked_transformations(stored):
    linked = {"transformationID": "urn:mix:1"}
    tell(
        stored,
        made(1, "x", inputQuantityList=amounts(FLOUR, 5), **linked),
        made(2, outputQuantityList=amounts(LOT, 9), **linked),
        seen(3, "ab", "ADD", ilmd={"cbvmda:lotNumber": "L1"}),
        made(4, "ay", "m"),
        made(5, "m", "x"),
        made(6, "b", "z"),
        withdrawn(made(6, "b", "z")),
    )
    outputs = {
        short(each["epc"]): (each["depth"], [*map(short, each["madeFrom"])])
        for each in ask(stored, FLOUR, "lineage")["outputs"]
    }
    assert outputs == {"L1": (1, ["F1"]), "a": (2, ["L1"]), "b": (2, ["L1"]), "m": (3, ["a"]), "x": (4, ["m"])}
    assert {short(each["epc"]): each["depth"] for each in ask(stored, LOT, "lineage")["inputs"]} == {
        "x": 1,
        "F1": 1,
        "m": 2,
        "a": 3,
        "y": 3,
    }


def test_a_recall_says_where_each_object_and_each_part_of_a_lot_is(stored):
    tell(
        stored,
        made(1, "a", "mnk", outputQuantityList=amounts(LOT, 9), **there(1, disposition="active")),
        moved(2, "ADD", "c", "m", childQuantityList=amounts(LOT, 4), **there(1)),
        moved(2, "ADD", "d", childQuantityList=amounts(LOT, 5), **there(1)),
        seen(3, "d", **there(4)),
        moved(3, "ADD", "p", "c"),
        seen(4, "p", **there(2, disposition="in_transit")),
        seen(5, "k", "DELETE", disposition="destroyed"),
    )
    columns = ("epc", "state", "bizLocation", "disposition", "container", "outermostContainer")
    assert [" ".join(short(row[key] or "-") for key in columns) for row in ask(stored, "a", "recall")["objects"]] == [
        "a consumed 1 active - -",
        "m present 2 in_transit c p",
        "n present 1 active - -",
        "k decommissioned 1 destroyed - -",
        "L1 present 2 in_transit c p",
        "L1 present 4 - d d",
    ]
    assert ask(stored, "d", "contents")["quantities"] == amounts(LOT, 5)


def test_a_spreadsheet_cannot_take_a_recall_for_formulas(api):
    api.capture(document(sighting(1, read_point="=1+1")))
    reply = api.call("GET", f"/epcs/{quote(urn('1'))}/recall", headers={"Accept": "text/csv"})
    assert [row["readPoint"] for row in csv.DictReader(reply.text.splitlines())] == ["'=1+1"]


def test_dwell_times_count_the_time_in_a_container(api):
    tell(api, *(seen(time, name, **there(1)) for time, name in ((0, "a"), (10, "b"), (25, "d"))))
    tell(
        api,
        moved(20, "ADD", "c", "ab"),
        seen(30, "c", bizStep="shipping"),
        seen(50, "c", **there(2)),
        seen(55, "a", "DELETE"),
    )
    assert [(short(each["location"]), each["seconds"]) for each in ask(api, "a", "dwell")["visits"]] == [
        ("1", 30),
        ("2", 5),
    ]
    first, second = api.call("GET", "/dwell").json()["locations"]
    assert [first[key] for key in ("visits", "stillThere", "p50", "p90", "mean")] == [2, 1, 20, 30, 25]
    assert api.call("GET", "/dwell", params={"location": place(2)}).json()["locations"] == [second]
    assert api.call("GET", "/dwell", params={"epc": urn("b")}).json()["locations"][0]["max"] == 20


def test_each_unit_is_shipped_once_whatever_it_is_in(api):
    case, pallet, shipping = SSCC + "1", SSCC + "2", {"bizStep": "shipping"}
    tell(
        api,
        moved(1, "ADD", case, "abc", childQuantityList=amounts(FLOUR, 2.5, uom="KGM")),
        moved(2, "ADD", pallet, [case]),
        moved(3, "DELETE", case, "c", childQuantityList=amounts(FLOUR, 0.5, uom="KGM")),
        seen(4, [pallet, case, "a"], **shipping),
        seen(86_400, [pallet, "d"], quantityList=amounts(LOT, 10), **shipping),
        seen(86_401, "e", **shipping),
        withdrawn(seen(86_401, "e", **shipping)),
    )
    rows = api.call("GET", "/shipped").json()["shipped"]
    assert [(row["start"][:10], row["product"][-8:], row["quantity"], row.get("uom")) for row in rows] == [
        ("2024-01-01", "011111.*", 2, None),
        ("2024-01-01", "022222.*", 2, "KGM"),
        ("2024-01-02", "011111.*", 11, None),
    ]


def paper(number):
    return {"bizTransactionList": [{"type": "desadv", "bizTransaction": f"urn:x:advice:{number}"}]}


def shipped_by_day(api, **parameters):
    rows = api.call("GET", "/shipped", params=parameters).json()["shipped"]
    return [(int(row["start"][8:10]), row["quantity"]) for row in rows]


@pytest.mark.parametrize("filters", [{}, {"eventType": "ObjectEvent"}])
def test_a_void_cancels_the_latest_shipment_under_its_papers(api, filters):
    day, ship, void = 86_400, {"bizStep": "shipping"}, {"bizStep": "void_shipping"}
    tell(
        api,
        moved(1, "ADD", SSCC + "1", "ab", childQuantityList=amounts(LOT, 100)),
        seen(2, [SSCC + "1"], **ship),
        seen(3, "a", **void),
        seen(day, "a", **ship),
        seen(2 * day, "", quantityList=amounts(LOT, 30), **ship, **paper(1)),
        seen(3 * day, "", quantityList=amounts(LOT, 50), **ship, **paper(2)),
        seen(4 * day, "", quantityList=amounts(LOT, 10), **void, **paper(1)),
    )
    assert shipped_by_day(api, **filters) == [(1, 101), (2, 1), (3, 20), (4, 50)]
    tell(api, seen(4, [SSCC + "1"], **void), seen(60 * day, "", quantityList=[{"epcClass": LOT}], **void))
    assert shipped_by_day(api, **filters) == [(2, 1), (3, 20)]


def test_a_void_of_a_quantity_cancels_the_shipment_that_is_most_like_it(api):
    shipments = [
        seen(day * 86_400, "", quantityList=amounts(LOT, n), bizStep="shipping") for day, n in ((0, 30), (1, 20))
    ]
    tell(api, *shipments, seen(86_400, "", quantityList=amounts(LOT, 30), bizStep="void_shipping"))
    assert shipped_by_day(api) == [(2, 20)]


def test_a_quantity_that_restates_a_containers_contents_counts_once(api):
    tell(
        api,
        moved(1, "ADD", SSCC + "1", childQuantityList=amounts(LOT, 100)),
        seen(2, [SSCC + "1"], quantityList=amounts(LOT, 130), bizStep="shipping"),
    )
    [warning] = api.call("GET", "/shipped").json()["warnings"]
    assert shipped_by_day(api) == [(1, 130)] and "counted once" in warning


@pytest.mark.slow
def test_the_commands_on_a_simulated_run_with_a_bad_lot(api):
    chain = SupplyChain(bad_lot=True)
    api.capture(capture_document(next(chain.batches(12_000, 12_000)), START))

    def run(*arguments):
        result = CliRunner().invoke(main, [*arguments, "--url", api.url], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    lot, objects = chain.bad_lot.lot, json.loads(run("recall", chain.bad_lot.lot, "--json"))["objects"]
    present = [row for row in objects if row["state"] == "present"]
    left = {row["bizLocation"] or row["despatchAdvice"]: row["quantity"] for row in present if row["epc"] == lot}
    assert left == chain.bad_lot.kilograms and not any(row["uncertain"] for row in objects)
    assert sorted(row["epc"] for row in present if row["epc"] != lot) == sorted(chain.bad_lot.modules)
    assert "81 objects" in run("recall", lot) and len(run("recall", lot, "--csv").splitlines()) == 84
    part = objects[3]["epc"]
    riding = next(step for step in json.loads(run("trace", part, "--json"))["steps"] if len(step["via"]) == 3)
    assert "transporting" in run("trace", part) and "Arrived" in run("dwell", part) and "Median" in run("dwell")
    assert run("contents", riding["via"][-1], "--at", riding["event"]["eventTime"]).count("sgtin") == 48
    assert f"── {lot}" in run("lineage", chain.bad_lot.modules[0]) and "sgtin:9520021.010001.*" in run("shipped")
