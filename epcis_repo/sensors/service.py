"""Answers about readings: roll-ups, the series that exist, and the readings themselves."""

import asyncio
import math
import time
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

from epcis_repo.model.errors import QueryParameterError, QueryTooLargeError, UnavailableError
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.messages import quoted
from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.model.preprocessing import Rule
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.model.readings import Sample, Subject, type_name
from epcis_repo.model.results import Listing
from epcis_repo.model.times import (
    FIRST_MOMENT,
    LAST_MOMENT,
    Millis,
    datetime_from_millis,
    first_nano,
    format_utc,
    last_nano,
    to_millis,
)
from epcis_repo.model.units import base_of, convert
from epcis_repo.sensors.pruned_totals import PrunedTotals
from epcis_repo.sensors.rollup_builder import Expiry, oldest_kept
from epcis_repo.sensors.samples import series_samples
from epcis_repo.sensors.store.readings import ReadingStore, Scope, recorded_between
from epcis_repo.sensors.store.rollups import STORED, VIEW, BehindError, Rollups, RollupState
from epcis_repo.sensors.totals import Slot, Totals, by_slot, totals_of
from epcis_repo.store.query.rewrite import expand_master_data_conditions
from epcis_repo.store.repository import Repository
from epcis_repo.store.set_aside import SetAside
from epcis_repo.tracing.tracer import Tracer

MAX_POINTS = 10_000
RESOLUTIONS = (Resolution.SECOND, Resolution.MINUTE, *STORED)
_WINDOW_TIMEOUT_SECONDS = 15  # for a window in flight; after a crash, another server takes it over in about 6
_CORRECTION_WAIT_SECONDS = 3  # in which a small repository has been corrected after an upgrade
_UNCORRECTED = "The roll-ups of release 0.1.0 are being corrected, so summaries of periods may be missing."

Json = dict[str, Any]


@dataclass(frozen=True)
class SeriesQuery:
    """A question about one series of readings."""

    subject: Subject
    type: str
    start: Millis = FIRST_MOMENT
    end: Millis = LAST_MOMENT
    uom: str | None = None
    component: str | None = None
    has_bounds: bool = False  # so that the choice of a unit changes the answer
    warnings: set[str] = field(default_factory=set)  # gathered while it is answered

    def units(self, found: Collection[str]) -> dict[str, str]:
        """The unit to show each unit in. One alone of its kind stays; several become their kind's base unit."""
        if self.uom is None:
            kinds = Counter(map(base_of, set(found)))
            if self.has_bounds and len(kinds) < len(found):
                raise QueryParameterError(f"The readings are in {_listed(found)}. Give the uom of min and max.")
            return {uom: base_of(uom) if kinds[base_of(uom)] > 1 else uom for uom in found}
        units = {uom: self.uom for uom in found if base_of(uom) == base_of(self.uom)}
        if others := set(found) - units.keys():
            cause = f"Readings in {_listed(others)} cannot be converted to {quoted(self.uom)}"
            if not units:
                raise QueryParameterError(f"{cause}, and there are no others. A uom is a code such as CEL.")
            self.warnings.add(f"{cause}, and are left out.")
        return units


class ListedSeries(NamedTuple):
    """What the list of series says of one."""

    subject: Subject
    uoms: list[str]
    first: Millis
    last: Millis
    has_summaries: bool


def _listed(uoms: Collection[str]) -> str:
    return " and ".join(uom[:20] or "no unit" for uom in sorted(uoms)[:10])


