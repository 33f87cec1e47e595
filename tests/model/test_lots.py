import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.model.events.lots import (
    expiry_in_link,
    lot_fields,
    may_name_lots,
    memberships,
    number_of,
    product_of,
    stated_expiries,
    written_like,
)
from epcis_repo.model.identifiers.digital_link import as_link, links_of_one_product
from epcis_repo.store.events.business_keys import lot_keys
from tests.support.documents import document, epc, epcs, json_document, observation, read
from tests.support.documents import event as xml_event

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
    assert set(stated_expiries(event).values()) == {"2027-01-31"} and expiry_in_link(f"{LOT}?17=280200") == "2028-02"


def made_with(extensions):
    """Serial numbers 1 and 2."""
    content = f"{epcs('epcList', epc(1), epc(2))}<action>ADD</action>{extensions}"
    [event], _ = read(document(xml_event("Object", content)), Tolerance.REPAIR)
    return event


def numbers_in(event):
    return [(int(member[-1]), each.number) for each in memberships(event) for member in each.members]


@pytest.mark.parametrize(
    "wrapper",
    [
        "<Erp><Attributes><LOTNO>K</LOTNO><DATEX>2027-01-31</DATEX><PRICE>secret</PRICE></Attributes></Erp>",
        '<v:a><attr name="LOTNO">K</attr><attr name="Expiry Date">2027-01-31</attr><attr name="x">secret</attr></v:a>',
        '<v:attr key="batch_no" value="K" by="secret"/><v:attr key="EXP_DATE" value="2027-01-31"/>',
        "<v:a><p><Name>Lot Number</Name><Value>K</Value></p>"
        "<p><attrName>useBy</attrName><attrValue>2027-01-31</attrValue></p></v:a>",
        '<v:a><p id="urn:epcglobal:cbv:mda#lotNumber">K</p>'
        "<bestBefore>2026-01-01</bestBefore><VFDAT>2027-01-31</VFDAT></v:a>",
        '<v:lot id="9"><number>K</number><expiry><date>2027-01-31</date></expiry><cost>secret</cost></v:lot>',
        "<v:a><inputLot>secret</inputLot><outputLot>K</outputLot><expiry>2027-01-31</expiry></v:a>",
        "<v:lotNumbers>K</v:lotNumbers><v:DATEX>2027-01-31</v:DATEX>",
        '<v:goods lot="K" expires="2027-01-31" cost="secret"/>',
        "<v:a><GTIN>9520001111112</GTIN><CHARG>K</CHARG><expiryDate>2027-01-31</expiryDate></v:a>",
        "<v:a><lot>K</lot><expiry>2027-01-31</expiry><rawMaterials><m><lot>secret</lot></m></rawMaterials></v:a>",
        '<v:a><m role="INPUT"><lot>secret</lot></m><m role="output"><lot>K</lot><DATEX>2027-01-31</DATEX></m></v:a>',
        "<v:a><lot>secret</lot><expiry>2020-01-01</expiry></v:a><v:lot>K</v:lot><v:b><DATEX>2027-01-31</DATEX></v:b>",
        "<v:ilmd><v:lot>K</v:lot><v:expiryDate>2027-01-31</v:expiryDate><v:recipe>secret</v:recipe></v:ilmd>",
    ],
)
def test_a_wrapper_gives_its_lot_and_expiry_and_shows_nothing_else(wrapper):
    event = made_with(wrapper)
    shown = replace(event, extensions=lot_fields(event))
    for each in (event, shown):
        assert numbers_in(each) == [(1, "K"), (2, "K")] and set(stated_expiries(each).values()) == {"2027-01-31"}
        assert lot_keys(each) == ["L=K", f"l={PRODUCT}/10/K"]
    assert "secret" not in repr(shown.extensions) and all(each.namespace for each in shown.extensions)


