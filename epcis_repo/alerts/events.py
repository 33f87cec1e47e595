"""An alarm and its all-clear, as EPCIS events."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote
from uuid import UUID, uuid5

import msgspec

from epcis_repo.alerts.deciding import Change
from epcis_repo.alerts.model import SILENCE, Alarm, AlertRule
from epcis_repo.history.identity import identity, is_class
from epcis_repo.model.events.alarms import ALERTING
from epcis_repo.model.events.cbv import MEASUREMENT
from epcis_repo.model.identifiers.uris import as_uri
from epcis_repo.model.times import Millis, format_millis

MOST_EXPOSED = 50_000
_TOO_MANY = f"Only {MOST_EXPOSED:,} of the exposed goods are listed."


class Circumstances(NamedTuple):
    """What an event says beside the alarm itself."""

    exposed: Sequence[str] = ()
    warnings: Sequence[str] = ()


def events_for(change: Change, name: str, rule: AlertRule, circumstances: Circumstances) -> Iterator[bytes]:
    alarm = change.alarm
    if change.raises and alarm.raised is not None:
        head = _head(alarm.id, alarm.raised, "alarm")
        yield _event(head, change, name, rule, circumstances, {"exception": "ALARM_CONDITION"})
    if change.clears and alarm.cleared is not None:
        time = Millis(max(alarm.cleared, (alarm.raised or 0) + 1))  # so that it never sorts before its alarm
        head = _head(uuid5(UUID(alarm.id), "all-clear").urn, time, "all-clear")
        yield _event(head | {"alert:alarmID": alarm.id}, change, name, rule, circumstances, {})


def _head(event_id: str, time: Millis, state: str) -> dict[str, Any]:
    return {
        "@context": {"alert": f"{ALERTING}:"},
        "type": "ObjectEvent",
        "eventID": event_id,
        "eventTime": format_millis(time),
        "eventTimeZoneOffset": "+00:00",
        "action": "OBSERVE",
        "bizStep": ALERTING,
        "alert:state": state,
    }


def _event(
    head: dict[str, Any], change: Change, name: str, rule: AlertRule, about: Circumstances, condition: dict[str, str]
) -> bytes:
    alarm, exposed = change.alarm, list(map(as_uri, about.exposed[:MOST_EXPOSED]))
    classes = {each for each in exposed if is_class(identity(each))}
    metadata = {"bizRules": f"{ALERTING}:{quote(name, '')}", "startTime": format_millis(alarm.start)}
    if alarm.cleared is not None:
        metadata["endTime"] = format_millis(alarm.cleared)
    report = _report_of(change, rule) | condition
    event = head | {
        "epcList": list(dict.fromkeys(each for each in exposed if each not in classes)),
        "sensorElementList": [{"sensorMetadata": metadata, "sensorReport": [report]}],
        "alert:rule": name,
    }
    more = {
        "quantityList": [{"epcClass": each} for each in sorted(classes)],
        "readPoint": alarm.read_point and {"id": as_uri(alarm.read_point)},
        "alert:component": alarm.component,
        "alert:source": rule.source,
        "alert:warnings": [*about.warnings, *[_TOO_MANY] * (len(about.exposed) > MOST_EXPOSED)],
    }
    return msgspec.json.encode(event | {field: value for field, value in more.items() if value})


def _report_of(change: Change, rule: AlertRule) -> dict[str, object]:
    alarm, excursion = change.alarm, change.excursion
    report: dict[str, object] = {"type": MEASUREMENT.word(rule.kind)}
    if alarm.series == SILENCE:
        report = {"type": "Time", "value": _seconds_of(alarm), "uom": "SEC"}
    elif excursion and excursion.peak is not None:
        report["value"] = excursion.peak
        if excursion.first.uom:
            report["uom"] = excursion.first.uom
    device = alarm.device or rule.device_id
    if device:
        report["deviceID"] = as_uri(device)
    return report


def _seconds_of(alarm: Alarm) -> float:
    return ((alarm.cleared or alarm.raised or alarm.start) - alarm.start) / 1000
