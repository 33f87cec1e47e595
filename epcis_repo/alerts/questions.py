"""Which series a rule must judge after some news, and for which times. Most readings need no judging."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from epcis_repo.alerts.model import SILENCE, Alarm, AlertRule
from epcis_repo.alerts.store.news import Heard, News, Sensor
from epcis_repo.history.identity import identity
from epcis_repo.history.replay.stated import merged_spans
from epcis_repo.model.readings import HOUR, Subject
from epcis_repo.model.sensors.units import base_of, convert
from epcis_repo.model.times import LAST_MOMENT, Millis
from epcis_repo.sensors.bounds.extremes import Span

_NEAR = 2 * HOUR  # judging reads an hour on each side anyway
Said = list[tuple[Sensor, Heard]]


class Question(NamedTuple):
    """One series in one time."""

    subject: Subject
    span: Span


def series_name(subject: Subject) -> str:
    return f"{subject.kind} {identity(subject.name)}"


class NewsBySubject:
    """So that a thousand rules do not each go through all the news."""

    def __init__(self, news: News) -> None:
        self._said = defaultdict[tuple[str, str], Said](list)
        for sensor, heard in news.heard.items():
            subjects = Subject("deviceID", sensor.device), Subject("readPoint", sensor.read_point)
            for series in ("", *(series_name(each) for each in subjects if each.name)):
                self._said[sensor.type, series].append((sensor, heard))

    def for_rule(self, rule: AlertRule) -> Said:
        """Any sensor may be near some goods."""
        series = series_name(rule.subject) if rule.subject and not rule.epc else ""
        said = self._said.get((rule.kind, series), [])
        return [each for each in said if not rule.component or each[0].component in (rule.component, "")]


def questions_for(rule: AlertRule, said: Said, open_alarms: Sequence[Alarm], is_preprocessed: bool) -> list[Question]:
    """Preprocessing can move a reading across a bound, so then all are judged."""
    open_by_series = defaultdict[str, list[Alarm]](list)
    for alarm in open_alarms:
        open_by_series[alarm.series].append(alarm)
    subjects, spans = dict[str, Subject](), defaultdict[str, list[Span]](list)
    for sensor, heard in said:
        subject = rule.subject or _own_subject(sensor)
        if subject is None:
            continue
        series = series_name(subject)
        alarms = [each for each in open_by_series[series] if rule.epc or is_of(each, sensor)]
        if is_preprocessed or _may_change(rule, sensor, heard, alarms):
            subjects[series] = subject
            spans[series].append(_span_to_judge(heard, alarms))
    return [Question(subjects[series], span) for series in subjects for span in merged_spans(spans[series], _NEAR)]


def questions_after_a_withdrawal(rule: AlertRule, open_alarms: Sequence[Alarm]) -> Iterator[Question]:
    """A declaration need not repeat the readings that it withdraws."""
    for alarm in open_alarms:
        if alarm.series != SILENCE:
            kind, _, name = alarm.series.partition(" ")
            yield Question(rule.subject or Subject(kind, name), (alarm.start, LAST_MOMENT))


def is_of(alarm: Alarm, sensor: Sensor) -> bool:
    return identity(alarm.device) == identity(sensor.device) and alarm.component == sensor.component


def _span_to_judge(heard: Heard, alarms: list[Alarm]) -> Span:
    """A good reading that comes late can part an open excursion, so what lies on both its sides is judged."""
    reached = [each.last for each in alarms if each.start <= heard.last]
    if not reached:
        return Millis(heard.first - 1), heard.last
    return Millis(min(heard.first - 1, *reached)), LAST_MOMENT


def _own_subject(sensor: Sensor) -> Subject | None:
    """A reading is in up to three series, and must raise one alarm."""
    names = {"deviceID": sensor.device, "readPoint": sensor.read_point, "epc": sensor.goods}
    return next((Subject(kind, name) for kind, name in names.items() if name), None)


def _may_change(rule: AlertRule, sensor: Sensor, heard: Heard, alarms: list[Alarm]) -> bool:
    if not alarms:
        return may_be_outside(rule, sensor, heard)
    goes_on = all(each.raised is not None and each.start <= heard.first for each in alarms)
    return bool(rule.epc) or not (goes_on and _is_all_outside(rule, sensor, heard))


def may_be_outside(rule: AlertRule, sensor: Sensor, heard: Heard) -> bool:
    extremes, (least, most) = _extremes(rule, sensor, heard), rule.bounds
    return extremes is None or extremes[0] < least or extremes[1] > most


def _is_all_outside(rule: AlertRule, sensor: Sensor, heard: Heard) -> bool:
    extremes, (least, most) = _extremes(rule, sensor, heard), rule.bounds
    return extremes is not None and (extremes[1] < least or extremes[0] > most)


def _extremes(rule: AlertRule, sensor: Sensor, heard: Heard) -> tuple[float, float] | None:
    """In the unit of the bounds. None if only judging can tell."""
    unit = rule.uom or base_of(sensor.uom)
    own = sensor.uom or unit
    if heard.needs_judging or heard.lowest is None or heard.highest is None or base_of(own) != base_of(unit):
        return None
    return convert(heard.lowest, own, unit), convert(heard.highest, own, unit)
