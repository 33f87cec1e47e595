"""What has to change in roll-ups that an earlier release built.

Release 0.1.0 filed the summary of a period under its event's time, dropped summaries under any preprocessing rule, and
took some lists of readings for positions. Neither it nor 0.2.0 kept alerts, and both knew fewer forms of a position.
"""

import re
from collections.abc import Collection

import bson

from epcis_repo.model.events.extension_values import names_a_position
from epcis_repo.model.readings import HOUR
from epcis_repo.model.sensors.device_alarms import ALERTS_TYPE
from epcis_repo.model.times import Millis, milliseconds
from epcis_repo.sensors.store.extraction import time_of
from epcis_repo.sensors.store.rollup_deltas import EVENTS_TYPE, RollupDelta, delta_of
from epcis_repo.store.connection import AWARE, Document
from epcis_repo.store.events.sensor_elements import sensor_parts

_PATHS = (
    *(f"sensorElementList.sensorMetadata.{name}" for name in ("startTime", "endTime")),
    *(f"sensorElementList.sensorReport.{name}" for name in ("minValue", "maxValue", "meanValue", "exception")),
    *(f"sensorElementList.{part}extensions" for part in ("", "sensorMetadata.", "sensorReport.")),
)
_ONCE_A_POSITION = "(?i)#[^#]*(?:gps|gnss|geo|position|location|coord)[^#]*$"
_MAY_BE_A_POSITION = "(?i)(?:gps|gnss|geo|position|location|coord|lat|lon|lng)[^#]*$"
_NAMES = (
    *(f"{path}.fieldName" for path in ("extensions", "extensions.inner")),
    *(f"sensorElementList.sensorReport.{name}" for name in ("type", "component")),
)
CONCERNED: Document = {
    "$or": [
        *({path: {"$exists": True}} for path in _PATHS),
        *({path: {"$regex": _MAY_BE_A_POSITION}} for path in _NAMES),
    ]
}


def corrections_in(batch: bytes, ruled: Collection[str]) -> RollupDelta:
    """It adds nothing. It widens the series, names the hours that may be wrong, and has the positions."""
    corrections = RollupDelta()
    for document in bson.decode_iter(batch, AWARE):
        delta = delta_of(bson.encode(document))
        delta.summaries = {key: each for key, each in delta.summaries.items() if key[1] != EVENTS_TYPE}
        reported = [part["time"] for part in sensor_parts(document) if "time" in part]
        hours = {Millis(time // HOUR * HOUR) for time in (time_of(document), *map(milliseconds, reported))}
        has_period = any("startTime" in part or "endTime" in part for part in sensor_parts(document))
        for (key, slot), totals in delta.hours.items():
            is_moved = has_period and (totals.samples or totals.texts)
            if key[1] == ALERTS_TYPE:
                delta.stale.add((key, slot.start))
            elif key[1] != EVENTS_TYPE and (is_moved or _is_misread(key[1]) or key[1] in ruled):
                delta.stale |= {(key, hour) for hour in (slot.start, *hours)}
        corrections.add(RollupDelta(summaries=delta.summaries, stale=delta.stale))
        corrections.positions += delta.positions
    return corrections


def _is_misread(kind: str) -> bool:
    return bool(re.search(_ONCE_A_POSITION, kind)) and not names_a_position(kind.rpartition("#")[2])
