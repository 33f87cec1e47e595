"""The events with a window and without it. The two views nearly always ask the same, so one read serves both."""

from collections.abc import Collection, Iterator, Sequence

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.history.evidence import Lookup
from epcis_repo.history.identity import identity
from epcis_repo.history.records import Record
from epcis_repo.history.repeats import standing
from epcis_repo.history.store import EventRecords
from epcis_repo.tracing.summaries.checkpoints import Checkpoints
from epcis_repo.tracing.summaries.newcomers import Newcomers

_ABOUT_A_RECORD = 100  # bytes' worth of work


class SharedReads:
    """Reads each thing once. The newcomers' events are at hand, and come with the first answer."""

    def __init__(self, source: EventRecords, known: Checkpoints, newcomers: Newcomers) -> None:
        self.source = source
        self._newcomers = newcomers
        self._known = known
        self._answers: dict[object, tuple[list[Record], list[Record]]] = {}

    async def look_up(self, lookups: Sequence[Lookup]) -> tuple[list[Record], list[Record]]:
        """The records, and the others that have their eventIDs."""
        new = self._newcomers.written
        lookups = [each._replace(names=[name for name in each.names if name not in new]) for each in lookups]
        asked = tuple((frozenset(names), tuple(roles), start, end) for names, roles, start, end in lookups)
        if asked not in self._answers:
            await self._known.load(identity(name) for lookup in lookups for name in lookup.names)
            records = await self.source.look_up([part for each in lookups for part in self._bounded(each)])
            if not self._answers:
                records = list(dict.fromkeys([*records, *self._newcomers.records]))
            self._answers[asked] = records, await self.source.with_their_ids(records)
        return self._answers[asked]

    def _bounded(self, lookup: Lookup) -> Iterator[Lookup]:
        """Without this, summaries that are catching up would read past all of a truck's later events."""
        known = self._known
        long_lived = {name for name in lookup.names if identity(name) in known.of} if known.of else set()
        yield lookup._replace(names=[name for name in lookup.names if name not in long_lived])
        if long_lived:
            end = max(known.end_of(identity(name)) for name in long_lived)
            yield lookup._replace(names=long_lived, end=min(lookup.end, end))


class View:
    """A source of evidence that leaves some events out."""

    def __init__(self, reads: SharedReads, left_out: Collection[Record]) -> None:
        self._reads = reads
        self._left_out = left_out

    @property
    def cut_short(self) -> bool:
        return self._reads.source.cut_short

    async def records(self, lookups: Sequence[Lookup]) -> list[Record]:
        found = await self._reads.look_up(lookups)
        records, others = ([each for each in some if each not in self._left_out] for some in found)
        return await in_thread_if_large(len(records) * _ABOUT_A_RECORD, lambda: standing(records, others).records)
