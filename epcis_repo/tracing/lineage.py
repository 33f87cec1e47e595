"""What an object or a lot was made from, and what was made from it."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import partial
from heapq import nsmallest
from typing import NamedTuple

from epcis_repo.history.evidence import Evidence, Lookup
from epcis_repo.history.records import Record
from epcis_repo.history.replay.history import MAX_DEPTH
from epcis_repo.history.replay.steps import Part, Step
from epcis_repo.history.rules import Effect
from epcis_repo.model.events.object_roles import Role
from epcis_repo.tracing.contents import held_during

_BACKWARD = (Role.OUTPUT, Role.OUTPUT_CLASS, Role.EPC, Role.CHILD, Role.INPUT, Role.LOT)
LINKS_SHOWN = 100
_LINKS_KEPT = LINKS_SHOWN + 1  # to tell that there are more


class Relative(NamedTuple):
    """An object that another was made from, or went into."""

    depth: int
    links: tuple[str, ...] = ()  # those, one step nearer, through which it was reached
    is_member: bool = False  # of the lot that it was reached through


class _Edge(NamedTuple):
    near: Collection[str]
    far: Iterable[str]
    is_membership: bool = False


class Lineage:
    """Walks from some goods, a level at a time. `found` has them by identity, the nearest first."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._history = evidence.history
        self._by_id: dict[str, list[Record]] = {}
        self.found: dict[str, Relative] = {}

    async def forward(self, roots: Collection[str], depth: int = 0) -> None:
        """It follows all that it finds."""
        think, level = self._evidence.think, self._begin(roots, depth)
        for deeper in range(depth + 1, depth + MAX_DEPTH + 1):
            await self._evidence.follow(level)
            uses = await think(partial(self._uses, level))
            await self._read_linked(uses)
            edges = await think(partial(self._edges_from, level, uses))
            level = await think(partial(self._reach, edges, deeper))
            if not level:
                return
        self._history.too_deep = True

    def _uses(self, level: list[str]) -> dict[Record, list[str]]:
        """Each transformation that took some of them, loose or in a container, and which it took."""
        history, uses = self._history, defaultdict[Record, list[str]](list)
        for alike in history.alike(level):
            name = alike[0]
            carried = (step for link in history.links(name) for step in link.steps)
            for step in (*history.own_steps(name), *carried):
                if step.record.event.type == "TransformationEvent" and _is_used(name, step):
                    uses[step.record] += alike
        return uses

    def _edges_from(self, level: list[str], uses: dict[Record, list[str]]) -> list[_Edge]:
        lots = [name for name in level if name in self._history.classes]
        edges = [_Edge([lot], self._history.members_of(lot), is_membership=True) for lot in lots]
        return edges + [_Edge(names, _outputs_of(group)) for group, names in self._transformations(uses)]

    async def outputs_of(self, records: list[Record]) -> list[str]:
        await self._read_linked(records)
        groups = self._transformations({record: [] for record in records})
        return list(dict.fromkeys(name for group, _ in groups for name in _outputs_of(group)))

    async def backward(self, root: str) -> None:
        """A serial number was made from what its lot was made from, but not from the parts of the lot's others."""
        think, level = self._evidence.think, self._begin([root], 0)
        held: list[_Edge] = []
        for depth in range(1, MAX_DEPTH + 1):
            await self._evidence.read(Lookup(level, _BACKWARD))
            lots = await think(partial(self._lots_of, level))
            await self._evidence.read(Lookup(lots, [Role.OUTPUT_CLASS, Role.LOT]))
            makings = await think(partial(self._makings, level, lots))
            await self._read_linked(makings)
            groups = list(self._transformations(makings))
            level = self._reach([*(_Edge(names, _inputs_of(group)) for group, names in groups), *held], depth)
            if not level:
                return
            held = await self._contents([record for group, _ in groups for record in group], set(level))
        self._history.too_deep = True

    def _lots_of(self, level: list[str]) -> dict[str, list[str]]:
        members = defaultdict[str, list[str]](list)
        for alike in self._history.alike(name for name in level if name not in self._history.classes):
            for name, label in zip(alike, self._history.labels(alike), strict=True):
                if label.lot:
                    members[label.lot].append(name)
        return members

    def _makings(self, level: list[str], lots: dict[str, list[str]]) -> dict[Record, list[str]]:
        history, makings = self._history, defaultdict[Record, list[str]](list)
        for alike in history.alike(level):
            for step in history.own_steps(alike[0]):
                if step.record.event.type == "TransformationEvent" and step.part is not Part.INPUT:
                    makings[step.record] += alike
        for lot, members in lots.items():
            for step in history.own_steps(lot):
                if lot in step.record.made:
                    makings[step.record] += members
        return makings

    async def _contents(self, records: list[Record], level: set[str]) -> list[_Edge]:
        """What their inputs held, and took along."""
        roots = [(name, each.time, each.time) for each in records for name in each.inputs]
        held = await held_during(self._evidence, roots, leaving=True)
        transformations, inputs = set(records), {name for name, _, _ in roots}

        def edges() -> list[_Edge]:
            contents = defaultdict[str, list[str]](list)
            for alike in self._history.alike(held):
                for step in (step for link in self._history.links(alike[0]) for step in link.steps):
                    if step.record in transformations and _is_used(alike[0], step) and step.via[-1] in inputs:
                        contents[step.via[-1]] += alike
            return [_Edge([name], some) for name, some in contents.items() if name in level]

        return await self._evidence.think(edges)

    def _begin(self, roots: Collection[str], depth: int) -> list[str]:
        new = dict.fromkeys((name for name in roots if name not in self.found), Relative(depth))
        self.found |= new
        return list(new)

    def _reach(self, edges: list[_Edge], depth: int) -> list[str]:
        reached: dict[str, Relative] = {}
        for near, far, is_membership in edges:
            relative = Relative(depth, tuple(nsmallest(_LINKS_KEPT, set(near))), is_membership)
            for name in far:
                known = reached.get(name)
                if known is None and name not in self.found:
                    reached[name] = relative
                elif known and known is not relative and len(known.links) < _LINKS_KEPT:
                    links = tuple(dict.fromkeys(known.links + relative.links))[:_LINKS_KEPT]
                    reached[name] = Relative(depth, links, known.is_member and is_membership)
        self.found |= reached
        return list(reached)

    async def _read_linked(self, records: Iterable[Record]) -> None:
        new_ids = {each.event.transformation_id or "" for each in records} - self._by_id.keys() - {""}
        self._by_id |= {name: [] for name in new_ids}
        for record in await self._evidence.read(Lookup(new_ids, [Role.TRANSFORMATION])):
            self._by_id[record.event.transformation_id or ""].append(record)

    def _transformations(self, names: dict[Record, list[str]]) -> Iterable[tuple[list[Record], list[str]]]:
        """The events with one transformationID are one, and any of its inputs may be in any of its outputs."""
        groups: dict[object, tuple[list[Record], list[str]]] = {}
        for record, some in names.items():
            linked = self._by_id.get(record.event.transformation_id or "")
            key = record.event.transformation_id if linked else record
            groups.setdefault(key, (linked or [record], []))[1].extend(some)
        return groups.values()


def _is_used(name: str, step: Step) -> bool:
    """An object that comes out of a transformation again, as after a repair, can have given parts to its outputs."""
    if step.doubt or step.effect is Effect.NONE:
        return False
    if step.via:
        return step.part is Part.INPUT
    return step.part in (Part.INPUT, Part.LISTED) or name in step.record.used


def _inputs_of(records: list[Record]) -> list[str]:
    return [name for each in records for name in (*each.inputs, *each.objects, *each.used)]


def _outputs_of(records: list[Record]) -> list[str]:
    return [name for each in records for name in (*each.outputs, *each.objects, *each.made)]
