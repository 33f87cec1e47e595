import os
import shutil

import pytest
from playwright.async_api import async_playwright, expect

from simulations.harness import server
from tests.sensors.asking import caught_up
from tests.support.api import Api

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def demo(mongod_uri):
    with server(mongod_uri, "demo", "--demo") as running:
        caught_up(api := Api(running))
        yield api


@pytest.fixture
async def page():
    """It fails the test on a script's error, a breach of the page's policy, or a request to another host."""
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None) or pytest.skip("Chromium is not on PATH, or in CHROMIUM")
    expect.set_options(timeout=30_000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=_QUIET)
        page, faults = await browser.new_page(viewport={"width": 1280, "height": 900}), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        page.on("request", lambda request: "http://127.0.0.1:" in request.url or faults.append(request.url))
        yield page
        await browser.close()
    assert faults == []
