"""One request's view of the readings: every acknowledged capture, however far behind the roll-ups are.

The roll-ups say how far a series' readings can be from their events' times, and so which events to read. The backlog,
which is the events that the roll-ups lack, is asked the same.
"""

from dataclasses import replace
from datetime import datetime

from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.model.readings import Group, Sample, Subject
from epcis_repo.model.times import Millis, format_utc, milliseconds
from epcis_repo.sensors.series.query import SeriesQuery
from epcis_repo.sensors.series.samples import series_samples
from epcis_repo.sensors.series.surroundings import Around
from epcis_repo.sensors.store.readings import ReadingStore, Scope, UnrolledReadings
from epcis_repo.sensors.store.rollup_deltas import RollupDelta, SeriesSummary
from epcis_repo.sensors.store.rollups import VIEW, Rollups, RollupState
from epcis_repo.store.commit.ledger import BEGINNING, MILLISECOND
from epcis_repo.store.query.rewrite import rewritten
from epcis_repo.store.repository import Repository
from epcis_repo.store.session import Session
from epcis_repo.store.views.set_aside import SetAside
from epcis_repo.tracing.exposure import Exposure

_BEHIND = (
    "The roll-ups are behind by more events than one request may read, so some readings may be missing. "
    "Ask again when they have caught up, or raise --max-read-events."
)
_BOUNDED = "This answer covers only the readings that this key may see."
_PRUNED = "Captures from before {} were pruned, so readings from before then may be missing."
_REBUILT = "A rebuild of the roll-ups began meanwhile, so some readings may be missing. Ask again."
_SET_ASIDE = "The roll-ups have set aside some events, which `epcis-repo check` lists."


class SeriesReader:
    """Reads series from the events, as of one snapshot and within one key's bound."""

    def __init__(self, session: Session, state: RollupState, scope: Scope, latest: datetime) -> None:
        """`latest` is the record time of the latest commit."""
        self.state = state
        self.scope = scope
        self.rollups = Rollups(session)
        self.readings = ReadingStore(session)
        self._session = session
        self._latest = latest
        self._backlogs: dict[Subject | Group | None, UnrolledReadings] = {}

    @classmethod
    async def open(cls, repository: Repository, bound: EventQuery, budget: int) -> "SeriesReader":
        state = await Rollups(repository.session).state()
        ledger = await repository.watermark.state()
        async with repository.session.translating_errors():
            within = await rewritten(bound, ledger.snapshot, repository.master_data, repository.session.directory)
        scope = Scope(ledger.snapshot, within, budget, counts_copies=False)
        return cls(repository.session, state, scope, ledger.latest)

    def as_of(self, state: RollupState) -> "SeriesReader":
        """One that sees just the events that those roll-ups have."""
        last = state.since - MILLISECOND
        snapshot = self.scope.snapshot._replace(last=last, hidden=())
        scope = self.scope._replace(snapshot=snapshot, counts_copies=True)
        return SeriesReader(self._session, state, scope, last)

    @property
    def through(self) -> datetime:
        return self.scope.snapshot.watermark

    @property
    def is_bounded(self) -> bool:
        return bool(self.scope.within.conditions)

    @property
    def is_behind(self) -> bool:
        """Whether a backlog has been too long to read."""
        return not all(each.is_whole for each in self._backlogs.values())

    def may_be_pruned(self, start: Millis) -> bool:
        """Whether a pruned capture may have had readings from that time on."""
        first = self.scope.snapshot.first
        return first > BEGINNING and start < milliseconds(first)

    def warn_if_pruned(self, query: SeriesQuery) -> None:
        if self.may_be_pruned(query.start):
            query.gaps.add(_PRUNED.format(format_utc(self.scope.snapshot.first)))

    async def backlog(self, subject: Subject | Group | None = None) -> UnrolledReadings:
        """Of one subject, or of all."""
        since = self.state.since
        if since > self._latest:
            return UnrolledReadings(RollupDelta(), is_whole=True)
        if None in self._backlogs:
            return self._backlogs[None]
        if subject not in self._backlogs:
            self._backlogs[subject] = await self.readings.backlog(since, subject, self.scope)
        return self._backlogs[subject]

    async def samples(self, query: SeriesQuery, exposure: Exposure | None = None) -> list[Sample]:
        """In their own units. With `exposure`, goods also have the readings of what was around them."""
        if exposure is None or query.subject.kind != "epc":
            return await self.own_samples(query)
        found: dict[tuple[object, ...], Sample] = {}
        for each in await Around(query, exposure, self.own_samples).samples():
            found.setdefault((each.time, each.event, each.device, each.position, each.component), each)
        return sorted(found.values(), key=lambda each: (each.time, each.event))

    async def own_samples(self, query: SeriesQuery, group: Group | None = None) -> list[Sample]:
        """Those of the query's subject, or else of the group."""
        subject = group or query.subject
        if isinstance(subject, Subject) and subject.kind != "epc":
            subject = subject._replace(name=as_link(subject.name))
        key, rule = (subject, query.type), self.state.rules.get(query.type)
        summary = await self.summary(key)
        scope = self.scope
        if not (await self.backlog(subject)).is_whole:
            scope = scope._replace(may_stop_short=True)
            summary = summary or SeriesSummary(subject.names[0], *query.span)
        samples, set_aside = await series_samples(self.readings, key, query.span, summary, scope, rule)
        if set_aside:
            hour, reason = min(set_aside.items())
            query.gaps.add(f"Preprocessing has dropped whole hours, first {hour}: {reason}.")
        return [each for each in samples if query.component in (None, each.component)]

    async def summary(self, key: tuple[Subject | Group, str]) -> SeriesSummary | None:
        """Of the roll-ups and the backlog together. For an object or a group, it covers every series of the type."""
        asked, kind = key
        subject = asked if isinstance(asked, Subject) else Subject("epc", "")
        summary = await self.rollups.summary(self.state, subject, kind)
        recent = (await self.backlog(asked)).delta.summaries
        if subject.kind == "epc":
            parts = [each for (_, its_kind), each in recent.items() if its_kind == kind]
        else:
            parts = [recent[subject, kind]] if (subject, kind) in recent else []
        for part in parts:
            summary = summary.add(part) if summary else replace(part)
        return summary

    async def add_warnings(self, query: SeriesQuery) -> None:
        """Call it when all has been read. What a bounded key is told does not depend on what it cannot see."""
        if self.is_behind:
            query.gaps.add(_BEHIND)
        if (await self.rollups.state()).generation != self.state.generation:
            query.gaps.add(_REBUILT)
        if self.is_bounded:
            query.notes.add(_BOUNDED)
        elif await SetAside(self._session).count(VIEW):
            query.gaps.add(_SET_ASIDE)
