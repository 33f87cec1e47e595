"""What a window of captures adds to the roll-ups. Making one needs no database, and runs in a worker."""

from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import bson

from epcis_repo.model.events.withdrawals import own_event_id
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.limits import MAX_NAME_LENGTH
from epcis_repo.model.readings import DAY, HOUR, Subject
from epcis_repo.model.times import Millis, to_millis
from epcis_repo.sensors.rollups.totals import Slot, Totals
from epcis_repo.sensors.store.extraction import observations, time_of
from epcis_repo.store.connection import AWARE, Document
from epcis_repo.store.events.ids import TIME_BYTES, time_of_id
from epcis_repo.store.views.set_aside import name_of

EVENTS_TYPE = "urn:epcis-repo:events"  # the type under which events themselves are counted
EVERYWHERE = Subject("", "")
COUNTED_FIELDS = ("eventType", "bizStep", "disposition", "bizLocation", "readPoint")
_ALSO_READ = ("recordTime", "eventTimeText", "eventID", "extensions", "sensorElementList", "errorDeclaration")
NEEDED = dict.fromkeys((*COUNTED_FIELDS, *_ALSO_READ), 1)
_MOST_POSITIONS = 200_000  # of one event

SeriesKey = tuple[Subject, str]  # a subject's name is its link, if it has one


def is_series(key: SeriesKey) -> bool:
    """Not a count of events, and not the readings that have neither a read point nor a device."""
    return bool(key[0].kind) and key[1] != EVENTS_TYPE


class _TooLargeError(Exception):
    """An event would make a stored document too large."""


@dataclass
class SeriesSummary:
    """What is known of a series as a whole."""

    as_written: str
    first: Millis
    last: Millis
    early: int = 0  # how long before its event's time a reading can be
    late: int = 0
    count: int = 0
    uoms: set[str] = field(default_factory=set)
    has_summaries: bool = False  # whether a report gave a minimum, a maximum or a mean, or stood for a period

    def add(self, other: "SeriesSummary") -> "SeriesSummary":
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.early, self.late = max(self.early, other.early), max(self.late, other.late)
        self.count, self.uoms = self.count + other.count, self.uoms | other.uoms
        self.has_summaries |= other.has_summaries
        return self

    def overlaps(self, span: tuple[Millis, Millis]) -> bool:
        return self.first <= span[1] and span[0] <= self.last


@dataclass
class RollupDelta:
    """What some events add to the roll-ups."""

    hours: dict[tuple[SeriesKey, Slot], Totals] = field(default_factory=dict)
    summaries: dict[SeriesKey, SeriesSummary] = field(default_factory=dict)
    positions: list[Document] = field(default_factory=list)
    instants: set[bytes] = field(default_factory=set)  # the times of its events, to the second
    event_ids: set[str] = field(default_factory=set)  # the own IDs of its declarations and its events with readings
    set_aside: dict[str, str] = field(default_factory=dict)  # the events whose readings are left out, and why
    stale: set[tuple[SeriesKey, Millis]] = field(default_factory=set)  # hours that are to be worked out afresh
    is_usable: bool = True  # an event that cannot be used is set aside by itself

    def add(self, other: "RollupDelta") -> None:
        for key, totals in other.hours.items():
            self._add_totals(key, totals)
        for series, summary in other.summaries.items():
            self._add_summary(series, summary)
        self.instants |= other.instants
        self.event_ids |= other.event_ids
        self.set_aside |= other.set_aside
        self.stale |= other.stale

    def _add_totals(self, key: tuple[SeriesKey, Slot], totals: Totals) -> None:
        self.hours[key] = self.hours[key] + totals if key in self.hours else totals

    def _add_summary(self, key: SeriesKey, summary: SeriesSummary) -> None:
        self.summaries[key] = self.summaries[key].add(summary) if key in self.summaries else summary


