"""What an object or a lot was made from, and what was made from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from epcis_repo.model.lots import memberships
from epcis_repo.model.object_roles import Role
from epcis_repo.model.times import EARLIEST, LATEST
from epcis_repo.tracing.containment import MAX_DEPTH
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
            if not links:
                continue
            for name in map(history.identity, far):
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
        _transformation_id(record) or record.stored_id: by_id.get(_transformation_id(record), [record])
        for record in records
    }
    for group in groups.values():
        inputs = [x for each in group for x in each.inputs]
        outputs = [x for each in group for x in each.outputs]
        yield (inputs, outputs) if forward else (outputs, inputs)
    if forward:
        for record in records:
            assert record.event is not None
            yield from (([each.lot], [each.member]) for each in memberships(record.event) if each.lot)
