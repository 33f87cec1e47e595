"""A grocer's traffic in EPCIS 2.0: Digital Links, quantities, pooled crates, trucks with loggers, and random event IDs.

It is unlike the other simulations on purpose, so that it shows what was tuned only to those.
"""

import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from hashlib import md5
from typing import Any
from uuid import UUID

from epcis_repo.formats.jsonld.contexts import CONTEXT
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.times import format_utc

Event = dict[str, Any]

EVENTS_A_DELIVERY = 8
START = datetime(2023, 3, 1, tzinfo=UTC)
APART = timedelta(minutes=10)
PACKER = "urn:epc:id:sgln:9527000.00001.0"
_FARMS, _SHOPS, _PRODUCTS, _CRATES, _TRUCKS = 30, 40, 25, 200, 20
_ITEMS = 6
_DELIVERIES_A_DOCUMENT = 100


class Delivery:
    """A crate of produce goes from a farm to a shop. The `is_late` ones have a new brand, and go to new shops."""

    def __init__(self, number: int, is_late: bool) -> None:
        self.number = number
        self.start = START + number * APART
        self.brand = 9527001 + is_late
        self.product = f"{self.brand}.0{number % _PRODUCTS:05}"
        self.farm = f"urn:epc:id:sgln:9527100.{number % _FARMS:05}.0"
        self.shop = f"urn:epc:id:sgln:952720{is_late:d}.{number % _SHOPS:05}.0"
        self.harvest = f"urn:epc:class:lgtin:9527100.000001.H{number}"
        self.lot = as_link(f"urn:epc:class:lgtin:{self.product}.P{number}")
        self.items = [as_link(f"urn:epc:id:sgtin:{self.product}.{self._random(n).hex[:12]}") for n in range(_ITEMS)]
        self.crate = f"urn:epc:id:grai:9527000.00001.{number % _CRATES}"
        self.truck = f"urn:epc:id:giai:9527000.T{number % _TRUCKS}"
        self.order = f"https://example.com/orders/{number}"
        self.latitude = 50 + number % 89 / 100

    def event_id(self, place: int) -> str:
        return self._random(100 + place).urn

    def events(self) -> Iterator[Event]:
        for place, event in enumerate(self._contents()):
            time = format_utc(self.start + place * timedelta(minutes=15))
            head = {"eventID": self.event_id(place), "eventTime": time, "eventTimeZoneOffset": "+01:00"}
            yield {"type": "ObjectEvent", **head, **event}

    def _contents(self) -> Iterator[Event]:
        harvest, crate = [{"epcClass": self.harvest, "quantity": 12.5, "uom": "KGM"}], [self.crate]
        packing = {"type": "AggregationEvent", "parentID": self.crate}
        papers = {
            "bizTransactionList": [{"type": "po", "bizTransaction": self.order}],
            "sourceList": [{"type": "owning_party", "source": PACKER}],
            "destinationList": [{"type": "owning_party", "destination": self.shop}],
        }
        made = {
            "inputQuantityList": harvest,
            "outputEPCList": self.items,
            "ilmd": {"cbvmda:lotNumber": f"P{self.number}"},
        }
        report = {"type": "Temperature", "value": 3 + self.number % 50 / 9, "uom": "CEL", "deviceID": self.truck}
        road = {"readPoint": {"id": f"geo:{self.latitude},4.3"}, "sensorElementList": [{"sensorReport": [report]}]}
        yield {"action": "ADD", "quantityList": harvest, **_at(self.farm, "commissioning")}
        yield {"type": "TransformationEvent", **made, **_at(PACKER, "commissioning")}
        yield {**packing, "action": "ADD", "childEPCs": self.items, **_at(PACKER, "packing")}
        yield {"action": "OBSERVE", "epcList": crate, "bizStep": "shipping", "readPoint": {"id": PACKER}, **papers}
        yield {"action": "OBSERVE", "epcList": crate, "bizStep": "transporting", **road}
        yield {"action": "OBSERVE", "epcList": crate, **_at(self.shop, "receiving"), **papers}
        yield {**packing, "action": "DELETE", "childEPCs": self.items, **_at(self.shop, "unpacking")}
        yield {"action": "OBSERVE", "epcList": self.items[:1], **_at(self.shop, "retail_selling")}

    def _random(self, place: int) -> UUID:
        return UUID(bytes=md5(f"{self.number} {place}".encode(), usedforsecurity=False).digest(), version=4)


def _at(place: str, step: str) -> Event:
    return {"bizStep": step, "readPoint": {"id": place}, "bizLocation": {"id": place}}


def deliveries(count: int) -> list[Delivery]:
    return [Delivery(number, is_late=2 * number >= count) for number in range(count)]


def document(some: list[Delivery]) -> bytes:
    head = {"@context": CONTEXT, "type": "EPCISDocument", "schemaVersion": "2.0", "creationDate": format_utc(START)}
    return json.dumps(head | {"epcisBody": {"eventList": [event for each in some for event in each.events()]}}).encode()


def documents(some: list[Delivery]) -> Iterator[bytes]:
    for start in range(0, len(some), _DELIVERIES_A_DOCUMENT):
        yield document(some[start : start + _DELIVERIES_A_DOCUMENT])
