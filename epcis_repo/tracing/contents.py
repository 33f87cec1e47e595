"""What containers held."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import NotRequired, TypedDict

from epcis_repo.history.evidence import Evidence, widen
from epcis_repo.history.records import Record
from epcis_repo.history.replay.chronicle import Interval
from epcis_repo.history.replay.history import History
from epcis_repo.history.replay.piles import Amount, shown
from epcis_repo.history.replay.stated import Span
from epcis_repo.history.replay.stories import Asked
from epcis_repo.model.events.lots import is_product
from epcis_repo.model.replies import AboutGoods
from epcis_repo.model.times import LATEST, Nanos

NOW = Nanos(LATEST - 1)


class HeldQuantity(TypedDict):
    """Some of a lot or a product."""

    epcClass: str
    quantity: NotRequired[Decimal]
    uom: NotRequired[str]


class Inside(TypedDict):
    """What a container holds."""

    children: list["HeldObject"]
    quantities: NotRequired[list[HeldQuantity]]


class HeldObject(Inside):
    """An object in a container, with what it holds itself."""

    epc: str


class ContentsReply(AboutGoods, Inside):
    """What a container held."""


async def held_during(
    evidence: Evidence, roots: Iterable[tuple[str, Nanos, Nanos]], leaving: bool = False
) -> list[str]:
    """The objects and the classes that were in these containers in those times. Outer ones come first."""
    roots, spans = list(roots), dict[str, Span]()
    for name, start, end in roots:
        widen(spans, [name], (start, end))
    await evidence.unpack(spans)

    def held() -> list[str]:
        return list(dict.fromkeys(name for _, alike, _ in evidence.history.held_by(roots, leaving) for name in alike))

    return await evidence.think(held)


async def goods_in(evidence: Evidence, records: list[Record]) -> list[str]:
    """All that these events name, with all that those held at the time."""
    await evidence.add(records)

    def named() -> tuple[list[str], list[tuple[str, Nanos, Nanos]]]:
        roots = [(name, each.time, each.time) for each in records for name in (*each.named, *each.inputs)]
        others = [name for each in records for name in (*each.outputs, *each.listed, *each.used, *each.made)]
        return [*(name for name, _, _ in roots), *others], roots

    names, roots = await evidence.think(named)
    return list(dict.fromkeys([*names, *await held_during(evidence, roots, leaving=True)]))


async def follow_lots(evidence: Evidence, names: Iterable[str]) -> None:
    """How much of a lot a container holds depends on the lot's other events, which may show some being picked."""
    await evidence.follow([name for name in evidence.history.classes.intersection(names) if not is_product(name)])


class Loads:
    """How much of each class its containers held."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._intervals: dict[str, dict[str, list[Interval]]] = {}

    def intervals(self, name: str, container: str) -> list[Interval]:
        """In time order."""
        if name not in self._intervals:
            by_container = self._intervals[name] = defaultdict(list)
            for each in self._history.story(name, Asked()).intervals:
                if each.holding.amounts or each.holding.stated:
                    by_container[each.holding.container].append(each)
        return self._intervals[name].get(container, [])

    def amounts(self, name: str, interval: Interval) -> list[Amount]:
        holding = interval.holding
        is_stated = is_product(name) or holding.container in self._history.classes
        amounts = (holding.stated if is_stated else None) or holding.amounts
        return [each for each in amounts if each.value] or list(amounts)


def quantity_of(amount: Amount) -> Decimal | None:
    return None if amount.value is None else shown(amount.value, amount.uom)


async def contents_of(evidence: Evidence, root: str, time: Nanos) -> Inside:
    """As a tree, once all that happens at that time has happened."""
    await follow_lots(evidence, await held_during(evidence, [(root, time, time)]))
    return await evidence.think(lambda: _tree(evidence.history, root, time))


def _tree(history: History, root: str, time: Nanos) -> Inside:
    nodes: dict[str, Inside] = {root: {"children": []}}
    inside = defaultdict[str, set[str]](set)
    for link, alike, _ in history.held_by([(root, time, time)]):
        inside[link.parent].update(alike)
    loads, containers = Loads(history), [root]
    for container in containers:
        for name in sorted(each for each in inside[container] if each not in nodes):
            if name in history.classes:
                _add_quantities(nodes[container], history.written[name], _held_at(loads, name, container, time))
            else:
                nodes[name] = held = HeldObject(epc=history.written[name], children=[])
                nodes[container]["children"].append(held)
                containers += [name] * (name in inside)
    return nodes[root]


def _held_at(loads: Loads, name: str, container: str, time: Nanos) -> list[Amount]:
    then = [each for each in loads.intervals(name, container) if each.start <= time < each.end]
    return [amount for each in then for amount in loads.amounts(name, each)]


def _add_quantities(node: Inside, epc_class: str, amounts: list[Amount]) -> None:
    for amount in amounts:
        held, quantity = HeldQuantity(epcClass=epc_class), quantity_of(amount)
        if quantity:
            held["quantity"] = quantity
        if amount.uom:
            held["uom"] = amount.uom
        node.setdefault("quantities", []).append(held)
