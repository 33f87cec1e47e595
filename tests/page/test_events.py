"""The filters of the events view."""

import csv
from pathlib import Path

import pytest
from playwright.async_api import expect

from tests.page.browsing import region, visit
from tests.support.documents import at, place
from tests.tracing.stories import seen, tell, there

pytestmark = pytest.mark.slow


async def test_events_are_filtered_sorted_and_downloaded_on_a_phone(page, api):
    usual = {"bizStep": "shipping", "disposition": "in_transit", **there(1)}
    others = [{"bizStep": "packing"}, {"disposition": "active"}, there(2)]
    tell(
        api,
        *(seen(time, "a", **usual) for time in (-1, 1, 2, 3, 4)),
        *(seen(2, "a", **usual | each) for each in others),
    )
    await page.set_viewport_size({"width": 360, "height": 700})
    await visit(page, api, "events")
    for label in ("From (UTC)", "Before (UTC)"):
        await page.get_by_label(label, exact=True).fill("2024-01-01")
    await page.get_by_label("Before (UTC): time of day").fill("00:00:04")
    choices = {"EQ_bizStep": "shipping", "EQ_disposition": "in transit", "orderBy": "Newest first"}
    for name, label in choices.items():
        await page.locator(f"select[name={name}]").select_option(label=label)
    await page.locator("select[name=EQ_bizLocation]").select_option(place(1))
    await page.get_by_role("button", name="Ask").click()
    await expect(region(page, "Results").locator("time")).to_have_text([f"2024-01-01 00:00:0{n}" for n in (3, 2, 1)])
    assert await page.evaluate("document.documentElement.scrollWidth") <= 360
    async with page.expect_download() as download:
        await page.get_by_role("button", name="Download all as CSV").click()
    rows = csv.DictReader(Path(await (await download.value).path()).read_text("utf-8-sig").splitlines())
    assert [row["eventTime"].replace(".000", "") for row in rows] == [at(3), at(2), at(1)]
