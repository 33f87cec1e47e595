"""The clients of a fault run: writers that resend, readers that page, and a subscriber."""

import asyncio
import json
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from random import Random
from typing import Any

import aiohttp
from aiohttp import web

from epcis_repo.formats.jsonld.contexts import CONTEXT
from simulations.faults.history import SPAN, History, Read, Seen, Sent

Json = dict[str, Any]
PLACES = [f"urn:epc:id:sgln:9520001.00001.{number}" for number in range(6)]
_START = datetime(2024, 1, 1, tzinfo=UTC)
_SIZES = (1, 1, 3, 10, 10, 40, 40, 300, 300, 2500)  # the last is several batches
_READ_BACK = 6  # documents


def _time_of(number: int) -> str:
    return (_START + timedelta(seconds=number)).isoformat().replace("+00:00", ".123456789Z")


def _event(number: int) -> Json:
    return {
        "type": "ObjectEvent",
        "eventID": f"urn:example:{number}",
        "eventTime": _time_of(number),
        "eventTimeZoneOffset": "+09:00",
        "epcList": [f"urn:epc:id:sgtin:9520001.011111.{number}"],
        "action": "OBSERVE",
        "readPoint": {"id": PLACES[number % len(PLACES)]},
        "v:temperature": f"{number % 40}.50, 4",
    }


def _seen_in(document: Json) -> list[Seen]:
    seen = []
    for event in document["epcisBody"]["queryResults"]["resultsBody"]["eventList"]:
        number = int(event["eventID"].rpartition(":")[2])
        record_time = event.pop("recordTime")
        seen.append(Seen(number, record_time, event == _event(number)))
    return seen


class Clients:
    def __init__(self, session: aiohttp.ClientSession, urls: Sequence[str], random: Random) -> None:
        self._session = session
        self._urls = urls
        self._random = random
        self.history = History()
        self.stopping = False

    async def call(
        self, kind: str, method: str, path: str, **options: Any
    ) -> tuple[Json, aiohttp.ClientResponse] | None:
        """Asks any one server. None where that failed."""
        try:
            async with self._session.request(method, self._random.choice(self._urls) + path, **options) as reply:
                body = await reply.json(content_type=None)
        except (aiohttp.ClientError, TimeoutError):
            self.history.attempts[f"{kind} failed"] += 1
        else:
            self.history.attempts[kind if reply.ok else f"{kind} failed"] += 1
            if reply.ok:
                return body, reply
            if reply.status != 503:
                self.history.surprises.append(f"{method} {path} answered {body}")
        await asyncio.sleep(0.1)
        return None

    async def write(self) -> None:
        """Some documents are given up after a failure, so that only recovery can finish them."""
        documents, random = self.history.documents, self._random
        while not self.stopping:
            shared = documents[-1].numbers[-3:] if documents and random.random() < 0.3 else []
            first = len(documents) * SPAN
            own = list(range(first, first + random.choice(_SIZES)))
            documents.append(document := Sent([each for each in shared if each >= first - SPAN] + own))
            senders = [self._send(document, random.choice((1, 20))) for _ in range(random.choice((1, 1, 2)))]
            await asyncio.gather(*senders)
            if random.random() < 0.2:
                await self._send(random.choice(documents[-20:]), 1)
            await asyncio.sleep(0.1)

    async def _send(self, document: Sent, attempts: int) -> None:
        frame = {"type": "EPCISDocument", "schemaVersion": "2.0", "creationDate": _time_of(0)}
        events = {"epcisBody": {"eventList": list(map(_event, document.numbers))}}
        body = json.dumps({"@context": [CONTEXT, {"v": "https://example.com/v/"}], **frame, **events})
        for _ in range(attempts):
            if answer := await self.call("captures", "POST", "/capture", data=body):
                document.acknowledged = document.acknowledged or time.monotonic()
                document.stored += answer[0]["stored"]
                return

    async def keep_reading(self) -> None:
        while not self.stopping:
            count = len(self.history.documents)
            if read := await self.read(range(max(count - _READ_BACK, 0) * SPAN, (count + 2) * SPAN), 1000):
                self.history.reads.append(read)
            await asyncio.sleep(0.05)

    async def read(self, numbers: range, page_size: int) -> Read | None:
        """Each page may come from another server."""
        start, events, watermark = time.monotonic(), [], ""
        asked = {"GE_eventTime": _time_of(numbers.start), "LT_eventTime": _time_of(numbers.stop), "perPage": page_size}
        while answer := await self.call("pages", "GET", "/events", params=asked):
            body, reply = answer
            events += _seen_in(body)
            watermark = watermark or reply.headers["EPCIS-Watermark"]
            if "next" not in reply.links:
                return Read(start, numbers, watermark, events)
            asked["nextPageToken"] = reply.links["next"]["url"].query["nextPageToken"]  # type: ignore[union-attr]
        return None

    async def receive(self, request: web.BaseRequest) -> web.Response:
        try:
            self.history.delivered += _seen_in(json.loads(await request.content.read()))
        except ConnectionError:  # its sender was killed
            return web.Response(status=400)
        return web.Response(status=204)
