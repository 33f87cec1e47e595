"""The routes for alerts."""

from collections import defaultdict
from collections.abc import Collection
from typing import NotRequired, TypedDict

from aiohttp import web
from msgspec.structs import replace

from epcis_repo.alerts.model import SILENCE, Alarm, AlertRule
from epcis_repo.alerts.raising import Alerts
from epcis_repo.alerts.store.rules import RuleRecord
from epcis_repo.model.access import Right
from epcis_repo.model.errors import ValidationError
from epcis_repo.model.identifiers.as_typed import identifiers_in
from epcis_repo.model.messages import quoted
from epcis_repo.model.replies import Time, without_empty
from epcis_repo.model.times import format_millis
from epcis_repo.sources.formats.identifiers import device_named
from epcis_repo.sources.store import SourceStore
from epcis_repo.tracing.search import GOODS
from epcis_repo.tracing.search_routes import meant_by
from epcis_repo.web.bodies import json_body
from epcis_repo.web.helpers import json_reply, segment, services
from epcis_repo.web.routing import Route


class OpenAlarm(TypedDict):
    """An alarm that has had no all-clear yet. Its event says more."""

    eventID: str
    cause: str
    since: Time
    raisedAt: Time
    deviceID: NotRequired[str]
    readPoint: NotRequired[str]
    component: NotRequired[str]


class AlertState(TypedDict):
    """A rule, with what is in alarm now. The warnings say what it could not judge."""

    name: str
    rule: AlertRule
    inAlarm: bool
    alarms: list[OpenAlarm]
    warnings: list[str]


class AlertsReply(TypedDict):
    """A tenant's rules."""

    alerts: list[AlertState]


def _alerts(request: web.Request) -> Alerts:
    return services(request).tenant.part(Alerts)


async def _states_of(request: web.Request, records: list[RuleRecord]) -> list[AlertState]:
    raised = defaultdict[str, list[OpenAlarm]](list)
    for alarm in sorted(await _alerts(request).alarms.open_of(records), key=lambda each: each.start):
        if alarm.raised is not None:
            raised[alarm.watch].append(_row_of(alarm))
    return [
        AlertState(
            name=each.name,
            rule=each.rule,
            inAlarm=bool(raised[each.watch]),
            alarms=raised[each.watch],
            warnings=list(each.warnings),
        )
        for each in records
    ]


def _row_of(alarm: Alarm) -> OpenAlarm:
    row: OpenAlarm = {
        "eventID": alarm.id,
        "cause": SILENCE if alarm.series == SILENCE else "excursion",
        "since": format_millis(alarm.start),
        "raisedAt": format_millis(alarm.raised or alarm.start),
        "deviceID": alarm.device,
        "readPoint": alarm.read_point,
        "component": alarm.component,
    }
    return without_empty(row, "deviceID", "readPoint", "component")


async def get_alerts(request: web.Request) -> web.Response:
    return json_reply(AlertsReply(alerts=await _states_of(request, await _alerts(request).rules.all())))


async def get_alert(request: web.Request) -> web.Response:
    [state] = await _states_of(request, [await _alerts(request).rules.named(segment(request, "alert"))])
    return json_reply(state)


async def put_alert(request: web.Request) -> web.Response:
    alerts, name, repository = _alerts(request), segment(request, "alert"), services(request).repository
    rule = await json_body(request, AlertRule)
    rule.check()
    if rule.source and not await SourceStore(repository.session).get(rule.source):
        raise ValidationError(f"There is no source {quoted(rule.source)}. Define it first.")
    rule = replace(
        rule,
        device_id=rule.device_id and (rule.device_id if ":" in rule.device_id else device_named(rule.device_id)),
        epc=await _identifier(request, "epc", rule.epc, GOODS),
        read_point=await _identifier(request, "readPoint", rule.read_point, ["readPoint"]),
    )
    before = await alerts.rules.get(name)
    is_a_new_watch = before is None or not before.rule.watches_the_same(rule)
    record = await alerts.rules.put(name, rule, await repository.watermark.current(), is_a_new_watch)
    if before and is_a_new_watch:
        await alerts.alarms.forget(before.watch)
    alerts.has_changed.set()
    [state] = await _states_of(request, [record])
    return json_reply(state, 200 if before else 201)


async def _identifier(request: web.Request, name: str, text: str | None, kinds: Collection[str]) -> str | None:
    """A rule for a name that nothing has would never raise an alarm."""
    if text is None:
        return None
    try:
        return identifiers_in(await meant_by(request, text, kinds))[0]
    except IndexError:
        raise ValidationError(f"{name}: {quoted(text)} is no identifier, and nothing here has that name.") from None
    except ValueError as error:
        raise ValidationError(f"{name}: {error}.") from None


async def delete_alert(request: web.Request) -> web.Response:
    alerts = _alerts(request)
    while True:
        record = await alerts.settled(await alerts.rules.named(segment(request, "alert")))
        if record and await alerts.rules.delete(record):
            await alerts.alarms.forget(record.watch)
            return web.Response(status=204)


_ALERT = "/alerts/{alert}"
ROUTES = [
    Route("GET", "/alerts", get_alerts, "The rules, and what is in alarm now", AlertsReply, right=Right.QUERY),
    Route("GET", _ALERT, get_alert, "A rule, and its open alarms", AlertState, right=Right.QUERY),
    Route("PUT", _ALERT, put_alert, "Defines a rule, or replaces it", AlertState, (200, 201), AlertRule),
    Route("DELETE", _ALERT, delete_alert, "Deletes a rule. Its open alarms get no all-clear", "", (204,)),
]