@pytest.mark.parametrize(
    "naming",
    [
        "<serialNumber>{}</serialNumber>",
        f"<ref>{epc('{}')}</ref>",
        f"<epcList><epc>{PRODUCT}/21/{{}}</epc></epcList>",
        '<gtin>09520001111112</gtin><attr name="SERNO">{}</attr>',
    ],
)
def test_an_items_lot_is_its_own(naming):
    def item(serial, number, expiry):
        return f"<item>{naming.format(serial)}<data><lot>{number}</lot><expiry>{expiry}</expiry></data></item>"

    event = made_with(f"<v:items>{item(1, 'A', '2027-01-01')}{item(2, 'B', '2028-01-01')}{item(3, 'C', '')}</v:items>")
    assert numbers_in(event) == [(1, "A"), (2, "B")]
    assert stated_expiries(event) == {epc(1): "2027-01-01", epc(2): "2028-01-01"}
    assert lot_fields(event) == ()
    assert [each.text for each in lot_fields(replace(event, epc_list=(epc(2),)))] == ["B", "2028-01-01"]
    mixed = made_with(f"<v:a>{item(2, 'B', '')}</v:a><v:lot>A</v:lot><v:expiry>2027-01-01</v:expiry>")
    assert numbers_in(mixed) == [(1, "A"), (2, "B")] and stated_expiries(mixed) == {epc(1): "2027-01-01"}


@pytest.mark.parametrize(
    "wrapper",
    [
        "<v:Ingredients><i><lotNumber>F</lotNumber><expiry>2027-01-01</expiry></i></v:Ingredients>",
        "<v:a><line><lot>A</lot><expiry>2027-01-01</expiry></line><line><lot>B</lot></line></v:a>",
        "<v:a><gtin>09520001222221</gtin><lot>A</lot></v:a>",
        "<v:a><parentItem><lot>P</lot></parentItem></v:a>",
        "<v:certification><expirationDate>2027-01-01</expirationDate></v:certification>",
        '<v:a><attr id="3" name="LOTNO"/><slot>4</slot><lotSize>5</lotSize></v:a>',
    ],
)
def test_the_lot_or_expiry_of_something_else_is_not_the_goods(wrapper):
    event = made_with(wrapper)
    assert (numbers_in(event), stated_expiries(event), lot_fields(event)) == ([], {}, ())


def test_a_wrapper_that_is_named_like_a_lot_is_not_shown_whole():
    event = made_with("<v:lot>K</v:lot><v:batch><v:cost>1</v:cost></v:batch>")
    assert lot_fields(event) == event.extensions[:1]


OTHER_SCHEMES = {
    "urn:epc:id:upui:9520001.011111.u1": "urn:epc:class:lgtin:9520001.011111.K",
    "urn:epc:id:itip:9520001.011111.01.02.7": "urn:epc:class:lgtin:9520001.011111.K",
    f"{PRODUCT}/235/u2": f"{PRODUCT}/10/K",
    "https://shop.example/8006/095200011111120202/21/7": f"{PRODUCT}/10/K",
    f"{OWN}:serial:obj:1.tuna.7": f"{OWN}:lot:class:1.tuna.K",
}


@pytest.mark.parametrize(("name", "lot"), OTHER_SCHEMES.items())
def test_other_serial_numbers_have_a_lot_too(name, lot):
    [membership] = memberships(event_with(epcList=[name], ilmd={"v:lot": "K"}))
    assert written_like(name, membership.lot) == lot and product_of(name) == product_of(lot)


def test_a_pieces_link_gives_its_lot():
    event = event_with(epcList=["https://id.gs1.org/8006/095200011111120102/10/K/21/7"])
    assert lot_keys(event) == ["L=K", f"l={PRODUCT}/10/K"]


def test_a_product_is_found_in_every_scheme(api):
    others = [
        "urn:epc:id:upui:9520001.011112.u1",
        "urn:epc:id:itip:9520001.011112.01.02.7",
        f"{OWN}:serial:obj:1.tunas.7",
    ]
    api.capture(json_document(*(observation(n, epcList=[name]) for n, name in enumerate([*OTHER_SCHEMES, *others]))))

    def found(product):
        return [each["epcList"][0] for each in api.events(about=product)]

    *with_a_gtin, without = OTHER_SCHEMES
    assert found(PRODUCT) == found("urn:epc:idpat:sgtin:9520001.011111.*") == with_a_gtin
    assert found(f"{OWN}:class:1.tuna") == [without]


@given(
    st.lists(
        st.sampled_from([*(f"urn:epc:id:sgtin:9520001.011111.{x}" for x in ("1", "Ab", "", "a.b", "%2F", "é")), "7"]),
        min_size=1,
    )
)
def test_a_list_of_one_product_has_the_links_that_its_members_have(epcs):
    are_plain = all(each.endswith((".1", ".Ab")) for each in epcs)
    assert links_of_one_product(epcs) == (list(map(as_link, epcs)) if are_plain else None)
