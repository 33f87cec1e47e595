"""The clients of a fault run: writers that resend, readers that page, and a subscriber."""

import asyncio
import json
import math
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from random import Random
from typing import Any

import aiohttp
from aiohttp import web

from epcis_repo.formats.jsonld.contexts import CONTEXT
from simulations.faults.history import SPAN, Acknowledgement, History, Read, Seen, Sent

Json = dict[str, Any]
Wait = Callable[[], Awaitable[object]]
PLACES = [f"urn:epc:id:sgln:9520001.00001.{number}" for number in range(6)]
_START = datetime(2024, 1, 1, tzinfo=UTC)
_SIZES = (1, 1, 3, 10, 10, 40, 40, 300, 300, 2500)  # the last is several batches
_PAGE_SIZE = 1000
_WRITERS_PAUSE = 0.4  # seconds
_EASED_PAUSE = 4
_RECENT, _LONG_AGO = 6, 80  # documents that a reader looks back over
_EXCUSED = (410, 503)  # a prune has overtaken the pages; the database is away


def seconds_of(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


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
        "readPoint": {"id": PLACES[number % SPAN % len(PLACES)]},
        "v:temperature": f"{number % 40}.50, 4",
    }


class Clients:
    """Everything that talks to the servers, and the history that it records."""

    def __init__(self, session: aiohttp.ClientSession, urls: Sequence[str], random: Random) -> None:
        self._session = session
        self._urls = urls
        self._random = random
        self._known: dict[Seen, Seen] = {}  # so that the history holds each once, however often it was read
        self.history = History()
        self._eased_from = math.inf
        self.stopping = False

    @property
    def loops(self) -> list[Callable[[], Coroutine[Any, Any, None]]]:
        """A writer and a reader stay with each server, so that one side of a partition cannot hold them all up."""
        return [
            *[self._write_anywhere] * 2,
            *[partial(self._write_to, url) for url in self._urls],
            *[partial(self._keep_reading, _RECENT, 0.1, url) for url in self._urls],
            partial(self._keep_reading, _LONG_AGO, 2),
        ]

    async def call(
        self, kind: str, method: str, path: str, url: str | None = None, **options: Any
    ) -> tuple[Json, aiohttp.ClientResponse] | None:
        """Asks the server at `url`, or else any one. None where that failed."""
        address = (url or self._random.choice(self._urls)) + path
        try:
            async with self._session.request(method, address, **options) as reply:
                body = await reply.json(content_type=None)
        except (aiohttp.ClientError, TimeoutError):
            self.history.attempts[f"{kind} failed"] += 1
        else:
            self.history.attempts[kind if reply.ok else f"{kind} failed"] += 1
            if reply.ok:
                return body, reply
            if reply.status not in _EXCUSED:
                self.history.surprises.append(f"replies: {method} {path} answered {body}")
        await asyncio.sleep(0.1)
        return None

    async def pause(self, seconds: float) -> None:
        """It ends early when the run does."""
        deadline = time.monotonic() + seconds
        while not self.stopping and time.monotonic() < deadline:
            await asyncio.sleep(0.1)

    @contextmanager
    def easing_after(self, seconds: float) -> Iterator[None]:
        """The clients take all the processor time that there is. From then on, they leave some."""
        self._eased_from = time.monotonic() + seconds
        try:
            yield
        finally:
            self._eased_from = math.inf

    async def rest(self, seconds: float) -> None:
        await asyncio.sleep(_EASED_PAUSE if time.monotonic() > self._eased_from else seconds)

    def new_document(self, offsets: Sequence[int], shared: Sequence[int] = ()) -> Sent:
        """An event's offset says which of the `PLACES` it is at."""
        first = len(self.history.documents) * SPAN
        self.history.documents.append(document := Sent([*shared, *(first + each for each in offsets)]))
        return document

    def at_every_place(self) -> Sent:
        return self.new_document(range(len(PLACES)))

    async def send(self, document: Sent, attempts: int, url: str | None = None) -> bool:
        frame = {"type": "EPCISDocument", "schemaVersion": "2.0", "creationDate": _time_of(0)}
        events = {"epcisBody": {"eventList": list(map(_event, document.numbers))}}
        body = json.dumps({"@context": [CONTEXT, {"v": "https://example.com/v/"}], **frame, **events})
        for _ in range(attempts):
            sent = time.time()
            if answer := await self.call("captures", "POST", "/capture", url, data=body):
                document.acknowledgements.append(Acknowledgement(sent, time.time(), answer[0]["stored"]))
                return True
        return False

    async def read(
        self, numbers: range, page_size: int, url: str | None = None, between_pages: Wait | None = None
    ) -> Read | None:
        """With no `url`, each page may come from another server."""
        start, events, watermark = time.time(), [], 0.0
        asked = {"GE_eventTime": _time_of(numbers.start), "LT_eventTime": _time_of(numbers.stop), "perPage": page_size}
        while answer := await self.call("pages", "GET", "/events", url, params=asked):
            body, reply = answer
            events += self._seen_in(body)
            watermark = watermark or seconds_of(reply.headers["EPCIS-Watermark"])
            if "next" not in reply.links:
                return Read(start, time.time(), numbers, watermark, events)
            asked["nextPageToken"] = reply.links["next"]["url"].query["nextPageToken"]  # type: ignore[union-attr]
            if between_pages:
                await between_pages()
        return None

    async def read_and_record(self, numbers: range, url: str | None = None, between_pages: Wait | None = None) -> None:
        if read := await self.read(numbers, _PAGE_SIZE, url, between_pages):
            self.history.reads.append(read)

    async def receive(self, request: web.BaseRequest) -> web.Response:
        try:
            self.history.delivered += self._seen_in(json.loads(await request.content.read()))
        except ConnectionError:  # its sender was killed
            return web.Response(status=400)
        return web.Response(status=204)

    async def _write_anywhere(self) -> None:
        """Some documents are given up after a failure, so that only recovery can finish them."""
        documents, random = self.history.documents, self._random
        while not self.stopping:
            shared = []
            if documents and random.random() < 0.3:
                shared = [each for each in documents[-1].numbers[-3:] if each // SPAN == len(documents) - 1]
            document = self.new_document(range(random.choice(_SIZES)), shared)
            senders = [self.send(document, random.choice((1, 20))) for _ in range(random.choice((1, 1, 2)))]
            await asyncio.gather(*senders)
            if random.random() < 0.2:
                await self.send(random.choice(documents[-20:]), 1)
            await self.rest(_WRITERS_PAUSE)

    async def _write_to(self, url: str) -> None:
        while not self.stopping:
            await self.send(self.at_every_place(), 1, url)
            await self.rest(_WRITERS_PAUSE)

    async def _keep_reading(self, back: int, pause: float, url: str | None = None) -> None:
        while not self.stopping:
            count = len(self.history.documents)
            numbers = range(max(count - back, 0) * SPAN, (count + 2) * SPAN)
            await self.read_and_record(numbers, url, partial(asyncio.sleep, pause / 10))
            await self.rest(pause)

    def _seen_in(self, document: Json) -> list[Seen]:
        found = []
        for event in document["epcisBody"]["queryResults"]["resultsBody"]["eventList"]:
            if not event["eventID"].startswith("urn:example:"):  # a device's
                continue
            number = int(event["eventID"].rpartition(":")[2])
            record_time = seconds_of(event.pop("recordTime"))
            seen = Seen(number, record_time, event == _event(number))
            found.append(self._known.setdefault(seen, seen))
        return found
