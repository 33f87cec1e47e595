"""Follows objects up through their containers, and containers down to their contents, with a read for each level.

A repository and a Discovery Service both use this, each on its own records.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.object_roles import MOVING, NAMING, Role
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.tracing.containment import MAX_DEPTH, ContainmentHistory, ContainmentSpan, TraceStep
from epcis_repo.tracing.model import Lookup, TraceEvent, TraceSource

Span = tuple[Nanos, Nanos]  # with both its ends
_ASKED_APART = 20  # containers; more than this share one range of time, which is cheaper to plan
_ABOUT_A_RECORD = 200  # bytes' worth of work


class Tracer:
    """Reads what one request needs to follow objects through their containers."""

    def __init__(self, source: TraceSource, history: ContainmentHistory | None = None) -> None:
        self.source = source
        self.history = history or ContainmentHistory()

    @property
    def remarks(self) -> dict[str, object]:
        """What every answer says about itself."""
        history = self.history
        warnings = [
            f"{history.as_written[name]} is inside itself; the cycle was cut there." for name in sorted(history.cycles)
        ]
        if history.too_deep:
            warnings.append(f"Containers or transformations go more than {MAX_DEPTH} deep; the rest was not followed.")
        if self.source.cut_short:
            warnings.append("It takes more events than its limit, or than --max-read-events, allows. Narrow it.")
        return {"truncated": history.too_deep or self.source.cut_short, "warnings": warnings}

    async def read(self, *lookups: tuple[Iterable[str], Sequence[Role], Nanos, Nanos]) -> list[TraceEvent]:
        as_written = self.history.as_written
        wanted = [Lookup([as_written.get(name, name) for name in names], *rest) for names, *rest in lookups]  # type: ignore[arg-type]
        records = await self.source.records([lookup for lookup in wanted if lookup.names])
        await in_thread_if_large(len(records) * _ABOUT_A_RECORD, lambda: self.history.add(records))
        return records

    async def trace(self, epc: str, start: Nanos = EARLIEST, end: Nanos = LATEST) -> list[TraceStep]:
        name = self.history.identity(epc)
        return (await self.traces([name], start, end))[name]

    async def traces(
        self, names: Collection[str], start: Nanos = EARLIEST, end: Nanos = LATEST
    ) -> dict[str, list[TraceStep]]:
        await self.read((names, NAMING, start, end), (names if start else (), MOVING, EARLIEST, end))
        return await self.follow(dict.fromkeys(names, (start, end)))

    async def read_traces(self, names: Collection[str]) -> None:
        """Reads all that the history needs for their whole traces."""
        await self.read((names, NAMING, EARLIEST, LATEST))
        await self.read_containers(dict.fromkeys(names, (EARLIEST, LATEST)))

    async def follow(self, spans: Mapping[str, Span]) -> dict[str, list[TraceStep]]:
        """For objects whose own records have been read."""
        history = self.history
        await self.read_containers(spans)
        return await in_thread_if_large(
            len(spans) * 10 * _ABOUT_A_RECORD,
            lambda: {name: history.steps(name, *span) for name, span in spans.items()},
        )

    async def read_containers(self, spans: Mapping[str, Span]) -> None:
        needed = await self.climb(spans)
        if len(needed) > _ASKED_APART:
            starts, ends = zip(*needed.values(), strict=True)
            await self.read((needed, NAMING, min(starts), max(ends)))
        else:
            await self.read(*(([name], NAMING, *span) for name, span in needed.items()))

    async def containment_spans(self, epc: str, start: Nanos, end: Nanos) -> list[ContainmentSpan]:
        name = self.history.identity(epc)
        await self.read(([name], MOVING, EARLIEST, end))
        await self.climb({name: (start, end)})
        return self.history.containment_spans(name, start, end)

    async def climb(self, spans: Mapping[str, Span]) -> dict[str, Span]:
        """Every container that held one of the objects, and from when to when."""
        known, latest = set(spans), max((end for _, end in spans.values()), default=EARLIEST)
        while True:
            needed = await in_thread_if_large(len(spans) * 10 * _ABOUT_A_RECORD, lambda: self._containers(spans))
            if not (unread := needed.keys() - known):
                return needed
            known |= unread
            await self.read((unread, MOVING, EARLIEST, latest))

    def _containers(self, spans: Mapping[str, Span]) -> dict[str, Span]:
        needed: dict[str, Span] = {}
        for name, span in spans.items():
            for via, start, end in self.history.containment_spans(name, *span)[1:]:
                earliest, latest = needed.get(via[-1], (start, end))
                needed[via[-1]] = min(earliest, start), max(latest, end)
        return needed

    async def unpack(self, roots: Collection[tuple[str, Nanos]]) -> None:
        """Reads all that the history needs to say what each container held at its time."""
        latest = max((time for _, time in roots), default=EARLIEST)
        await self._read_down({name for name, _ in roots}, latest, lambda: self._held_by(roots))

    async def unpack_during(self, roots: Collection[tuple[str, Nanos, Nanos]]) -> None:
        """And all that each held at some time between two."""
        history, latest = self.history, max((end for *_, end in roots), default=EARLIEST)

        def held() -> set[str]:
            return {child for root in roots for child in history.held_during(*root) if not history.is_class(child)}

        await self._read_down({name for name, *_ in roots}, latest, held)

    async def _read_down(self, unread: set[str], latest: Nanos, held: Callable[[], set[str]]) -> None:
        known = set[str]()
        while unread:
            known |= unread
            records = await self.read((unread, (Role.PARENT, Role.CHILD, Role.ENDED, Role.INPUT), EARLIEST, latest))
            unread = await in_thread_if_large((len(records) + len(known)) * _ABOUT_A_RECORD, held) - known

    async def with_contents(
        self, records: list[TraceEvent], time: Nanos | None = None
    ) -> list[tuple[TraceEvent, list[str]]]:
        """Each record with the objects that it names. The history learns what those held, at its time or at `time`."""
        self.history.add(records)
        named = [
            (each, [self.history.identity(x) for x in (*each.objects, *filter(None, [each.parent]))])
            for each in records
        ]
        await self.unpack({(name, time or record.time) for record, names in named for name in names})
        return named

    async def objects_in(self, records: list[TraceEvent]) -> set[str]:
        """The objects that these events name or make, with all that those held then, or until just then."""
        history = self.history
        history.add(records)
        roots = {(name, record.time) for record in records for name in history.named_by(record)}
        changes = [record for record in records if record.action == "DELETE"]
        roots |= {(name, Nanos(record.time - 1)) for record in changes for name in history.named_by(record)}
        await self.unpack(roots)
        made = (name for record in records for name in (record.event and record.event.output_epc_list) or ())
        held = await in_thread_if_large(len(roots) * 10 * _ABOUT_A_RECORD, lambda: self._held_by(roots))
        return {*(name for name, _ in roots), *map(history.identity, made), *held}

    def _held_by(self, roots: Collection[tuple[str, Nanos]]) -> set[str]:
        history = self.history
        return {child for root in roots for child, _ in history.descendants(*root) if not history.is_class(child)}

    async def contents(self, epc: str, time: Nanos) -> dict[str, object]:
        history = self.history
        root = history.identity(epc)
        await self.unpack([(root, time)])
        nodes: dict[str, dict[str, list[object]]] = {root: {"children": []}}
        for child, interval in history.descendants(root, time):
            if history.is_class(child):
                amount = {"epcClass": history.as_written[child], "quantity": interval.amount, "uom": interval.uom}
                nodes[interval.parent].setdefault("quantities", []).append({k: v for k, v in amount.items() if v})
            else:
                nodes[child] = {"epc": history.as_written[child], "children": []}  # type: ignore[dict-item]
                nodes[interval.parent]["children"].append(nodes[child])
        return {"epc": epc, **nodes[root]}
