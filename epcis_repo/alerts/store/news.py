"""What a window of captures says of the sensors, in brief. Working it out needs no database, and runs in a worker."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import bson

from epcis_repo.history.identity import identity, is_goods
from epcis_repo.model.events.alarms import ALERTING
from epcis_repo.model.readings import HOUR
from epcis_repo.model.sensors.device_alarms import ALERTS_TYPE, Alert
from epcis_repo.model.times import LAST_MOMENT, Millis
from epcis_repo.sensors.store.extraction import RawReadings, observations, time_of
from epcis_repo.store.connection import AWARE, Document

_NAMING = ("epcList", "childEPCs", "quantityList", "childQuantityList")
FIELDS: Document = {
    **dict.fromkeys(("recordTime", "bizStep", "readPoint", "parentID", "errorDeclaration"), 1),
    **dict.fromkeys(("extensions", "sensorElementList"), 1),
    **{name: {"$slice": 1} for name in _NAMING},
}


class Sensor(NamedTuple):
    """Where some readings of one hour come from."""

    type: str
    read_point: str
    device: str
    component: str
    uom: str
    goods: str  # the first that their events name
    hour: int


@dataclass
class Heard:
    """What one sensor has said in one hour."""

    first: Millis
    last: Millis
    recorded: datetime
    lowest: float | None = None
    highest: float | None = None
    needs_judging: bool = False  # whatever its numbers are: it is an alarm, or a withdrawal

    def add(self, other: "Heard") -> None:
        numbers = [each for each in (self.lowest, self.highest, other.lowest, other.highest) if each is not None]
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.lowest, self.highest = min(numbers, default=None), max(numbers, default=None)
        self.recorded = max(self.recorded, other.recorded)
        self.needs_judging |= other.needs_judging


@dataclass
class News:
    """Of the sensor types that the rules watch."""

    heard: dict[Sensor, Heard] = field(default_factory=dict)
    devices: dict[str, datetime] = field(default_factory=dict)  # the latest record time of each, by its identity
    earliest_move: Millis = LAST_MOMENT  # the time of the earliest event that names goods
    has_declarations: bool = False

    def add(self, other: "News") -> None:
        for sensor, heard in other.heard.items():
            self.note(sensor, heard)
        for device, time in other.devices.items():
            self.devices[device] = max(time, self.devices.get(device, time))
        self.earliest_move = min(self.earliest_move, other.earliest_move)
        self.has_declarations |= other.has_declarations

    def note(self, sensor: Sensor, heard: Heard) -> None:
        if self.heard.setdefault(sensor, heard) is not heard:
            self.heard[sensor].add(heard)


def news_in(batch: bytes, types: Collection[str]) -> News:
    news, devices = News(), dict[str, datetime]()
    for document in bson.decode_iter(batch, AWARE):
        if document.get("bizStep") == ALERTING:
            continue
        goods, is_declaration = _first_named(document), "errorDeclaration" in document
        news.has_declarations |= is_declaration
        if goods:
            news.earliest_move = min(news.earliest_move, time_of(document))
        if "extensions" in document or "sensorElementList" in document:
            for readings in observations(document)[0]:
                device, recorded = readings[5], document["recordTime"]
                devices[device] = max(recorded, devices.get(device, recorded))
                _note(news, readings, document, goods, types)
    news.devices = {identity(device): time for device, time in devices.items() if device}
    return news


def _note(news: News, readings: RawReadings, document: Document, goods: str, types: Collection[str]) -> None:
    time, kind, values, uom, component, device, extremes, end = readings
    kinds = [kind] if kind in types else []
    if kind == ALERTS_TYPE:
        alert, values = Alert.from_label(component), []
        kinds, component = [each for each in types if alert.concerns(each, None)], alert.component
    numbers = [each for each in (*values, *extremes) if not isinstance(each, str)]
    if goods and not is_goods(identity(goods), identity(device)):
        goods = ""
    for each in kinds:
        sensor = Sensor(each, document.get("readPoint", ""), device, component, uom, goods, time // HOUR)
        needs_judging = not numbers or "errorDeclaration" in document
        lowest, highest = min(numbers, default=None), max(numbers, default=None)
        news.note(sensor, Heard(time, end or time, document["recordTime"], lowest, highest, needs_judging))


def _first_named(document: Document) -> str:
    for name in _NAMING:
        for each in document.get(name) or ():
            return str(each["epcClass"] if isinstance(each, dict) else each)
    return str(document.get("parentID", ""))
