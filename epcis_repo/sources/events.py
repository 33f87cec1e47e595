"""The events that a source's sightings and rows make. The same input always makes the same events."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from operator import attrgetter
from typing import Any

import msgspec

from epcis_repo.history.rules import READING
from epcis_repo.model.events.cbv import BIZ_STEP, DISPOSITION, MEASUREMENT
from epcis_repo.model.times import format_utc, is_offset
from epcis_repo.sources.model import Meaning, Source
from epcis_repo.sources.reads import Entry
from epcis_repo.sources.sightings import Sighting

LONGEST_PASS = 5  # times the source's togetherSeconds, so that a conveyor's tags do not all share one event
_MOST_TAGS = 10_000  # in one event


def events_of_sightings(sightings: Iterable[Sighting], together_seconds: float) -> list[bytes]:
    by_meaning = defaultdict[Meaning, list[Sighting]](list)
    for each in sorted(sightings, key=attrgetter("time", "epc")):
        by_meaning[each.meaning].append(each)
    passes = [each for some in by_meaning.values() for each in _passes(some, timedelta(seconds=together_seconds))]
    passes.sort(key=lambda together: together[0].time)
    return [_event(each[0].time, each[0].meaning, epcList=sorted({x.epc for x in each})) for each in passes]


def _passes(sightings: list[Sighting], gap: timedelta) -> Iterator[list[Sighting]]:
    together: list[Sighting] = []
    for each in sightings:
        if together and not _joins(each.time, together, gap):
            yield together
            together = []
        together.append(each)
    yield together


def _joins(time: datetime, together: list[Sighting], gap: timedelta) -> bool:
    is_near = time - together[-1].time <= gap and time - together[0].time <= LONGEST_PASS * gap
    return is_near and len(together) < _MOST_TAGS


def event_of_entry(entry: Entry, source: Source) -> bytes:
    meaning = source.meaning_at(entry.antenna)
    fields: dict[str, Any] = {"epcList": []}
    if entry.quantity is not None:
        fields["quantityList"] = [{"epcClass": entry.epc, "quantity": entry.quantity}]
    elif entry.epc:
        fields["epcList"] = [entry.epc]
    if entry.values:
        meaning = meaning.over(Meaning(biz_step=READING))
        fields["sensorElementList"] = [{"sensorReport": list(_reports_of(entry, source))}]
    return _event(entry.time, meaning, **fields)


def _reports_of(entry: Entry, source: Source) -> Iterator[dict[str, object]]:
    for measure, value in entry.values:
        report: dict[str, object] = {"type": MEASUREMENT.word(measure.type)}
        if isinstance(value, bool):
            report["booleanValue"] = value
        else:
            report |= {"value": value, "uom": measure.uom}
        report["deviceID"] = measure.device_id or entry.device or source.device_id
        yield _without_none(report)


def _event(time: datetime, meaning: Meaning, **fields: object) -> bytes:
    offset = time.isoformat()[-6:]
    event = {
        "type": "ObjectEvent",
        "eventTime": format_utc(time),
        "eventTimeZoneOffset": offset if is_offset(offset) else "+00:00",
        "action": "OBSERVE",
        "bizStep": meaning.biz_step and BIZ_STEP.word(meaning.biz_step),
        "disposition": meaning.disposition and DISPOSITION.word(meaning.disposition),
        "readPoint": meaning.read_point and {"id": meaning.read_point},
        "bizLocation": meaning.biz_location and {"id": meaning.biz_location},
    }
    return msgspec.json.encode(_without_none(event | fields))


def _without_none(members: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in members.items() if value is not None}