class Sensors:
    """Answers one caller's questions about readings."""

    def __init__(self, repository: Repository, expiry: Expiry, budget: int, bound: EventQuery) -> None:
        self._bound = bound
        self._repository = repository
        self._rollups = Rollups(repository.session)
        self._expiry = expiry
        self._budget = budget

    async def read_state(self) -> tuple[RollupState, datetime]:
        """The roll-ups' state for a reader, and the record time below which they are complete."""
        ledger = await self._repository.watermark.state()
        deadline = time.monotonic() + _CORRECTION_WAIT_SECONDS
        while (state := await self._rollups.state()).uncorrected and time.monotonic() < deadline:
            await asyncio.sleep(0.1)
        return state._replace(until=None), ledger.snapshot.watermark if state.since > ledger.latest else state.since

    async def warn_of_gaps(self, series_query: SeriesQuery) -> None:
        if await SetAside(self._repository.session).count(VIEW):
            series_query.warnings.add("The roll-ups have set aside some events, which `epcis-repo check` lists.")

    async def rules(self) -> dict[str, Rule]:
        return (await self._rollups.state()).rules

    async def rebuild(self, rules: dict[str, Rule] | None = None, forget_pruned: bool = False) -> None:
        for rule in (rules or {}).values():
            rule.check()
        pruned = PrunedTotals(self._repository.session)
        await pruned.catch_up()
        if forget_pruned:
            await pruned.forget()
        await self._rollups.rebuild(rules and {type_name(kind): rule for kind, rule in rules.items()})

    async def series(self, subject: Subject | None, kind: str | None, size: int, after: str) -> Listing[Json]:
        found = await self._rollups.series(await self._rollups.state(), subject, kind, after, size + 1)
        listing = Listing.of(found, size, lambda each: each["_id"].hex())
        members = [
            {each["kind"]: each["subject"], "type": each["type"], "uoms": list(filter(None, each["uoms"]))}
            | {end: format_utc(datetime_from_millis(each[end])) for end in ("first", "last")}
            for each in listing.members
        ]
        return Listing(members, listing.after)

    async def series_of_type(self, state: RollupState, kind: str, limit: int) -> list[ListedSeries]:
        return [
            ListedSeries(
                Subject(each["kind"], each["subject"]),
                each["uoms"],
                each["first"],
                each["last"],
                each.get("summaries", False),
            )
            for each in await self._rollups.series(state, None, kind, "", limit)
        ]

    async def has_readings_of_no_series(self, state: RollupState, kind: str) -> bool:
        return await self._rollups.summary(state, Subject("", ""), kind) is not None

    async def samples(
        self, state: RollupState, series_query: SeriesQuery, tracer: Tracer | None = None
    ) -> list[Sample]:
        """With a tracer, an object's readings include those of its containers while it was in them."""
        if state.uncorrected:
            series_query.warnings.add(_UNCORRECTED)
        spans = [(series_query.subject, (series_query.start, series_query.end))]
        if tracer and series_query.subject.kind == "epc":
            containment_spans = await tracer.containment_spans(
                series_query.subject.name, first_nano(series_query.start), last_nano(series_query.end)
            )
            spans += [
                (Subject("epc", tracer.history.as_written[via[-1]]), (to_millis(start), to_millis(end)))
                for via, start, end in containment_spans[1:]
            ]
        session = self._repository.session
        async with session.translating_errors():
            snapshot = await session.snapshot()
            within = await expand_master_data_conditions(self._bound, snapshot, self._repository.master_data)
        scope = Scope(recorded_between(snapshot.first, state.since), within, self._budget)
        found: dict[tuple[object, ...], Sample] = {}
        for subject, span in spans:
            named = subject if subject.kind == "epc" else subject._replace(name=as_link(subject.name))
            key, rule = (named, series_query.type), state.rules.get(series_query.type)
            summary = await self._rollups.summary(state, *key)
            some, set_aside = await series_samples(ReadingStore(session), key, span, summary, scope, rule)
            if set_aside:
                hour, reason = min(set_aside.items())
                series_query.warnings.add(f"Preprocessing has dropped whole hours, first {hour}: {reason}.")
            for each in some:
                if series_query.component in (None, each.component):
                    found.setdefault((each.time, each.event, each.device, each.position, each.component), each)
        units = series_query.units({each.uom for each in found.values()})
        samples = sorted(
            (each for each in found.values() if each.uom in units), key=lambda each: (each.time, each.event)
        )
        for each in samples:
            if each.uom != (unit := units[each.uom]):
                each.value = convert(each.value, each.uom, unit) if isinstance(each.value, float | int) else each.value
                each.extremes = [convert(value, each.uom, unit) for value in each.extremes]
                each.original = None if each.original is None else convert(each.original, each.uom, unit)
                each.uom = unit
        return samples

    async def rollups(
        self, series_query: SeriesQuery, resolution: Resolution, tracer: Tracer | None = None
    ) -> tuple[list[Json], datetime]:
        """A point for each period that the question's time touches and that has readings."""
        totals, samples, through = await self.totals(series_query, resolution, tracer)
        if len(totals) > MAX_POINTS:
            coarser = RESOLUTIONS[RESOLUTIONS.index(resolution) + 1 :]
            advice = f"Ask for resolution={coarser[0].value}, or" if coarser else "Ask for"
            raise QueryTooLargeError(f"That is more than {MAX_POINTS:,} points. {advice} a shorter time.")
        texts = by_slot([each for each in samples if isinstance(each.value, str) and not each.state], resolution)
        slots = [slot for slot in sorted(totals) if totals[slot] != Totals()]
        return [_point(slot, totals[slot], texts.get(slot, [])) for slot in slots], through

    def oldest_kept(self, resolution: Resolution) -> Millis:
        return oldest_kept(self._expiry, resolution, self._repository.session.clock.now())

    async def totals(
        self, series_query: SeriesQuery, resolution: Resolution, tracer: Tracer | None = None
    ) -> tuple[dict[Slot, Totals], list[Sample], datetime]:
        """Of whole periods, with the samples that hold text, and the record time below which they are complete."""
        start = max(period_of(series_query.start, resolution)[0], self.oldest_kept(resolution))
        whole = replace(series_query, start=start, end=period_of(series_query.end, resolution)[1])
        for _ in range(_WINDOW_TIMEOUT_SECONDS * 50):
            state, through = await self.read_state()
            try:
                return *await self._totals(state, whole, resolution, tracer), through
            except BehindError:  # it would show part of a capture
                await asyncio.sleep(0.02)
        raise UnavailableError("The roll-ups are in the middle of an update.")

    async def _totals(
        self, state: RollupState, series_query: SeriesQuery, resolution: Resolution, tracer: Tracer | None
    ) -> tuple[dict[Slot, Totals], list[Sample]]:
        """Also the samples that hold text, whose occurrences are not stored."""
        if resolution not in STORED or series_query.subject.kind == "epc" or self._bound.conditions:
            samples = [x for x in await self.samples(state, series_query, tracer) if x.time >= series_query.start]
            return {slot: totals_of(some) for slot, some in by_slot(samples, resolution).items()}, samples
        key = series_query.subject._replace(name=as_link(series_query.subject.name)), series_query.type
        stored = await self._rollups.totals(
            state, key, resolution, series_query.start, series_query.end, 10 * MAX_POINTS + 1
        )
        units = series_query.units({slot.uom for slot, each in stored.items() if each != Totals()})
        totals = defaultdict[Slot, Totals](Totals)
        for slot, each in stored.items():
            if slot.uom in units and series_query.component in (None, slot.component):
                shown = slot if units[slot.uom] == slot.uom else slot._replace(uom=units[slot.uom])
                totals[shown] += each.converted(slot.uom, shown.uom)
        if with_text := [slot.start for slot, each in totals.items() if each.texts]:
            end = period_of(max(with_text), resolution)[1]
            return totals, await self.samples(state, replace(series_query, start=min(with_text), end=end))
        return totals, []


def _point(slot: Slot, totals: Totals, texts: list[Sample]) -> Json:
    point: Json = {"start": format_utc(datetime_from_millis(slot.start)), "samples": totals.samples or totals.texts}
    if totals.samples:
        mean = totals.sum / totals.samples
        deviation = math.sqrt(max(totals.sum2 / totals.samples - mean * mean, 0)) if totals.min < totals.max else 0.0
        point |= {
            "sum": totals.sum,
            "sum2": totals.sum2,
            "min": totals.min,
            "max": totals.max,
            "mean": mean,
            "deviation": deviation,
        }
    if slot.uom or slot.component or texts or totals.filled or totals.dropped:
        more = {"uom": slot.uom, "component": slot.component, "filled": totals.filled, "dropped": totals.dropped}
        point |= {
            name: value
            for name, value in (more | {"occurrences": dict(Counter(each.value for each in texts))}).items()
            if value
        }
    return point
