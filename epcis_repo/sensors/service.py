"""Answers about readings: roll-ups, the series that exist, and the readings themselves."""

import asyncio
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from epcis_repo.model.errors import QueryTooLargeError, UnavailableError
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.model.readings import Sample, Subject, type_name
from epcis_repo.model.replies import without_empty
from epcis_repo.model.results import Listing
from epcis_repo.model.sensors.preprocessing import Rule
from epcis_repo.model.times import (
    Millis,
    format_millis,
)
from epcis_repo.sensors.replies import Point, SeriesRow
from epcis_repo.sensors.rollups.builder import Expiry, oldest_kept
from epcis_repo.sensors.rollups.pruned_totals import PrunedTotals
from epcis_repo.sensors.rollups.totals import Slot, Totals, by_slot, totals_of
from epcis_repo.sensors.series.query import SeriesQuery
from epcis_repo.sensors.series.reader import SeriesReader
from epcis_repo.sensors.store.rollups import STORED, BehindError, Rollups, RollupState
from epcis_repo.store.repository import Repository
from epcis_repo.tracing.exposure import Exposure

MAX_POINTS = 10_000
RESOLUTIONS = (Resolution.SECOND, Resolution.MINUTE, *STORED)
_WINDOW_TIMEOUT_SECONDS = 15  # for a window in flight; after a crash, another server takes it over in about 6


class Sensors:
    """Answers one caller's questions about readings."""

    def __init__(self, repository: Repository, expiry: Expiry, budget: int, bound: EventQuery) -> None:
        self._bound = bound
        self._repository = repository
        self._rollups = Rollups(repository.session)
        self._expiry = expiry
        self._budget = budget

    async def reader(self) -> SeriesReader:
        return await SeriesReader.open(self._repository, self._bound, self._budget)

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

    async def series(self, subject: Subject | None, kind: str | None, size: int, after: str) -> Listing[SeriesRow]:
        found = await self._rollups.series(await self._rollups.state(), subject, kind, after, size + 1)
        listing = Listing.of(found, size, lambda each: each["_id"].hex())
        return Listing(list(map(_series_row, listing.members)), listing.after)

    async def rollups(
        self, series_query: SeriesQuery, resolution: Resolution, exposure: Exposure | None
    ) -> tuple[list[Point], datetime]:
        """A point for each period that the time touches and that has readings, and the reply's `through`."""
        start = max(period_of(series_query.start, resolution)[0], self.oldest_kept(resolution))
        whole = replace(series_query, start=start, end=period_of(series_query.end, resolution)[1])
        if resolution not in STORED or whole.subject.kind == "epc" or self._bound.conditions:
            reader = await self.reader()
            samples = [each for each in whole.in_units(await reader.samples(whole, exposure)) if each.time >= start]
            totals = {slot: totals_of(some) for slot, some in by_slot(samples, resolution).items()}
            through = reader.through
            reader.warn_if_pruned(whole)
        else:
            totals, state, through = await self._stored_totals(whole, resolution)
            reader = (await self.reader()).as_of(state)
            samples = await _samples_with_text(reader, whole, totals, resolution)
        await reader.add_warnings(whole)
        if len(totals) > MAX_POINTS:
            coarser = RESOLUTIONS[RESOLUTIONS.index(resolution) + 1 :]
            advice = f"Ask for resolution={coarser[0].value}, or" if coarser else "Ask for"
            raise QueryTooLargeError(f"That is more than {MAX_POINTS:,} points. {advice} a shorter time.")
        texts = by_slot([each for each in samples if isinstance(each.value, str) and not each.state], resolution)
        slots = [slot for slot in sorted(totals) if totals[slot] != Totals()]
        return [_point(slot, totals[slot], texts.get(slot, [])) for slot in slots], through

    def oldest_kept(self, resolution: Resolution) -> Millis:
        return oldest_kept(self._expiry, resolution, self._repository.session.clock.now())

    async def _stored_totals(
        self, series_query: SeriesQuery, resolution: Resolution
    ) -> tuple[dict[Slot, Totals], RollupState, datetime]:
        """With the state that they are of, and the record time below which they are complete."""
        key = series_query.subject._replace(name=as_link(series_query.subject.name)), series_query.type
        for _ in range(_WINDOW_TIMEOUT_SECONDS * 50):
            ledger = await self._repository.watermark.state()
            state = (await self._rollups.state())._replace(until=None)
            through = ledger.snapshot.watermark if state.since > ledger.latest else state.since
            try:
                stored = await self._rollups.totals(state, key, resolution, *series_query.span, 10 * MAX_POINTS + 1)
            except BehindError:  # it would show part of a capture
                await asyncio.sleep(0.02)
            else:
                return _in_units(series_query, stored), state, through
        raise UnavailableError("The roll-ups are in the middle of an update.")


def _series_row(stored: Mapping[str, Any]) -> SeriesRow:
    first, last = format_millis(stored["first"]), format_millis(stored["last"])
    row = SeriesRow(type=stored["type"], uoms=list(filter(None, stored["uoms"])), first=first, last=last)
    if stored["kind"] == "readPoint":
        return {"readPoint": stored["subject"], **row}
    return {"deviceID": stored["subject"], **row}


def _in_units(series_query: SeriesQuery, stored: dict[Slot, Totals]) -> dict[Slot, Totals]:
    units = series_query.units({slot.uom for slot, each in stored.items() if each != Totals()})
    totals = defaultdict[Slot, Totals](Totals)
    for slot, each in stored.items():
        if slot.uom in units and series_query.component in (None, slot.component):
            shown = slot._replace(uom=units[slot.uom])
            totals[shown] += each.converted(slot.uom, shown.uom)
    return totals


async def _samples_with_text(
    reader: SeriesReader, series_query: SeriesQuery, totals: dict[Slot, Totals], resolution: Resolution
) -> list[Sample]:
    """The occurrences of each text are not stored."""
    starts = [slot.start for slot, each in totals.items() if each.texts]
    if not starts:
        return []
    narrower = replace(series_query, start=min(starts), end=period_of(max(starts), resolution)[1])
    reader.warn_if_pruned(narrower)
    return narrower.in_units(await reader.samples(narrower))


def _point(slot: Slot, totals: Totals, texts: list[Sample]) -> Point:
    point: Point = {"start": format_millis(slot.start), "samples": totals.samples or totals.texts}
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
        point |= {"uom": slot.uom, "component": slot.component, "filled": totals.filled, "dropped": totals.dropped}
        point["occurrences"] = dict(Counter(str(each.value) for each in texts))
        return without_empty(point, "uom", "component", "filled", "dropped", "occurrences")
    return point
