"""One series' readings, cleaned by the rule of their type."""

import asyncio
from collections import defaultdict

from epcis_repo.model.readings import HOUR, Group, Sample, Subject
from epcis_repo.model.sensors.preprocessing import Rule, preprocess
from epcis_repo.model.times import Millis, format_millis
from epcis_repo.sensors.store.readings import ReadingStore, Scope
from epcis_repo.sensors.store.rollup_deltas import SeriesSummary


async def series_samples(
    readings: ReadingStore,
    key: tuple[Subject | Group, str],
    span: tuple[Millis, Millis],
    summary: SeriesSummary | None,
    scope: Scope,
    rule: Rule | None,
) -> tuple[list[Sample], dict[str, str]]:
    """The readings, and the hours that a preprocessing step failed on, with the reasons.

    A series with no summary has no readings.
    """
    if summary is None:
        return [], {}
    subject, kind = key
    if rule is None:
        return await readings.samples(subject, kind, span, summary, scope), {}
    whole_hours = Millis(span[0] // HOUR * HOUR - HOUR), Millis(span[1] // HOUR * HOUR + HOUR - 1)
    samples = await readings.samples(subject, kind, whole_hours, summary, scope)
    failures = await asyncio.to_thread(_preprocess_each, samples, rule)
    set_aside = {
        f"the hour from {format_millis(start)} of {kind} at {subject.names[0]}": reason
        for start, reason in failures.items()
        if span[0] - HOUR < start <= span[1]
    }
    return [sample for sample in samples if sample.overlaps(span)], set_aside


def _preprocess_each(samples: list[Sample], rule: Rule) -> dict[Millis, str]:
    by_subject = defaultdict[str, list[Sample]](list)
    for each in samples:
        by_subject[each.subject].append(each)
    return {start: reason for some in by_subject.values() for start, reason in preprocess(some, rule).items()}