def delta_of(batch: bytes) -> RollupDelta:
    """A declaration's readings are in it too. The hours that it touches are worked out again from the events."""
    documents = bson.decode_all(batch, AWARE)
    with suppress(Exception):  # the cause is found again below, with its event
        return _delta_of(documents)
    delta = RollupDelta()
    for document in documents:
        try:
            own = _delta_of([document])
            delta.add(own)
            delta.positions += own.positions
        except Exception as error:
            delta.add(_delta_of([{"_id": document["_id"]}]))  # it is still counted
            name = name_of(document.get("eventTimeText", "no time"), document["_id"][TIME_BYTES:])
            delta.set_aside[name] = str(error) if isinstance(error, _TooLargeError) else repr(error)
    return delta


def _delta_of(documents: list[Document]) -> RollupDelta:
    delta = RollupDelta()
    groups: defaultdict[tuple[str, str, str, int, str, str], list[Any]] = defaultdict(list)
    for document, (readings, fixes) in zip(documents, list(map(observations, documents)), strict=True):
        place, happened = document.get("readPoint"), time_of(document)
        if readings or "errorDeclaration" in document:
            event_id = own_event_id(document.get("eventID"))
            if event_id:
                delta.event_ids.add(event_id)
        for time, kind, values, uom, component, device, extremes, end in readings:
            entry = time, end or time, happened - time, (end or time) - happened, values, bool(extremes or end)
            hour = time // HOUR
            if place or not device:
                groups["readPoint" if place else "", place or "", kind, hour, uom, component].append(entry)
            if device:
                groups["deviceID", device, kind, hour, uom, component].append(entry)
        if (
            "errorDeclaration" not in document
            and fixes
            and (points := [(fix.x, fix.y) for fix in fixes if not fix.space])
        ):
            if len(points) > _MOST_POSITIONS:
                raise _TooLargeError(f"it has {len(points):,} positions, and the limit is {_MOST_POSITIONS:,}")
            span = {"first": min(fixes).time, "last": max(fixes).time, "recordTime": document["recordTime"]}
            if span["last"] - span["first"] <= DAY:
                span["day"] = span["last"] // DAY
            delta.positions.append(
                {"_id": document["_id"], **span, "at": {"type": "MultiPoint", "coordinates": points}}
            )
    for (what, name, kind, hour, uom, component), entries in groups.items():
        _check_length(name, kind, uom, component)
        series = (Subject(what, as_link(name)), kind)
        times, ends, early, late, lists, are_summaries = zip(*entries, strict=True)
        numbers = [value for values in lists if values and type(values[0]) is not str for value in values]
        totals = Totals.of(numbers, sum(map(len, lists)) - len(numbers))
        delta._add_totals((series, Slot(Millis(hour * HOUR), uom, component)), totals)
        reach = min(times), max(ends), max(*early, 0), max(*late, 0)
        delta._add_summary(series, SeriesSummary(name, *reach, 0, {uom}, any(are_summaries)))
    _count_events(delta, documents)
    return delta


def _count_events(delta: RollupDelta, documents: list[Document]) -> None:
    ids = list(map(itemgetter("_id"), documents))
    delta.instants = {each[:5] for each in ids}
    times = [to_millis(time_of_id(each)) for each in ids]
    for hour, count in Counter([time // HOUR for time in times]).items():
        delta.hours[(EVERYWHERE, EVENTS_TYPE), Slot(Millis(hour * HOUR), "", "")] = Totals(count)
    first, last = min(times, default=Millis(0)), max(times, default=Millis(0))
    for name in COUNTED_FIELDS:
        for value, count in Counter([document.get(name) for document in documents]).items():
            if value:
                _check_length(value)
                delta.summaries[Subject(name, value), EVENTS_TYPE] = SeriesSummary(value, first, last, count=count)


def _check_length(*names: str) -> None:
    """A longer one would not fit in an index, or would make a roll-up too large to store."""
    if (longest := max(map(len, names))) > 2 * MAX_NAME_LENGTH:  # a name's link can be longer than the name
        raise _TooLargeError(f"it has a name or a unit of {longest:,} characters")
