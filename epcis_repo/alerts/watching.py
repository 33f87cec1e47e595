"""The derived view that takes the rules through new captures."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from epcis_repo.alerts.judging import judge_for
from epcis_repo.alerts.model import Alarm
from epcis_repo.alerts.questions import (
    NewsBySubject,
    Question,
    Said,
    may_be_outside,
    questions_after_a_withdrawal,
    questions_for,
)
from epcis_repo.alerts.raising import Alerts
from epcis_repo.alerts.store.news import FIELDS, News, news_in
from epcis_repo.alerts.store.rules import RuleRecord
from epcis_repo.history.identity import identity
from epcis_repo.jobs import note_failure
from epcis_repo.model.errors import EpcisError, UnavailableError
from epcis_repo.sensors.store.readings import ReadingStore
from epcis_repo.sensors.store.rollups import Rollups
from epcis_repo.services.tenants import Tenant
from epcis_repo.services.views.runner import ViewRunner
from epcis_repo.store.views.bookmark import Bookmark, ViewProgress
from epcis_repo.store.views.windows import CapturePosition

# Judging goods can take long, and must not hold up the other rules.
OF_SENSORS, OF_GOODS = "alerts", "alertsOnGoods"
_WINDOW_EVENTS = 20_000
_INLINE_BYTES = 64 * 1024


def view_of(record: RuleRecord) -> str | None:
    if record.rule.source:
        return None
    return OF_GOODS if record.rule.epc else OF_SENSORS


def bookmark_of(tenant: Tenant, view: str) -> Bookmark[ViewProgress]:
    return Bookmark(tenant.repository.session, view, ViewProgress())


class _Judged(NamedTuple):
    is_usable: bool = True
    set_aside: Mapping[str, str] = {}


class Watcher(ViewRunner[ViewProgress, _Judged]):
    """Judging a window again changes nothing."""

    splits_commits = False

    def __init__(self, tenant: Tenant, view: str) -> None:
        super().__init__(tenant.repository.session, bookmark_of(tenant, view), _WINDOW_EVENTS)
        self._tenant = tenant
        self._alerts = tenant.part(Alerts)

    async def window_from(self, start: CapturePosition, watermark: datetime) -> CapturePosition:
        """What was captured before the oldest rule is passed over in one step."""
        oldest = min([watermark, *(each.since for each in await self._records())])
        if start.since < oldest:
            return CapturePosition(oldest)
        return await super().window_from(start, watermark)

    async def work_out(self, progress: ViewProgress, aim: CapturePosition) -> _Judged:
        records = [each for each in await self._records() if each.since < aim.since]
        if records:
            since = max(progress.since, min(each.since for each in records))
            await self._judge(records, await self._news(since, aim.since, {each.rule.kind for each in records}))
        return _Judged()

    async def write(self, progress: ViewProgress, change: _Judged) -> None:
        """Each alarm has been told by now."""

    async def _records(self) -> list[RuleRecord]:
        return [each for each in await self._alerts.rules.all() if view_of(each) == self.bookmark.name]

    async def _news(self, since: datetime, until: datetime, types: set[str]) -> News:
        news = News()
        async for batch in ReadingStore(self._session).window(since, until, fields=FIELDS):
            if len(batch) > _INLINE_BYTES:
                news.add(await self._tenant.workers.run(news_in, batch, types))
            else:
                news.add(news_in(batch, types))
        return news

    async def _judge(self, records: list[RuleRecord], news: News) -> None:
        await self._note_devices(records, news)
        by_subject = NewsBySubject(news)
        said = {x.name: [each for each in by_subject.for_rule(x.rule) if each[1].recorded >= x.since] for x in records}
        records = [x for x in records if x.rule.kind and (said[x.name] or x.rule.epc or news.has_declarations)]
        if not records:
            return
        for record in records:
            if record.outbox:
                await self._alerts.settled(record)
        open_alarms = defaultdict[str, list[Alarm]](list)
        for alarm in await self._alerts.alarms.open_of(records):
            open_alarms[alarm.watch].append(alarm)
        preprocessed = (await Rollups(self._session).state()).rules
        for record in records:
            rule, alarms = record.rule, open_alarms[record.watch]
            questions = questions_for(rule, said[record.name], alarms, rule.kind in preprocessed)
            if rule.epc:
                questions += await self._questions_after_moves(record, said[record.name], news)
            if news.has_declarations:
                questions += questions_after_a_withdrawal(rule, alarms)
            for question in questions:
                await self._ask(record, question, said[record.name])

    async def _note_devices(self, records: list[RuleRecord], news: News) -> None:
        for record in records:
            heard_at = news.devices.get(identity(record.rule.device_id or ""))
            if heard_at and record.rule.silent_seconds:
                await self._alerts.rules.note_heard(record, heard_at)

    async def _questions_after_moves(self, record: RuleRecord, said: Said, news: News) -> list[Question]:
        """An event that comes late can put goods near readings that were judged before."""
        rule = record.rule
        outside = [heard.last for sensor, heard in said if may_be_outside(rule, sensor, heard)]
        await self._alerts.rules.note_outside(record, max(outside, default=record.latest_outside))
        if rule.subject and news.earliest_move <= record.latest_outside:
            return [Question(rule.subject, (news.earliest_move, record.latest_outside))]
        return []

    async def _ask(self, record: RuleRecord, question: Question, said: Said) -> None:
        """A rule that cannot be judged says so, and does not stop the others."""
        try:
            await judge_for(self._tenant, record, question, said)
        except UnavailableError:
            raise
        except Exception as error:
            cause = str(error)
            if not isinstance(error, EpcisError):
                note_failure(error)
                cause = "The server's log has the cause."
            await self._alerts.rules.warn(
                record, [f"Some readings of {question.subject.name} were not judged. {cause}"]
            )
