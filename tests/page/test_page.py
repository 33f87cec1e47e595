import asyncio
import json
import re
import subprocess
from pathlib import Path
from urllib.parse import quote

import pytest
from playwright.async_api import expect

from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.server.app import ROUTES
from epcis_repo.server.demo import EXPOSED_PART
from simulations.harness import server
from tests.operation.commands import Operator
from tests.page.browsing import region, settled, visit
from tests.sensors.asking import caught_up, sensed
from tests.support.api import Api, event_list
from tests.support.documents import OUT_OF_ORDER, document, epc, json_document, master_data, place, sighting
from tests.tracing.stories import moved, seen, tell

ROAD = "sensors?type=https://example.com/iot%23temperature&readPoint=urn:epc:id:sgln:9520031.00001.10"
VIEWS = ("", "events", f"object?epc={EXPOSED_PART}", ROAD, "status", "capture")
HOSTILE = "<img src=x onerror=alert(1)><script>alert(1)</script>'\"&amp;"


def test_only_a_browser_gets_the_page(api):
    reply = api.call("GET", "/", {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"})
    policy = reply.headers["Content-Security-Policy"]
    assert "<main" in reply.text and "default-src 'none'" in policy and "unsafe" not in policy
    for accept in ("*/*", "application/json", "text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2"):
        assert api.call("GET", "/", {"Accept": accept}).json()["type"] == "Collection"
    assert api.call("GET", "/page/index.html", {"If-None-Match": reply.headers["ETag"]}).status_code == 304
    assert api.call("GET", "/page/..%2Fapp.py").status_code == 404


@pytest.mark.slow
async def test_the_overview_leads_by_keyboard_to_a_trace(page, demo):
    await visit(page, demo, "")
    await expect(region(page, "Events over time")).to_contain_text("12,000")
    await expect(region(page, "Busiest read points").get_by_role("link").first).to_contain_text("plant, ")
    await expect(region(page, "Shards")).to_contain_text("100%")
    for _ in range(9):  # the name, six views and the search box come first
        await page.keyboard.press("Tab")
    await page.keyboard.press("Enter")
    await expect(region(page, "Timeline")).to_contain_text("Commissioning")


@pytest.mark.parametrize("question", ["place", "object", "container"])
@pytest.mark.slow
async def test_each_question_is_ready_and_its_curl_line_gives_the_same(page, demo, question):
    await visit(page, demo, f"events?ask={question}")
    line = await region(page, "The same request").locator("pre").inner_text()
    events = json.loads(subprocess.check_output(f"{line} -s", shell=True))["epcisBody"]["queryResults"]["resultsBody"][
        "eventList"
    ]
    assert events and await page.locator("tbody time").evaluate_all("all => all.map(t => t.dateTime)") == [
        each["eventTime"] for each in events
    ]


@pytest.mark.slow
async def test_any_parameter_pages_and_an_event_in_both_syntaxes(page, demo):
    await visit(page, demo, "events?ask=any")
    await page.get_by_role("button", name="Add a parameter").click()
    await page.get_by_label("Parameter").fill("EQ_bizStep")
    await page.get_by_label("Its value").fill("packing")
    await page.keyboard.press("Enter")
    await expect(page.locator("tbody tr").first).to_contain_text("Packing")
    await page.get_by_role("link", name="Next page").click()
    expected = event_list(demo.get(EQ_bizStep="packing", perPage=31))[30]
    await expect(page.locator("tbody time").first).to_have_attribute("datetime", expected["eventTime"])
    await page.reload()
    await page.locator("tbody button").first.click()
    assert json.loads(await page.locator("dialog pre").inner_text()) == expected
    await page.get_by_role("button", name="XML").click()
    await expect(page.locator("dialog pre")).to_contain_text(f"<parentID>{expected['parentID']}</parentID>")
    await page.keyboard.press("Escape")
    await expect(page.locator("tbody button").first).to_be_focused()


@pytest.mark.slow
async def test_an_object_has_its_containers_its_excursion_and_a_recall(page, demo):
    await visit(page, demo, f"object?epc={EXPOSED_PART}")
    await expect(page.locator("h1")).to_have_text("Headlamp 1")
    await expect(region(page, "Sensors")).to_contain_text(re.compile(r"Reached 4\d"))
    await expect(region(page, "Timeline").locator("li.exposed")).to_contain_text(re.compile(r"Reached 4\d"))
    await region(page, "Sensors").get_by_text("objects exposed").click()
    await expect(region(page, "Sensors").get_by_role("link", name="Pallet 31-1")).to_be_visible()
    await expect(region(page, "Path")).to_contain_text("From: Headlamp plant")
    await expect(region(page, "Lineage")).to_contain_text("Front-end module 1")
    async with page.expect_download() as download:
        await page.get_by_role("button", name="Download a recall").click()
    assert EXPOSED_PART in Path(await (await download.value).path()).read_text()
    trip = region(page, "Timeline").locator("li.exposed", has_text="30 times")
    await expect(trip.locator(".chip")).to_have_count(3)
    await trip.locator(".chip a").nth(1).click()
    await region(page, "Contents").locator("summary span").first.click()
    await expect(region(page, "Contents")).to_contain_text("Headlamp 1")


@pytest.mark.slow
async def test_zooming_changes_the_resolution(page, demo):
    await visit(page, demo, ROAD)
    await expect(region(page, "Temperature, by minute")).to_be_visible()
    box = await page.locator("canvas").bounding_box()
    await page.mouse.move(box["x"] + 300, box["y"] + 50)
    await page.mouse.down()
    await page.mouse.move(box["x"] + 350, box["y"] + 50)
    await page.mouse.up()
    await expect(region(page, "Temperature, by second")).to_be_visible()
    await page.get_by_role("button", name="Zoom out").click()
    await expect(region(page, "Temperature, by minute")).to_be_visible()
    await expect(page.get_by_role("button", name="Zoom out")).to_be_focused()


@pytest.mark.slow
async def test_a_dropped_file_shows_its_faults_and_is_repaired(page, api):
    await visit(page, api, "capture")
    make = "text => { const d = new DataTransfer(); d.items.add(new File([text], 'a.xml')); return d; }"
    await page.locator(".drop").dispatch_event("drop", {"dataTransfer": await page.evaluate_handle(make, OUT_OF_ORDER)})
    await expect(region(page, "a.xml").locator("li")).to_contain_text(re.compile("Line 3, event 1.*<ObjectEvent>"))
    assert api.events() == []
    await page.get_by_role("button", name="Repair and capture").click()
    await page.get_by_role("link", name="See them").click()
    await expect(page.locator("tbody tr")).to_have_count(1)


@pytest.mark.slow
async def test_the_status_says_why_a_document_was_refused_and_leads_to_a_captures_events(page, api):
    api.capture(document(sighting(7)))
    api.post(OUT_OF_ORDER, {"User-Agent": HOSTILE})
    await visit(page, api, "status")
    for text in ("127.0.0.1", "Line 3, event 1", "Repair would take it", HOSTILE):
        await expect(region(page, "Refused documents")).to_contain_text(text)
    await page.get_by_label("Day (UTC)").fill("2020-01-01")
    await page.get_by_role("button", name="Filter").click()
    await expect(region(page, "Refused documents")).to_contain_text("No refusal matches")
    await expect(region(page, "Shards")).to_contain_text("up")
    await region(page, "Latest captures").get_by_role("link", name="1", exact=True).click()
    await expect(region(page, "Results")).to_contain_text("011111.7")


async def test_event_text_is_never_markup(page, api):
    escaped = HOSTILE.replace("&", "&amp;").replace("<", "&lt;")
    api.capture(document(sighting(1, f"<v:note>{escaped}</v:note>").replace(epc(1), "javascript:alert(1)")))
    names = master_data((place(1), None, {"cbvmda:name": HOSTILE}))
    api.capture(json_document(sensed(2, {"value": None, "stringValue": HOSTILE}), **names))
    caught_up(api)
    for view in (
        "",
        "events",
        f"object?epc={epc(1)}",
        "sensors",
        f"object?epc={quote(HOSTILE)}",
        f"events?{quote(HOSTILE)}=1",
        f"search?text={quote(HOSTILE)}",
    ):
        await visit(page, api, view)
        await expect(page.locator("main")).to_contain_text(HOSTILE[:50])
        assert await page.locator("main img, main script, main a:not([href^='#'])").count() == 0
    await visit(page, api, "events?ask=any")
    await page.locator("tbody button").first.click()
    await expect(page.locator("dialog")).to_contain_text(HOSTILE[:50])
    assert await page.locator("dialog img, a[href^=javascript]").count() == 0


@pytest.mark.slow
async def test_each_view_has_an_empty_a_loading_and_an_error_state(page, api):
    for view in VIEWS:
        await visit(page, api, view)
        assert await page.locator(".empty").count() and not await page.locator(".error").count(), view
    held = asyncio.Queue()

    async def fail(route):
        await held.get()
        held.put_nowait(None)
        await route.fulfill(status=503, json={"detail": "The database does not answer."})

    await page.route(re.compile(r"\d/(stats|status|events|epcs|sensors|capture)"), fail)
    for view in VIEWS[:-1]:
        await page.goto(f"{api.url}/#/{view}")
        await expect(page.locator(".loading").first).to_be_visible()
        held.put_nowait(None)
        await settled(page)
        await expect(page.get_by_role("alert").first).to_have_text("The database does not answer.")
        await held.get()


@pytest.mark.slow
async def test_it_asks_for_a_key(page, mongod_uri):
    key = await asyncio.to_thread(Operator(mongod_uri, "paged").key, "reader", "admin")
    with server(mongod_uri, "paged") as running:
        Api(running, key=key).capture(document(sighting(1, read_point=place(1))))
        await page.goto(f"{running.url}/#/events")
        for typed, shown in (("wrong", "not known here"), (key, "1 event")):
            await page.get_by_label("Key", exact=True).fill(typed)
            await page.keyboard.press("Enter")
            await expect(page.locator("main")).to_contain_text(shown)
        assert key not in await page.content() + page.url
        await page.get_by_role("button", name="Forget my key").click()
        await expect(page.locator("h1")).to_have_text("This repository needs a key")


@pytest.mark.slow
async def test_each_view_fits_a_phone_and_follows_the_colour_scheme(page, demo):
    await page.set_viewport_size({"width": 360, "height": 700})
    for view in VIEWS:
        await visit(page, demo, view)
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360, view
    background = "getComputedStyle(document.body).backgroundColor"
    light = await page.evaluate(background)
    await page.emulate_media(color_scheme="dark")
    assert await page.evaluate(background) != light


@pytest.mark.slow
async def test_a_logger_in_kelvin_a_lot_known_only_by_ilmd_and_another_spelling(page, api):
    summary = {"minValue": 275, "maxValue": 280, "uom": "KEL"}
    born = seen(1, "1", "ADD", ilmd={"cbvmda:lotNumber": "L1"})
    tell(api, born, sensed(2, summary), moved(3, "ADD", "7", "1"), moved(4, "DELETE", "7"))
    caught_up(api)
    await visit(page, api, f"object?epc={epc(1)}")
    await expect(region(page, "Sensors")).to_contain_text("It stayed within these bounds")
    await visit(page, api, "object?epc=urn:epc:class:lgtin:9520001.011111.L1")
    await expect(region(page, "Lineage")).to_contain_text("011111.1")
    await visit(page, api, f"object?epc={as_link(epc(7))}")
    await expect(region(page, "Contents")).to_contain_text("011111.1")


@pytest.mark.slow
async def test_an_alarm_is_shown_and_a_fault_is_no_all_clear(page, api):
    alarm, fault = ({"exception": each, "uom": None} for each in ("ALARM_CONDITION", "ERROR_CONDITION"))
    tell(api, sensed(1, alarm), sensed(2, 5, fault, serial=2, where=2))
    await visit(page, api, f"object?epc={epc(1)}")
    await expect(region(page, "Sensors")).to_contain_text("The device raised an alarm")
    await visit(page, api, f"object?epc={epc(2)}")
    await expect(region(page, "Sensors")).to_contain_text("reported a fault")
    await expect(region(page, "Sensors")).not_to_contain_text("It stayed within")
    caught_up(api)
    await visit(page, api, f"sensors?max=8&reading={quote(json.dumps(['Temperature', 'CEL'], separators=(',', ':')))}")
    await expect(region(page, "Where a limit was passed")).to_contain_text("The device raised an alarm")


@pytest.fixture(scope="module")
def offered(mongod_uri):
    operator = Operator(mongod_uri, "offered")
    owner = operator.key("owner", "admin")
    with server(mongod_uri, "offered") as running:
        tell(Api(running, key=owner), sensed(1, 4.5, bizStep="shipping"))
        yield running, operator


@pytest.mark.parametrize(
    ("right", "more", "views"),
    [
        ("query", ["--bound", "EQ_bizStep=shipping"], ["Overview", "Events", "Object"]),
        ("query", [], ["Overview", "Events", "Object", "Sensors"]),
        ("capture", [], ["Capture"]),
    ],
)
@pytest.mark.slow
async def test_a_key_sees_the_views_that_it_may_use_and_no_error(page, offered, right, more, views):
    running, operator = offered
    key = await asyncio.to_thread(operator.key, f"guest{len(views)}", right, more=more)
    await visit(page, running, "")
    await page.get_by_label("Key", exact=True).fill(key)
    await page.keyboard.press("Enter")
    links = page.locator("header nav a:visible")
    await expect(links).to_have_text(views)
    addresses = await links.evaluate_all("all => all.map(link => link.hash.slice(2))")
    for view in (*addresses, f"object?epc={epc(1)}", f"search?text={epc(2)}", "status"):
        await visit(page, running, view)
        assert await page.locator(".error").count() == 0, view


@pytest.mark.slow
async def test_the_places_that_passed_a_limit_lead_to_their_readings(page, demo):
    await visit(page, demo, "sensors")
    await page.get_by_role("button", name="Find").click()
    await region(page, "Where a limit was passed").get_by_role("link", name="Headlamp plant").click()
    await expect(region(page, "Temperature, by minute")).to_contain_text("59 objects exposed")
    await expect(region(page, "Temperature, by minute")).to_be_visible()


@pytest.mark.slow
async def test_a_stray_event_does_not_flatten_the_overview(page, api):
    strays = [seen(0, "a", eventTime=f"{year}-01-01T00:00:00Z") for year in (1970, 2099)]
    tell(api, *strays, *(seen(hour * 3600, "a") for hour in range(10)))
    caught_up(api)
    assert len(api.call("GET", "/stats?trim=true").json()["periods"]) == 10
    await visit(page, api, "")
    await expect(region(page, "Events over time")).to_contain_text("Events in each hour, without 2 events")
    await page.get_by_role("link", name="Show all").click()
    await expect(region(page, "Events over time")).to_contain_text("Events in each month")


@pytest.mark.slow
async def test_the_viewer_shows_every_operation_and_tries_one(page, api):
    api.capture(document(sighting(7)))
    await visit(page, api, "")
    await page.get_by_role("link", name="the public API").click()
    await expect(page.locator(".opblock")).to_have_count(len(ROUTES))
    operation = page.locator("#operations-Events-getEpcs")
    await operation.locator(".opblock-summary-control").click()
    await expect(operation).to_contain_text("urn:epc:id:sgtin:9520001.011111.2")  # from its example
    for label in ("Try it out", "Execute"):
        await operation.get_by_role("button", name=label).click()
    await expect(operation.locator(".live-responses-table")).to_contain_text(epc(7))
