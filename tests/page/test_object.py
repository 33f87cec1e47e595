"""An object's page, and the search that leads to it."""

import pytest
from playwright.async_api import expect

from tests.model.test_as_typed import CASE, GTIN, ITEM, LOT, PRODUCT
from tests.page.browsing import facts, region, search, settled, visit
from tests.support.documents import json_document, master_data, place
from tests.tracing.stories import amounts, moved, seen, tell, there

pytestmark = pytest.mark.slow

BUYER = "urn:epc:id:pgln:9520002.00000"
NAMES = {PRODUCT: "Insulin pen", place(1): "Munich plant", place(2): "Munich store", BUYER: "Vienna Pharma"}
SOLD = {
    "bizTransactionList": [{"type": "po", "bizTransaction": "urn:epcglobal:cbv:bt:9520002000019:4711"}],
    "destinationList": [{"type": "owning_party", "destination": BUYER}],
}


@pytest.fixture
def pharmacy(api):
    ilmd = {"cbvmda:lotNumber": "L1", "cbvmda:itemExpirationDate": "2027-05-31"}
    tell(
        api,
        seen(1, "23", "ADD", ilmd=ilmd, disposition="active", **there(1)),
        moved(2, "ADD", CASE, "2", **there(1)),
        seen(3, [CASE], bizStep="receiving", disposition="sellable_accessible", **there(2), **SOLD),
    )
    api.capture(json_document(**master_data(*((each, None, {"cbvmda:name": name}) for each, name in NAMES.items()))))
    return api


async def test_a_barcode_leads_to_an_items_facts_and_to_the_recall_of_its_lot(page, pharmacy):
    await visit(page, pharmacy, "")
    await search(page, f"(01){GTIN}(17)270531(10)L1(21)2")
    await expect(page.locator("h1")).to_have_text("Insulin pen 2")
    await expect(region(page, "Facts")).to_contain_text("Vienna Pharma")
    assert await facts(page) == {
        "Product": "Insulin pen",
        "Lot": "L1",
        "Expiry": "2027-05-31",
        "Disposition": "sellable accessible",
        "State": "Packed",
        "Last place": "Munich store",
        "Last seen": "2024-01-01 00:00:03",
        "Container": "SSCC " + CASE.rpartition(":")[2],
        "Owner": "Vienna Pharma",
        "Order": "4711",
    }
    await settled(page)
    assert await page.locator("section:visible h2").all_inner_texts() == ["Facts", "Timeline", "Recall"]
    await page.get_by_role("link", name="Recall its lot").click()
    await expect(page.locator("h1")).to_have_text("Insulin pen lot L1")
    rows = region(page, "Recall").locator("tbody tr")
    await expect(rows).to_contain_text(["Munich store", "Munich plant"])
    await expect(page.locator(".error")).to_have_count(0)


async def test_a_recalled_lot_and_its_items_say_so_also_after_later_events(page, pharmacy):
    tell(
        pharmacy,
        seen(4, [], quantityList=amounts(LOT, None), disposition="recalled"),
        seen(5, "2", disposition="active"),
    )
    for name in (LOT, ITEM):
        await visit(page, pharmacy, f"object?epc={name}")
        await expect(region(page, "Facts").locator(".error")).to_contain_text("Recalled.")
    assert (await facts(page))["Order"] == "4711"  # the item's own facts, and not its lot's


async def test_the_search_takes_an_order_and_a_name_and_owns_up_to_no_match(page, pharmacy):
    await visit(page, pharmacy, "")
    await search(page, "4711")
    await expect(region(page, "Results").locator("tbody tr")).to_contain_text(["Receiving"])
    await search(page, "munich")
    await expect(region(page, "Matches").locator("tbody tr")).to_have_count(2)
    await region(page, "Matches").get_by_role("link", name="Munich plant").click()
    await expect(region(page, "Results").locator("tbody tr")).to_have_count(2)
    await search(page, "4712")
    await expect(region(page, "Matches")).to_contain_text("No event names this")


async def test_a_products_facts_are_its_master_data(page, pharmacy):
    await visit(page, pharmacy, f"object?epc={PRODUCT}")
    assert await facts(page) == {"Name": "Insulin pen"}


async def test_a_link_to_a_business_location_finds_its_events(page, pharmacy):
    await visit(page, pharmacy, f"object?epc={ITEM}")
    await region(page, "Timeline").get_by_role("link", name="Munich store").click()
    await expect(region(page, "Results").locator("tbody tr")).to_contain_text(["Receiving"])
