"""What an object or a lot was made from, and what was made from it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from epcis_repo.model.lots import is_product
from epcis_repo.model.object_roles import MOVING, Role
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.tracing.containment import MAX_DEPTH
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.tracer import Tracer

_FORWARD = (*MOVING, Role.INPUT_CLASS, Role.LOT)
_BACKWARD = (Role.OUTPUT, Role.OUTPUT_CLASS, Role.EPC, Role.CHILD, Role.INPUT, Role.LOT)
_LINKS_SHOWN = 100

Edge = tuple[Collection[str], Collection[str]]  # some objects, and those that they lead to


@dataclass
class Relative:
    """An object that another was made from, or went into."""

    depth: int
    links: list[str] = field(default_factory=list)  # those, one step nearer, through which it was reached


class Lineage:
    """Walks from some objects, a level at a time. `found` has them by identity, the nearest first."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self._history = tracer.history
        self._by_id: dict[str, list[TraceEvent]] = {}
        self.found: dict[str, Relative] = {}

    async def forward(self, roots: Collection[str], roles: Sequence[Role] = _FORWARD, depth: int = 0) -> None:
        """`roles` are those in which each level is read, for a caller that needs more of its events."""
        level = self._begin(roots, depth)
        for deeper in range(depth + 1, depth + MAX_DEPTH + 1):
            records = await self._tracer.read((level, roles, EARLIEST, LATEST))
            await self._tracer.climb(dict.fromkeys(level, (EARLIEST, LATEST)))
            edges: list[Edge] = [([lot], [name]) for name, lot in self._serial_numbers(records)]
            uses = self._uses(level, records)
            await self._read_linked([record for record, _ in uses])
            edges += [(names, self._side(record, is_input=False)) for record, names in uses]
            if not (level := self._reach(level, edges, deeper)):
                return
        self._history.too_deep = True

    def _uses(self, level: Collection[str], records: list[TraceEvent]) -> list[tuple[TraceEvent, list[str]]]:
        """Each transformation that took some of them, loose or in a container, and which it took."""
        history = self._history
        uses = {each.stored_id: (each, list(map(history.identity, each.inputs))) for each in records if each.inputs}
        for name in level:
            for via, start, end in history.containment_spans(name, EARLIEST, LATEST)[1:]:
                for record in history.records(via[-1], start, end):
                    if record.inputs and via[-1] in history.used_by(record):
                        uses.setdefault(record.stored_id, (record, []))[1].append(name)
        return list(uses.values())

    async def outputs_of(self, records: list[TraceEvent]) -> list[str]:
        await self._read_linked(records)
        return list(dict.fromkeys(name for record in records for name in self._side(record, is_input=False)))

    async def backward(self, root: str) -> None:
        """A serial number leads to its lot. That leads to what the lot was made from, but not to its other members."""
        history, level = self._history, self._begin([root], 0)
        only_of_members: set[str] = set()
        held: list[Edge] = []
        for depth in range(1, MAX_DEPTH + 1):
            records = await self._tracer.read((level, _BACKWARD, EARLIEST, LATEST))
            members = [(name, lot) for name, lot in self._serial_numbers(records) if name in level]
            made = [(each, level.intersection(self._made_by(each, only_of_members))) for each in records]
            made = [(record, names) for record, names in made if names]
            await self._read_linked([record for record, _ in made])
            edges = [(names, self._side(record, is_input=True)) for record, names in made] + held
            only_of_members |= {lot for _, lot in members} - self.found.keys()
            only_of_members -= {name for _, names in edges for name in names}
            if not (level := self._reach(level, edges + [([name], [lot]) for name, lot in members], depth)):
                return
            held = await self._contents([each for record, _ in made for each in self._group_of(record)])
        history.too_deep = True

    def _made_by(self, record: TraceEvent, only_of_members: Collection[str]) -> Iterator[str]:
        outputs = set(record.outputs)
        yield from map(self._history.identity, outputs)
        for member, _, lot in record.memberships:
            if lot and member in outputs and (is_product(member) or lot not in only_of_members):
                yield lot

    async def _contents(self, records: list[TraceEvent]) -> list[Edge]:
        """What their inputs held, then or until just then."""
        history = self._history
        moments = {(name, Nanos(each.time - n)) for each in records for name in history.used_by(each) for n in (0, 1)}
        await self._tracer.unpack(moments)
        return [([name], [child for child, _ in history.descendants(name, time)]) for name, time in sorted(moments)]

    def _serial_numbers(self, records: list[TraceEvent]) -> list[tuple[str, str]]:
        """Each with its lot."""
        members = (each for record in records for each in record.memberships)
        return [(self._history.identity(name), lot) for name, _, lot in members if lot and not is_product(name)]

    def _begin(self, roots: Collection[str], depth: int) -> set[str]:
        new = {name: Relative(depth) for name in roots if name not in self.found}
        self.found |= new
        return set(new)

    def _reach(self, level: set[str], edges: Sequence[Edge], depth: int) -> set[str]:
        reached = set()
        for near, far in edges:
            links = sorted(level.intersection(near))[:_LINKS_SHOWN]
            for name in far if links else ():
                if name in reached or name not in self.found:
                    relative = self.found.setdefault(name, Relative(depth))
                    relative.links = list(dict.fromkeys(relative.links + links))[:_LINKS_SHOWN]
                    reached.add(name)
        return reached

    async def _read_linked(self, records: list[TraceEvent]) -> None:
        new_ids = {name for record in records if (name := _transformation_id(record)) and name not in self._by_id}
        self._by_id |= {name: [] for name in new_ids}
        for record in await self._tracer.read((new_ids, [Role.TRANSFORMATION], EARLIEST, LATEST)):
            self._by_id[_transformation_id(record)].append(record)

    def _group_of(self, record: TraceEvent) -> list[TraceEvent]:
        return self._by_id.get(_transformation_id(record)) or [record]

    def _side(self, record: TraceEvent, *, is_input: bool) -> list[str]:
        """Any input of a transformation may have gone into any of its outputs."""
        if is_input:
            return [self._history.identity(name) for each in self._group_of(record) for name in each.inputs]
        outputs = []
        for each in self._group_of(record):
            lots = {member: lot for member, _, lot in each.memberships if lot and is_product(member)}
            outputs += [lots.get(name) or self._history.identity(name) for name in each.outputs]
        return outputs


def _transformation_id(record: TraceEvent) -> str:
    return (record.event and record.event.transformation_id) or ""
