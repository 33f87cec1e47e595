import pytest

from tests.tracing.stories import FLOUR, LOT, PRODUCT, SSCC, amounts, ask, made, moved, seen, short, tell, withdrawn

LINK = "https://id.gs1.org/01/09520001111112"


def relatives(api, name, side):
    links = "usedIn" if side == "inputs" else "madeFrom"
    found = ask(api, name, "lineage")[side]
    return {short(each["epc"]): (each["depth"], *map(short, each[links])) for each in found}


def test_what_a_container_holds_goes_with_it_into_a_transformation(stored):
    tell(
        stored,
        moved(1, "ADD", SSCC + "1", "ab", childQuantityList=amounts(FLOUR, 5)),
        moved(2, "ADD", SSCC + "2", [SSCC + "1"]),
        moved(3, "DELETE", SSCC + "1", "b"),
        made(5, [SSCC + "2"], "m"),
        moved(5, "DELETE", SSCC + "2"),
        moved(6, "ADD", SSCC + "2", "c"),
    )
    assert relatives(stored, FLOUR, "outputs") == {"m": (1, "F1")}
    assert relatives(stored, "a", "outputs") == {"m": (1, "a")}
    assert relatives(stored, "b", "outputs") == relatives(stored, "c", "outputs") == {}
    inside = dict.fromkeys(["0000000001", "a", "F1"], (2, "0000000002"))
    assert relatives(stored, "m", "inputs") == {"0000000002": (1, "m"), **inside}


@pytest.mark.parametrize(
    "commissioning",
    [
        seen(2, "a", "ADD", ilmd={"cbvmda:lotNumber": "L1"}),
        seen(2, "a", "ADD", ilmd={"http://epcis.gs1us.org/hc/ns#lotNumber": "L1"}),
        seen(2, [f"{LINK}/10/L1/21/a"], "ADD"),
        moved(2, "ADD", SSCC + "1", [f"{LINK}/10/L1/21/a"]),
    ],
)
def test_a_lot_and_its_serial_numbers_are_linked_both_ways(api, commissioning):
    tell(api, made(1, inputQuantityList=amounts(FLOUR, 5), outputQuantityList=amounts(LOT, 9)), commissioning)
    assert relatives(api, FLOUR, "outputs") == {"L1": (1, "F1"), "a": (2, "L1")}
    assert relatives(api, "a", "inputs") == {"F1": (1, "a")}
    assert relatives(api, "a", "outputs") == {}


def test_a_serial_number_is_not_made_from_the_parts_of_the_others_in_its_lot(api):
    lot = {"ilmd": {"cbvmda:lotNumber": "L1"}}
    tell(api, made(1, "x", "a", **lot), made(2, "y", "b", **lot), made(3, "z", "c", **lot))
    tell(api, withdrawn(made(3, "z", "c", **lot)))
    assert relatives(api, "a", "inputs") == {"x": (1, "a")}
    assert relatives(api, LOT, "inputs") == {"x": (1, "L1"), "y": (1, "L1")}


def test_ilmd_makes_a_quantity_of_a_product_a_lot(api):
    sides = {"inputQuantityList": amounts(FLOUR, 5), "outputQuantityList": amounts(PRODUCT, 9)}
    tell(api, made(1, **sides, ilmd={"cbvmda:lotNumber": "L1"}))
    assert [each["epc"] for each in ask(api, FLOUR, "lineage")["outputs"]] == [LOT]
    assert relatives(api, LOT, "inputs") == {"F1": (1, "L1")}
