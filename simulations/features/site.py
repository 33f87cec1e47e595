"""A served repository of a grocer's traffic, with a client for each interface."""

import asyncio
import json
import subprocess
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

import aiohttp
from aiohttp import web

from simulations import grocery
from simulations.bench.rig import fetch
from simulations.harness import COMMAND, Running, clean_environment, connect, request

_EVENT = b'"recordTime":'
_SINCE_EVER = "2000-01-01T00:00:00Z"
_POLL = (
    '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>'
    '<q:Poll xmlns:q="urn:epcglobal:epcis-query:xsd:1"><queryName>SimpleEventQuery</queryName><params>'
    "<param><name>{}</name><value><string>{}</string></value></param></params></q:Poll></s:Body></s:Envelope>"
)


@dataclass
class Site:
    """Each method raises an error unless it has got a whole answer."""

    server: Running
    mongo_uri: str
    database: str
    deliveries: list[grocery.Delivery]
    folder: Path

    @property
    def early(self) -> grocery.Delivery:
        return self.deliveries[len(self.deliveries) // 4]

    @property
    def late(self) -> grocery.Delivery:
        return self.deliveries[3 * len(self.deliveries) // 4]

    def get(self, path: str, all_pages: bool = False) -> None:
        with closing(connect(self.server.url)) as connection:
            while path:
                body, following = fetch(connection, path)
                if b'"truncated":true' in body:
                    raise RuntimeError(f"{path} has no whole answer: {body[-500:]!r}")
                path = following if all_pages else ""

    def count(self, path: str) -> int:
        """Of the events in the first page."""
        with closing(connect(self.server.url)) as connection:
            return fetch(connection, path)[0].count(_EVENT)

    def send(self, method: str, path: str, body: object) -> None:
        with closing(connect(self.server.url)) as connection:
            request(connection, method, path, body if isinstance(body, bytes) else json.dumps(body).encode())

    def poll(self, name: str, value: str) -> None:
        with closing(connect(self.server.url)) as connection:
            connection.request("POST", "/query", _POLL.format(name, value).encode())
            body = connection.getresponse().read()
        if b"<recordTime>" not in body:
            raise RuntimeError(f"The poll found nothing: {body[:500]!r}")

    def stream(self, step: str) -> None:
        """All events of a step that each delivery has once, through a WebSocket."""

        async def read() -> None:
            url, count = f"{self.server.url}/queries/{name}/events?stream=true&initialRecordTime={_SINCE_EVER}", 0
            async with aiohttp.ClientSession() as session, session.ws_connect(url, max_msg_size=0) as socket:
                while count < len(self.deliveries):
                    count += (await socket.receive_str(timeout=120)).encode().count(_EVENT)

        name = self._named_query(step)
        asyncio.run(read())

    def webhook(self, step: str) -> None:
        """The same, posted to a listener."""

        async def listen() -> None:
            counts = asyncio.Queue[int]()

            async def take(delivery: web.BaseRequest) -> web.Response:
                counts.put_nowait((await delivery.content.read()).count(_EVENT))
                return web.Response(status=204)

            runner, count = web.ServerRunner(web.Server(take)), 0
            await runner.setup()
            await web.TCPSite(runner, "127.0.0.1", 0).start()
            wanted = {"dest": f"http://127.0.0.1:{runner.addresses[0][1]}/", "initialRecordTime": _SINCE_EVER}
            await asyncio.to_thread(self.send, "POST", f"/queries/{name}/subscriptions", wanted | {"stream": True})
            while count < len(self.deliveries):
                count += await asyncio.wait_for(counts.get(), 120)
            await runner.cleanup()

        name = self._named_query(step)
        asyncio.run(listen())
        self.send("DELETE", f"/queries/{name}", b"")

    def _named_query(self, step: str) -> str:
        name = uuid4().hex
        self.send("POST", "/queries", {"name": name, "query": {"EQ_bizStep": [step]}})
        return name

    def ask(self, *arguments: object) -> None:
        """A command that talks to the server."""
        self.run(*arguments, "--url", self.server.url)

    def operate(self, *arguments: object, database: str = "") -> None:
        """A command that opens the database."""
        self.run(*arguments, "--mongo-uri", self.mongo_uri, "--database", database or self.database)

    def run(self, *arguments: object) -> None:
        command = [*COMMAND, *map(str, arguments)]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, env=clean_environment(), check=False)
        if done.returncode:
            raise RuntimeError(f"{arguments}: {(done.stderr or done.stdout)[-1000:]!r}")
