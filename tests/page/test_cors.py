"""A page of another site calls the API, in a real browser."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from epcis_repo.settings import Settings
from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import sightings

CALLS = """async ([url, key, body]) => {
  const headers = { Authorization: `Bearer ${key}`, "Content-Type": "application/xml", "GS1-EPCIS-Max": "2.0.0" };
  try {
    const receipt = await (await fetch(`${url}/capture`, { method: "POST", headers, body })).json();
    const page = await fetch(`${url}/events?perPage=1`, { headers });
    const refusal = await fetch(`${url}/events`);
    return [receipt.stored, page.headers.has("Link"), page.headers.has("EPCIS-Watermark"), refusal.status];
  } catch (error) {
    return error.name;
  }
}"""


@asynccontextmanager
async def site():
    async def blank(request):
        return web.Response(text="<title>Another site</title>", content_type="text/html")

    app = web.Application()
    app.router.add_get("/", blank)
    async with TestServer(app) as served:
        yield str(served.make_url("/"))


async def test_only_a_named_site_captures_pages_and_reads_errors(page, mongod_uri, api):
    key = (await asyncio.to_thread(Operator(mongod_uri, "cors").json, "keys", "create", "app", "--right", "admin"))[
        "key"
    ]
    async with site() as named, site() as other:
        with server(mongod_uri, "cors", "--cors-origin", "https://app.example", "--cors-origin", named) as running:
            await page.goto(other)
            assert await page.evaluate(CALLS, [running.url, key, sightings([9])]) == "TypeError"
            await page.goto(named)
            assert await page.evaluate(CALLS, [running.url, key, sightings([1, 2])]) == [2, True, True, 401]
            assert await page.evaluate(CALLS, [api.url, key, sightings([1, 2])]) == "TypeError"  # off by default
            assert Api(running, key=key).serials() == [1, 2] and api.events() == []
            assert Api(running, key=key).get().headers["Vary"].endswith(", Origin")


def test_an_origin_is_read_as_a_browser_writes_it():
    settings = Settings(cors_origin=("HTTPS://App.example:443/, http://localhost:5173", "http://[::1]:80"))
    assert settings.origins == {"https://app.example", "http://localhost:5173", "http://[::1]"}


@pytest.mark.parametrize("origin", ["*", "null", "app.example", "https://app.example/path", "https://*.example"])
def test_what_is_no_origin_is_refused(origin):
    with pytest.raises(ValueError, match="--cors-origin must be"):
        Settings(cors_origin=(origin,)).check()
