import pytest

from epcis_repo.model.lots import expiry_in_link, may_name_lots, memberships, number_of, product_of, stated_expiry
from epcis_repo.store.events.business_keys import lot_keys
from tests.support.documents import epc, json_document, observation, read

PRODUCT = "https://id.gs1.org/01/09520001111112"
LOT = f"{PRODUCT}/10/A%2F1"
OWN = "urn:gdst:example.org:product"


def event_with(**fields):
    [event], _ = read(json_document(observation(**{"action": "ADD", **fields})))
    return event


def amount_of(name):
    return {"epcList": [], "quantityList": [{"epcClass": name, "quantity": 5}]}


@pytest.mark.parametrize(
    "fields",
    [
        {"ilmd": {"cbvmda:lotNumber": "A/1"}},
        {"ilmd": {"http://epcis.gs1us.org/hc/ns#lotNumber": " A/1 "}},
        {"ilmd": {"gs1:hasBatchLotNumber": "A/1"}},
        {"type": "AggregationEvent", "parentID": "a:b", "epcList": None, "childEPCs": [epc(1)], "v:LotNo": "A/1"},
        {"ilmd": {"v:details": {"v:batch": "A/1"}}},
        {"cbvmda:lotNumber": "A/1", "action": "OBSERVE"},
        {"ilmd": {"cbvmda:lotNumber": "A/1"}, **amount_of("urn:epc:idpat:sgtin:9520001.011111.*")},
        {"epcList": ["https://shop.example/p/01/9520001111112/22/x/10/A%2f1/21/7?17=270131"]},
        {"epcList": [f"{PRODUCT}/21/7?10=A%2F1"]},
        amount_of(f"{PRODUCT}?10=A%2F1"),
    ],
)
def test_each_way_to_write_a_lot_gives_the_same_lot(fields):
    event = event_with(**fields)
    assert [(each.number, each.lot) for each in memberships(event)] == [("A/1", LOT)]
    assert lot_keys(event) == ["L=A/1", f"l={LOT}"]


@pytest.mark.parametrize(
    ("name", "product"),
    [
        ("urn:epc:class:lgtin:9520001.011111.A%2F1", PRODUCT),
        (LOT, PRODUCT),
        (f"{OWN}:lot:class:1.tuna.A%2F1", f"{OWN}:class:1.tuna"),
    ],
)
def test_a_lot_has_a_number_and_a_product(name, product):
    assert (number_of(name), product_of(name)) == ("A/1", product)
    assert lot_keys(event_with(**amount_of(name))) == lot_keys(event_with(epcList=[name])) == ["L=A/1"]
    assert number_of(product) is None and product_of(product) == product


def test_goods_with_no_product_have_only_the_number():
    assert lot_keys(event_with(epcList=["urn:x:drum:1"], ilmd={"v:lotNumber": 7})) == ["L=7"]
    assert not may_name_lots(event_with()) and product_of(epc(1)) == PRODUCT


def test_the_expiry_comes_from_the_event_or_the_link():
    event = event_with(ilmd={"v:bestBeforeDate": "2026-01-01", "v:itemExpirationDate": "2027-01-31"})
    assert stated_expiry(event) == "2027-01-31" and expiry_in_link(f"{LOT}?17=280200") == "2028-02"
