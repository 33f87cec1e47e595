"""A recall: where all that was made from an object or a lot is now."""

from collections.abc import Sequence

from msgspec import Struct

from epcis_repo.model.object_roles import NAMING
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.tracing.containment import TraceStep
from epcis_repo.tracing.lineage import Lineage
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.tracer import Tracer


class Affected(Struct, rename="camel"):
    """A row of a recall."""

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
    history, lineage = tracer.history, Lineage(tracer)
    await lineage.forward([history.identity(epc)])
    found = lineage.found
    await tracer.read((found, NAMING, EARLIEST, LATEST))
    spans = {name: (_last_located_time(history.records(name, EARLIEST, LATEST)), LATEST) for name in found}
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
        chains = [span.via for span in history.containment_spans(name, LATEST, LATEST)[1:]]
        containers: Sequence[str | None] = [None]
        if name in holders and chains:
            containers = sorted({chain[0] for chain in chains})
        for container in containers:
            own = [chain for chain in chains if container in (None, chain[0])]
            steps = [
                step
                for step in traces[name]
                if container is None or container in (step.via or (_parent(tracer, step),))[:1]
            ]
            row = _affected(history.as_written[name], relative.depth, _state(tracer, name, steps), steps)
            if own:
                row.container = history.as_written[own[0][0]]
                row.outermost_container = history.as_written[own[-1][-1]]
            rows.append(row)
    return rows


def _parent(tracer: Tracer, step: TraceStep) -> str:
    return tracer.history.identity(step.record.parent or "")


def _last_located_time(records: list[TraceEvent]) -> Nanos:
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
