"""Holds the excursions of a series against its alarms, and says what is to be raised and cleared. It does no I/O."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple
from uuid import NAMESPACE_URL, uuid5

from msgspec.structs import replace

from epcis_repo.alerts.model import SILENCE, Alarm
from epcis_repo.history.identity import identity
from epcis_repo.model.times import LAST_MOMENT, Millis
from epcis_repo.sensors.bounds.excursions import Excursion


class Change(NamedTuple):
    """An alarm as it is to be, and the events that must tell of that."""

    alarm: Alarm
    excursion: Excursion | None  # None if there is none, or none any more
    raises: bool = False
    clears: bool = False


class Series(NamedTuple):
    """One series under one rule."""

    watch: str
    name: str
    least_millis: int  # that an excursion must last

    def new_alarm(self, start: Millis, device: str = "", component: str = "") -> Alarm:
        key = "\n".join([self.watch, self.name, identity(device), component, str(start)])
        name = uuid5(NAMESPACE_URL, key).urn
        return Alarm(
            id=name, watch=self.watch, series=self.name, device=device, component=component, start=start, last=start
        )


EndOf = Callable[[Alarm], Millis | None]  # for an excursion that no reading has ended


def changes_for(
    series: Series, excursions: Sequence[Excursion], alarms: Sequence[Alarm], end_of: EndOf
) -> list[Change]:
    known, changes = {each.id: each for each in alarms}, []
    for excursion in one_for_each_sensor(excursions):
        same = [each for each in known.values() if is_the_same(each, excursion)]
        before = next((each for each in same if each.is_open), None)
        alarm = before or _new_alarm(series, excursion, same)
        if alarm is None:
            continue
        alarm = replace(alarm, last=excursion.last_time)
        if alarm.raised is None and not any(each.cleared for each in same):  # late readings may come before it
            alarm = replace(alarm, start=excursion.first.time)
        alarm = replace(alarm, cleared=excursion.recovered or end_of(alarm))
        raises = alarm.raised is None and (excursion.recovered or excursion.end) - alarm.start >= series.least_millis
        if raises:
            alarm = replace(alarm, raised=Millis(alarm.start + series.least_millis))
        clears = alarm.raised is not None and not alarm.is_open
        if raises or alarm.is_open != bool(before):
            known[alarm.id] = alarm
            changes.append(Change(alarm, excursion, raises, clears))
    return changes


def without_cause(
    alarms: Sequence[Alarm], excursions: Sequence[Excursion], span: tuple[Millis, Millis], end_of: EndOf
) -> list[Change]:
    """Clears those whose readings are withdrawn, or are within bounds that have changed."""
    changes = []
    for alarm in alarms:
        was_judged = alarm.is_open and span[0] <= alarm.last <= span[1]
        if was_judged and not any(is_the_same(alarm, each) for each in excursions):
            cleared = Millis(max(end_of(alarm) or alarm.last, alarm.raised or alarm.last))
            changes.append(Change(replace(alarm, cleared=cleared), None, clears=alarm.raised is not None))
    return changes


def change_for_silence(series: Series, open_alarm: Alarm | None, heard: Millis, now: Millis) -> Change | None:
    assert series.name == SILENCE
    if open_alarm and heard > open_alarm.start:
        return Change(replace(open_alarm, cleared=max(heard, open_alarm.raised or heard)), None, clears=True)
    if open_alarm is None and now - heard > series.least_millis:
        return Change(replace(series.new_alarm(heard), raised=Millis(heard + series.least_millis)), None, raises=True)
    return None


def is_the_same(alarm: Alarm, excursion: Excursion) -> bool:
    first = excursion.first
    if (identity(alarm.device), alarm.component) != (identity(first.device), first.component):
        return False
    if alarm.is_open:
        return alarm.start <= (excursion.recovered or LAST_MOMENT)
    # Not until its all-clear, since late readings can show other excursions before that.
    return alarm.start <= excursion.end and first.time <= alarm.last


def _new_alarm(series: Series, excursion: Excursion, ended: list[Alarm]) -> Alarm | None:
    """None if all of the excursion has been told."""
    first, start = excursion.first, excursion.first.time
    if ended:
        told_until = max(each.cleared or 0 for each in ended)
        later = [max(since, told_until + 1) for since, until in excursion.events.values() if until > told_until]
        if not later:
            return None
        start = Millis(min(later))
    return series.new_alarm(start, first.device, first.component)


def one_for_each_sensor(excursions: Sequence[Excursion]) -> list[Excursion]:
    """A reading with no device is judged for each item of a lot. Those that overlap are one excursion of the lot."""
    joined: list[Excursion] = []
    latest: dict[tuple[str, str], Excursion] = {}
    for each in sorted(excursions, key=lambda excursion: excursion.first.time):
        sensor = identity(each.first.device), each.first.component
        earlier = latest.get(sensor)
        if earlier and each.first.time <= (earlier.recovered or LAST_MOMENT):
            _join(earlier, each)
        else:
            latest[sensor] = copy(each)
            joined.append(latest[sensor])
    return joined


def _join(excursion: Excursion, other: Excursion) -> None:
    excursion.end, excursion.last_time = max(excursion.end, other.end), max(excursion.last_time, other.last_time)
    excursion.recovered = excursion.recovered and other.recovered and max(excursion.recovered, other.recovered)
    excursion.events = excursion.events | other.events
    if other.peak is not None:
        excursion.add_value(other.peak, other.beyond)
