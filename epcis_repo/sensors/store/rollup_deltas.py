"""What a stretch of captures adds to the roll-ups. Making one needs no database, and runs in a worker."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import bson

from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.readings import HOUR, Subject
from epcis_repo.sensors.store.extraction import observations, time_of
from epcis_repo.sensors.totals import Slot, Totals
from epcis_repo.store.connection import AWARE, Document

EVENTS_TYPE = "urn:epcis-repo:events"  # the type under which events themselves are counted
EVERYWHERE = Subject("", "")
COUNTED_FIELDS = ("eventType", "bizStep", "disposition", "bizLocation", "readPoint")
NEEDED = dict.fromkeys((*COUNTED_FIELDS, "extensions", "sensorElementList", "errorDeclaration"), 1)

SeriesKey = tuple[Subject, str]  # a subject's name is its link, if it has one


@dataclass
class SeriesSummary:
    """What is known of a series as a whole."""

    spelled: str
    first: int
    last: int
    early: int = 0  # how long before its event's time a reading can be
    late: int = 0
    count: int = 0
    uoms: set[str] = field(default_factory=set)

    def add(self, other: "SeriesSummary") -> "SeriesSummary":
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.early, self.late = max(self.early, other.early), max(self.late, other.late)
        self.count, self.uoms = self.count + other.count, self.uoms | other.uoms
        return self


@dataclass
class RollupDelta:
    hours: dict[tuple[SeriesKey, Slot], Totals] = field(default_factory=dict)
    summaries: dict[SeriesKey, SeriesSummary] = field(default_factory=dict)
    positions: list[Document] = field(default_factory=list)
    instants: set[bytes] = field(default_factory=set)  # the times of its events, to the second
    declared: set[bytes] = field(default_factory=set)  # the _ids of its error declarations

    def add(self, other: "RollupDelta") -> None:
        for key, totals in other.hours.items():
            self._add_totals(key, totals)
        for series, summary in other.summaries.items():
            self._add_summary(series, summary)
        self.instants |= other.instants
        self.declared |= other.declared

    def _add_totals(self, key: tuple[SeriesKey, Slot], totals: Totals) -> None:
        self.hours[key] = self.hours[key] + totals if key in self.hours else totals

    def _add_summary(self, key: SeriesKey, summary: SeriesSummary) -> None:
        self.summaries[key] = self.summaries[key].add(summary) if key in self.summaries else summary


def delta_of(batch: bytes) -> RollupDelta:
    """A declaration's readings are in it too. The hours that it touches are worked out again from the events."""
    digest, documents = RollupDelta(), bson.decode_all(batch, AWARE)
    groups: defaultdict[tuple[str, str, str, int, str, str], list[Any]] = defaultdict(list)
    for document, (readings, fixes) in zip(documents, list(map(observations, documents)), strict=True):
        place, happened = document.get("readPoint"), time_of(document)
        for time, kind, values, uom, component, device, _ in readings:
            entry, hour = (time, happened - time, values), time // HOUR
            if place or not device:
                groups["readPoint" if place else "", place or "", kind, hour, uom, component].append(entry)
            if device:
                groups["deviceID", device, kind, hour, uom, component].append(entry)
        if "errorDeclaration" in document:
            digest.declared.add(document["_id"])
        elif fixes and (points := [(fix.x, fix.y) for fix in fixes if not fix.space]):
            span = {"first": min(fixes).time, "last": max(fixes).time}
            digest.positions.append(
                {"_id": document["_id"], **span, "at": {"type": "MultiPoint", "coordinates": points}}
            )
    for (what, name, kind, hour, uom, component), entries in groups.items():
        series = (Subject(what, as_link(name)), kind)
        times, lags, lists = zip(*entries, strict=True)
        numbers = [value for values in lists if values and type(values[0]) is not str for value in values]
        totals = Totals.of(numbers, sum(map(len, lists)) - len(numbers))
        digest._add_totals((series, Slot(hour * HOUR, uom, component)), totals)
        digest._add_summary(
            series, SeriesSummary(name, min(times), max(times), max(*lags, 0), -min(*lags, 0), 0, {uom})
        )
    _count_events(digest, documents)
    return digest


def _count_events(digest: RollupDelta, documents: list[Document]) -> None:
    ids = list(map(itemgetter("_id"), documents))
    digest.instants = {each[:5] for each in ids}
    times = [int.from_bytes(each[:9]) // 1_000_000 for each in ids]
    for hour, count in Counter([time // HOUR for time in times]).items():
        digest.hours[(EVERYWHERE, EVENTS_TYPE), Slot(hour * HOUR, "", "")] = Totals(count)
    first, last = min(times, default=0), max(times, default=0)
    for name in COUNTED_FIELDS:
        for value, count in Counter([document.get(name) for document in documents]).items():
            if value:
                digest.summaries[Subject(name, value), EVENTS_TYPE] = SeriesSummary(value, first, last, count=count)
