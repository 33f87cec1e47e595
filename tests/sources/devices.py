"""Bodies as devices send them, and sources to send them to."""

import json
from itertools import count
from urllib.parse import quote

import msgspec

from epcis_repo.simulator.readers import sgtin_96
from epcis_repo.sources.batches import Body, read_bodies
from epcis_repo.sources.checking import check_source
from epcis_repo.sources.events import events_of_sightings
from epcis_repo.sources.model import Source
from tests.support.documents import START, as_bytes, at, place

FRIDGE = "urn:epc:id:giai:9520001.FRIDGE"
DOCK = {"format": "impinj", "readPoint": place(1), "bizStep": "receiving"}
LOGGER = {
    "format": "table",
    "deviceID": FRIDGE,
    "timeZone": "Europe/Berlin",
    "columns": {"time": "Time"},
    "readings": [{"type": "Temperature", "uom": "CEL", "column": "Temp (°C)"}],
}
_numbers = count()


def impinj(serial, seconds=0, antenna=1, **more):
    tag = {"epcHex": sgtin_96(serial), "antennaPort": antenna, **more}
    return {"timestamp": at(seconds), "eventType": "tagInventory", "tagInventoryEvent": tag}


def body_of(body):
    return as_bytes(body) if isinstance(body, str | bytes) else json.dumps(body).encode()


def batch_of(body, settings):
    source = msgspec.convert({name: value for name, value in settings.items() if value is not None}, Source)
    check_source(source)
    batch = read_bodies([Body(body_of(body), START)], "test", source)
    if batch.refused:
        raise batch.refused[0]
    return batch


def events_of(body, settings):
    batch = batch_of(body, settings)
    events = events_of_sightings(batch.sightings, settings.get("togetherSeconds", 2)) + batch.events
    return list(map(json.loads, events))


class Device:
    """A new source on a server."""

    def __init__(self, api, settings=DOCK, name=None, **more):
        self.api, self.name = api, name or f"device{next(_numbers)}"
        self.path = f"/sources/{quote(self.name, '')}"
        reply = api.call("PUT", self.path, json=settings | more)
        assert reply.status_code in (200, 201), reply.text
        self.defined = reply.json()

    def post(self, body, api=None, **parameters):
        return (api or self.api).call("POST", f"{self.path}/reads", data=body_of(body), params=parameters)

    def send(self, body, api=None, **parameters):
        reply = self.post(body, api, **parameters)
        assert reply.status_code == 200, reply.text
        return reply.json()

    @property
    def state(self):
        return self.api.call("GET", self.path).json()


def passes(api):
    """The serial numbers of each event."""
    return [sorted(int(each.rpartition(".")[2]) for each in event["epcList"]) for event in api.events()]
