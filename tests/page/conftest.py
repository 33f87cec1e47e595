import os
import shutil

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from simulations.harness import server
from tests.sensors.asking import caught_up
from tests.support.api import Api

_UNWANTED_FEATURES = [
    # These start processes, for the browser's own window or for each visit, and double the cost of a test.
    *("InitialWebUI", "WebUIOmniboxPopup", "WebUIOmniboxAimPopup", "WebUIOmniboxFullPopup"),
    *("SpareRendererForSitePerProcess", "RenderDocument", "ProactivelySwapBrowsingInstance"),
    # Playwright turns these off too, and our list takes the place of its own.
    *("AvoidUnnecessaryBeforeUnloadCheckSync", "DestroyProfileOnBrowserClose", "PaintHolding", "HttpsUpgrades"),
    *("HttpsFirstBalancedModeAutoEnable", "LensOverlay", "MediaRouter", "OptimizationHints", "Translate"),
    *("DialMediaRouteProvider", "NetworkTimeServiceQuerying", "AimEnabled", "PreconnectToSearch"),
    *("ThirdPartyStoragePartitioning", "AvoidCorsURLLoaderRestartOnRedirect", "SkipListAccountsWithoutGaiaCookies"),
]
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    f"--disable-features={','.join(_UNWANTED_FEATURES)}",
]


@pytest.fixture(scope="package")
def demo(mongod_uri):
    with server(mongod_uri, "demo", "--demo") as running:
        caught_up(api := Api(running))
        yield api


def pytest_itemcollected(item):
    """The tests share one browser, and so the event loop that it belongs to."""
    if "page" in item.fixturenames:
        item.add_marker(pytest.mark.asyncio(loop_scope="session"), append=False)


@pytest_asyncio.fixture(scope="package", loop_scope="session")
async def _browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None) or pytest.skip("Chromium is not on PATH, or in CHROMIUM")
    expect.set_options(timeout=30_000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield browser
        await browser.close()


@pytest_asyncio.fixture(loop_scope="session")
async def page(_browser):
    """It fails the test on a script's error, a breach of the page's policy, or a request to another host."""
    context = await _browser.new_context(viewport={"width": 1280, "height": 900})
    page, faults = await context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    page.on("request", lambda request: "http://127.0.0.1:" in request.url or faults.append(request.url))
    yield page
    await context.close()
    assert faults == []
