"""The devices of a fault run: two readers, a logger that an alert watches, and a listener to all their events."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any

from epcis_repo.model.events.alarms import ALERTING
from epcis_repo.simulator.readers import COMPANY, PRODUCT, WRITERS, TagRead, sgtin_96
from simulations.broker import Broker, Device
from simulations.faults.clients import PLACES, Clients

READS, EVENTS = "faults/reads", "faults/events"
_START = datetime(2023, 1, 1, tzinfo=UTC)  # before the events that the run's readers ask for
_FRIDGE = "urn:epc:id:giai:9520001.FRIDGE"
_TAGS = 4  # that are new in each body
_PAUSE = 0.5  # seconds


class Devices:
    """Each body of a reader has new tags, and the tags of the body before once more."""

    def __init__(self, clients: Clients, broker: Broker, device: Device) -> None:
        self._clients = clients
        self._broker = broker
        self._device = device
        self._serials: set[int] = set()  # that were sent
        self._excursions = 0

    @property
    def loops(self) -> list[Callable[[], Coroutine[Any, Any, None]]]:
        return [self._post_reads, self._publish_reads, self._log_temperatures]

    async def set_up(self) -> None:
        reader = {"format": "zebra", "bizStep": "arriving"}
        logger = {"format": "table", "readPoint": PLACES[2], "deviceID": _FRIDGE, "columns": {"time": "t"}}
        query = {"name": "devices", "query": {"EQ_bizStep": ["arriving", ALERTING]}}
        for method, path, body in (
            ("PUT", "/sources/posting", reader | {"readPoint": PLACES[0]}),
            ("PUT", "/sources/publishing", reader | {"readPoint": PLACES[1], "mqtt": self._broker.address_of(READS)}),
            ("PUT", "/sources/logger", logger | {"readings": [{"type": "Temperature", "uom": "CEL", "column": "c"}]}),
            ("PUT", "/alerts/fridge", {"type": "Temperature", "max": 8, "deviceID": _FRIDGE}),
            ("POST", "/queries", query),
            ("POST", "/queries/devices/subscriptions", {"dest": self._broker.address_of(EVENTS), "stream": True}),
        ):
            await self._until_acknowledged("definitions", method, path, json=body)

    async def restart_broker(self) -> bool:
        await asyncio.to_thread(self._broker.stop)
        await asyncio.sleep(1)
        await asyncio.to_thread(self._broker.start)
        return True

    async def violations(self, patience: float) -> list[str]:
        deadline = time.monotonic() + patience
        while (found := list(self._violations())) and time.monotonic() < deadline:
            await asyncio.sleep(0.5)
        self._clients.history.attempts.update({"tags": len(self._serials), "excursions": self._excursions})
        return found

    def _violations(self) -> Iterator[str]:
        """A delivery may come twice, so events are told apart by their IDs."""
        documents = [json.loads(each.payload)["epcisBody"]["queryResults"] for each in self._device.messages]
        events = {x["eventID"]: x for each in documents for x in each["resultsBody"]["eventList"]}.values()
        seen = Counter(epc for each in events if each["bizStep"] == "arriving" for epc in each["epcList"])
        sent = Counter(f"urn:epc:id:sgtin:{COMPANY}.{PRODUCT:06}.{serial}" for serial in self._serials)
        if seen != sent:
            yield f"sources: {(sent - seen).total()} tags are lost, and {(seen - sent).total()} are stored twice"
        states = Counter(each["alert:state"] for each in events if each["bizStep"] == ALERTING)
        if states != Counter({"alarm": self._excursions, "all-clear": self._excursions}):
            yield f"alerts: {self._excursions} excursions have given {dict(states)}"

    def _bodies(self, first_serial: int) -> Iterator[str]:
        for number in count():
            serials = range(first_serial + max(number - 1, 0) * _TAGS, first_serial + (number + 1) * _TAGS)
            self._serials.update(serials)
            moment = _START + timedelta(seconds=30 * number)
            yield WRITERS["zebra"]([TagRead(moment, sgtin_96(each), 1, -50) for each in serials])

    async def _post_reads(self) -> None:
        """Each body goes to two servers at once."""
        bodies = self._bodies(10**9)
        while not self._clients.stopping:
            body = next(bodies)
            await asyncio.gather(*(self._send("posting", body) for _ in range(2)))
            await self._clients.rest(_PAUSE)

    async def _publish_reads(self) -> None:
        bodies = self._bodies(2 * 10**9)
        while not self._clients.stopping:
            body = next(bodies)
            while True:
                with suppress(RuntimeError):  # the broker is away
                    await asyncio.to_thread(self._device.publish, READS, body)
                    break
                await asyncio.sleep(_PAUSE)
            await self._clients.rest(_PAUSE)

    async def _log_temperatures(self) -> None:
        while not self._clients.stopping:
            for minute, celsius in enumerate((12, 13, 4), 3 * self._excursions):
                await self._send("logger", f"t,c\n{(_START + timedelta(minutes=minute)).isoformat()},{celsius}")
                await self._clients.rest(_PAUSE)
            self._excursions += 1

    async def _send(self, source: str, body: str) -> None:
        await self._until_acknowledged("bodies of devices", "POST", f"/sources/{source}/reads", data=body)

    async def _until_acknowledged(self, kind: str, method: str, path: str, **options: Any) -> None:
        while not await self._clients.call(kind, method, path, **options):
            if self._clients.history.surprises:
                return
