"""Which records name what.

Objects that the same events name in the same parts have one story, as the items of a case have. They form a cohort,
which is replayed once. So the work grows with the events, and not with the objects times the events.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable

from epcis_repo.concurrency import stop_if_abandoned
from epcis_repo.history.identity import is_class
from epcis_repo.history.records import NO_LABEL, Label, Record
from epcis_repo.history.replay.redating import redated
from epcis_repo.history.replay.steps import Part, Step, in_order, step_of

Cohort = int
_UNKNOWN: Cohort = 0


class Mentions:
    """An index of records by the identities that they name. Records can be added, in any order."""

    def __init__(self) -> None:
        self.written: dict[str, str] = {}  # how each identity was first seen written
        self.classes: set[str] = set()
        self._stored_ids: set[bytes] = set()
        self._cohorts: dict[str, Cohort] = {}
        self._splits: list[tuple[Cohort, Step]] = []  # each cohort is an earlier one, with one more step
        self._own_steps: dict[Cohort, list[Step]] = {}

    def add(self, records: Iterable[Record]) -> bool:
        """False if none was new."""
        count = len(self._stored_ids)
        for record in records:
            stop_if_abandoned()
            if record.stored_id not in self._stored_ids:
                self._stored_ids.add(record.stored_id)
                self._add(record)
        return len(self._stored_ids) > count

    def _add(self, record: Record) -> None:
        known = self.written
        known.update({name: text for name, text in record.written.items() if name not in known})
        objects = record.objects
        if record.parent:
            objects = tuple(name for name in objects if name != record.parent)
            self._mention([record.parent], record, Part.PARENT)
            if is_class(record.parent):
                self.classes.add(record.parent)
        self._mention(objects, record, Part.LISTED)
        self._mention(record.inputs, record, Part.INPUT)
        self._mention(record.outputs, record, Part.OUTPUT)
        if record.listed or record.used or record.made or record.labels:
            self._add_classes(record)

    def _add_classes(self, record: Record) -> None:
        rest = record.written.keys() - {record.parent, *record.objects, *record.inputs, *record.outputs}
        self.classes |= rest
        for name in rest:
            self._mention([name], record, _part_of_class(name, record))

    def _mention(self, names: Collection[str], record: Record, part: Part) -> None:
        if not names:
            return
        cohorts, step = self._cohorts, step_of(record, part)
        split: dict[Cohort, Cohort] = {}
        for name in names:
            earlier = cohorts.get(name, _UNKNOWN)
            if earlier not in split:
                self._splits.append((earlier, step))
                split[earlier] = len(self._splits)
            cohorts[name] = split[earlier]

    def knows(self, name: str) -> bool:
        return name in self._cohorts

    def cohort_of(self, name: str) -> Cohort:
        return self._cohorts.get(name, _UNKNOWN)

    def alike(self, names: Iterable[str]) -> list[list[str]]:
        """In groups that have one story. A class is alone in its group."""
        groups = defaultdict[Cohort, list[str]](list)
        for name in names:
            groups[self._cohorts.get(name, _UNKNOWN)].append(name)
        groups.pop(_UNKNOWN, None)
        return list(groups.values())

    def own_steps(self, name: str) -> list[Step]:
        """Those of the events that name it, in order."""
        cohort = self.cohort_of(name)
        if cohort not in self._own_steps:
            steps, earlier = [], cohort
            while earlier != _UNKNOWN:
                earlier, step = self._splits[earlier - 1]
                steps.append(step)
            steps = in_order(steps)
            self._own_steps[cohort] = steps if name in self.classes else redated(steps)
        return self._own_steps[cohort]

    def members_of(self, lot: str) -> list[str]:
        """The objects that events put in it."""
        labels = (pair for step in self.own_steps(lot) for pair in step.record.labels.items())
        return list(dict.fromkeys(name for name, label in labels if label.lot == lot and name not in self.classes))

    def labels(self, alike: list[str]) -> list[Label]:
        """The latest that events state for each of one cohort."""
        labels = [NO_LABEL] * len(alike)
        for step in self.own_steps(alike[0]):
            stated = step.record.labels
            if stated:
                labels = [_updated(old, stated.get(name)) for old, name in zip(labels, alike, strict=True)]
        return labels


def _updated(old: Label, new: Label | None) -> Label:
    if new is None:
        return old
    if old is NO_LABEL:
        return new
    return old.updated(new)


def _part_of_class(name: str, record: Record) -> Part:
    if name in record.made:
        return Part.OUTPUT
    if name in record.used:
        return Part.INPUT
    if name in record.listed:
        return Part.LISTED
    return Part.LOT
