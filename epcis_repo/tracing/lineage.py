"""What an object or a lot was made from, and what was made from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from msgspec import Struct

from epcis_repo.model.object_roles import NAMING, Role, lots_of
from epcis_repo.model.times import EARLIEST, LATEST
from epcis_repo.tracing.containment import MAX_DEPTH, TraceStep
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.tracer import Tracer

_FORWARD = (Role.INPUT, Role.INPUT_CLASS, Role.LOT)
_BACKWARD = (Role.OUTPUT, Role.OUTPUT_CLASS)
_LINKS_SHOWN = 100


@dataclass
class Relative:
    """An object that another was made from, or went into."""

    depth: int
    links: list[str] = field(default_factory=list)  # those, one step nearer, through which it was reached


async def relatives(tracer: Tracer, epc: str, *, forward: bool) -> dict[str, Relative]:
    """By identity, the object itself first. Each level takes one read, and another if it has a transformationID."""
    history = tracer.history
    found = {history.identity(epc): Relative(0)}
    level, by_id = set(found), dict[str, list[TraceEvent]]()
    for depth in range(1, MAX_DEPTH + 1):
        records = await tracer.read((level, _FORWARD if forward else _BACKWARD, EARLIEST, LATEST))
        new_ids = {name for record in records if (name := _transformation_id(record)) and name not in by_id}
        by_id |= {name: [] for name in new_ids}
        for record in await tracer.read((new_ids, [Role.TRANSFORMATION], EARLIEST, LATEST)):
            by_id[_transformation_id(record)].append(record)
        reached = set()
        for near, far in _edges(records, by_id, forward):
            links = [name for name in map(history.identity, near) if name in level][:_LINKS_SHOWN]
            for name in map(history.identity, far if links else ()):
                if (relative := found.setdefault(name, Relative(depth))).depth == depth:
                    relative.links = list(dict.fromkeys(relative.links + links))[:_LINKS_SHOWN]
                    reached.add(name)
        if not (level := reached):
            return found
    history.too_deep = True
    return found


def _transformation_id(record: TraceEvent) -> str:
    return (record.event and record.event.transformation_id) or ""


def _edges(
    records: list[TraceEvent], by_id: dict[str, list[TraceEvent]], forward: bool
) -> Iterator[tuple[Sequence[str], Sequence[str]]]:
    """Any input of a transformation may have gone into any of its outputs."""
    groups = {
        _transformation_id(record) or record.key: by_id.get(_transformation_id(record), [record]) for record in records
    }
    for group in groups.values():
        inputs = [x for each in group for x in each.inputs]
        outputs = [x for each in group for x in each.outputs]
        yield (inputs, outputs) if forward else (outputs, inputs)
    for record in records if forward else ():
        assert record.event is not None
        yield from (([lot], members) for lot, members in lots_of(record.event).items())


class Affected(Struct, rename="camel"):
    epc: str
    depth: int
    state: str  # present, consumed or decommissioned
    last_seen: str | None = None
    read_point: str | None = None
    biz_location: str | None = None
    disposition: str | None = None
    container: str | None = None
    outermost_container: str | None = None


async def recall(tracer: Tracer, epc: str) -> list[Affected]:
    """A lot has a row for each container that still holds some of it."""
    history, found = tracer.history, await relatives(tracer, epc, forward=True)
    await tracer.read((found, NAMING, EARLIEST, LATEST))
    spans = {name: (_last_full_word(history.records(name, EARLIEST, LATEST)), LATEST) for name in found}
    holders = {
        name: [interval for interval in history.intervals(name) if interval.end == LATEST]
        for name in found
        if history.is_class(name)
    }
    spans |= {
        name: (min(interval.start for interval in intervals), LATEST)
        for name, intervals in holders.items()
        if intervals
    }
    traces, rows = await tracer.follow(spans), []
    for name, relative in found.items():
        if not traces[name] and len(found) == 1:
            continue
        chains = [window.via for window in history.containment_spans(name, LATEST, LATEST)[1:]]
        for container in sorted({chain[0] for chain in chains}) if name in holders and chains else [None]:
            own = [chain for chain in chains if container in (None, chain[0])]
            steps = [
                step
                for step in traces[name]
                if container is None or container in (step.via or (_parent(tracer, step),))[:1]
            ]
            row = _affected(history.spelled[name], relative.depth, _state(tracer, name, steps), steps)
            if own:
                row.container = history.spelled[own[0][0]]
                row.outermost_container = history.spelled[own[-1][-1]]
            rows.append(row)
    return rows


def _parent(tracer: Tracer, step: TraceStep) -> str:
    return tracer.history.identity(step.record.parent or "")


def _last_full_word(records: list[TraceEvent]) -> int:
    """Nothing before the object's own latest event with a place and a disposition can be its latest news."""
    events = ((record.time, record.event) for record in reversed(records) if record.event)
    return next((time for time, e in events if (e.read_point or e.biz_location) and e.disposition), EARLIEST)


def _state(tracer: Tracer, name: str, steps: list[TraceStep]) -> str:
    last = next((step.record for step in reversed(steps) if not step.via), None)
    if last and last.decommissions and last.objects:
        return "decommissioned"
    used = (last and last.event and last.event.input_epc_list) or ()
    return "consumed" if name in map(tracer.history.identity, used) else "present"


def _affected(epc: str, depth: int, state: str, steps: list[TraceStep]) -> Affected:
    row = Affected(epc, depth, state)
    for event in (step.record.event for step in steps if step.record.event):
        row.last_seen = event.event_time.text
        row.disposition = event.disposition or row.disposition
        if event.read_point or event.biz_location:
            row.read_point, row.biz_location = (
                place.id if place else None for place in (event.read_point, event.biz_location)
            )
    return row
