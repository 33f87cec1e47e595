"""What is at a site, by product and lot."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import repeat
from typing import NamedTuple

from msgspec import Struct

from epcis_repo.history.doubts import Doubt, explained
from epcis_repo.history.evidence import Evidence
from epcis_repo.history.identity import identity
from epcis_repo.history.records import NO_LABEL, Label, Record
from epcis_repo.history.replay.chronicle import Holding
from epcis_repo.history.replay.history import History
from epcis_repo.history.replay.lots.books import Books
from epcis_repo.history.replay.piles import ONE, ZERO, kind_of, shown
from epcis_repo.history.replay.steps import Part, Step
from epcis_repo.history.replay.stories import Asked, Story
from epcis_repo.model.events.dealings import gln_of
from epcis_repo.model.events.lots import is_product, lot_of, number_of
from epcis_repo.model.master_data.naming import Names
from epcis_repo.model.times import LATEST, Nanos
from epcis_repo.tracing.contents import goods_in
from epcis_repo.tracing.shipments import shown_product

EVERYWHERE = ""  # the place of a line which says that a whole lot or product is recalled
_ONE_EACH = repeat(1)


class Goods(NamedTuple):
    """What stock is counted by."""

    product: str
    lot: str = ""  # its number
    expiry: str = ""


class Line(NamedTuple):
    """Goods that lie in one place, and of which the same is known."""

    place: str
    goods: Goods
    uom: str | None  # None where no quantity is known. The line then counts its holders.
    doubts: tuple[Doubt, ...]
    is_recalled: bool

    @property
    def key(self) -> "Line":
        """The same however the place and the product are written."""
        return self._replace(
            place=identity(self.place), goods=self.goods._replace(product=identity(self.goods.product))
        )


Changes = defaultdict[tuple[Line, Nanos], Decimal]  # each in the base unit of its kind


class StockRow(Struct, rename="camel"):
    """A row of a site's stock. The order of the fields is that of the CSV columns."""

    product: str
    lot: str | None
    expiry: str | None
    quantity: Decimal | None = None
    uom: str | None = None
    recalled: bool = False
    uncertain: str | None = None
    locations: list[str] = []
    name: str | None = None


COLUMNS = StockRow.__struct_encode_fields__


def label_after(name: str, steps: Iterable[Step], label: Label = NO_LABEL) -> Label:
    """A quantity does not take its expiry from its lot's serial numbers, so it need not be counted again for each."""
    for step in steps:
        if step.part is not Part.LOT and name in step.record.labels:
            label = label.updated(step.record.labels[name])
    return label


def goods_of(
    history: History, names: list[str], labels: list[Label], counts: Iterable[int] = _ONE_EACH
) -> Counter[Goods]:
    """Objects that are of no product, as pallets are, are left out."""
    found = Counter[Goods]()
    for name, label, count in zip(names, labels, counts, strict=False):
        product = shown_product(history, name)
        if product and name in history.classes:
            found[Goods(product, number_of(name) or "", "" if is_product(name) else label.expiry or "")] += count
        elif product:
            found[Goods(product, label.number or "", label.expiry or "")] += count
    return found


def add_changes(changes: Changes, goods: Mapping[Goods, int], story: Story) -> None:
    units = story.state.units if isinstance(story.state, Books) else {}
    for start, end, holding in story.intervals if goods else ():
        for some, count in goods.items():
            for line, value in _lines_of(holding, some, units):
                changes[line, start] += count * value
                if end != LATEST:
                    changes[line, end] -= count * value
    for time, is_recalled in story.recalls:
        for some in goods:
            changes[Line(EVERYWHERE, some._replace(expiry=""), None, (), True), time] += 1 if is_recalled else -1


def _lines_of(holding: Holding, goods: Goods, units: Mapping[str, str]) -> Iterator[tuple[Line, Decimal]]:
    place = holding.place.location or holding.place.read_point
    if holding.is_under_way or not place or not (holding.amounts or holding.doubts):
        return
    doubts = tuple(sorted(holding.doubts, key=lambda each: each.name))
    known = [each for each in holding.amounts if each.value]
    for amount in known:
        yield Line(place, goods, units.get(amount.kind, ""), doubts, holding.is_recalled), amount.value or ZERO
    if not known:
        yield Line(place, goods, None, doubts, holding.is_recalled), ONE


async def stock_from_events(evidence: Evidence, records: list[Record], time: Nanos) -> list[tuple[Line, Decimal]]:
    """Of all the goods that these events name or hold, wherever they are."""
    history, names = evidence.history, await goods_in(evidence, records)
    goods = await evidence.think(lambda: [name for name in names if shown_product(history, name)])
    await evidence.follow(goods)

    def lines() -> list[tuple[Line, Decimal]]:
        changes: Changes = defaultdict(Decimal)
        for alike in history.alike(goods):
            labels = [label_after(name, history.own_steps(name)) for name in alike]
            add_changes(changes, goods_of(history, alike, labels), history.story(alike[0], Asked()))
        return [(line, value) for (line, since), value in changes.items() if since <= time]

    return await evidence.think(lines)


def is_under(places: Iterable[str]) -> Callable[[str], bool]:
    """A GLN takes in all its extensions."""
    names = set(map(identity, places))
    names.add(EVERYWHERE)
    return lambda place: identity(place) in names or identity(place).partition("/254/")[0] in names


def rows_of(lines: Iterable[tuple[Line, Decimal]]) -> list[StockRow]:
    totals, written = defaultdict[Line, Decimal](Decimal), dict[str, str]()
    for line, value in lines:
        key = line.key
        totals[key] += value
        for name, text in ((key.place, line.place), (key.goods.product, line.goods.product)):
            written[name] = max(written.get(name, ""), text)  # a URN, if it was ever written as one
    present = {line: total for line, total in totals.items() if total > 0}
    recalled = {line.goods[:2] for line in present if line.place == EVERYWHERE}
    totals = _with_doubts_of_products({line: total for line, total in present.items() if line.place != EVERYWHERE})
    rows = []
    for goods, some in _by_goods(totals).items():
        for of_one_kind in _by_kind(some):
            rows.append(_row(goods, of_one_kind, totals, written))
            rows[-1].recalled |= goods[:2] in recalled or (goods.product, "") in recalled
    return rows


def _by_goods(lines: Collection[Line]) -> dict[Goods, list[Line]]:
    """A doubt about a lot's quantity, whose events state no expiry, is also about its serial numbers there."""
    dated = {line.goods[:2]: line.goods for line in sorted(lines, key=lambda each: each.goods) if line.goods.expiry}
    groups = defaultdict[Goods, list[Line]](list)
    for line in sorted(lines, key=lambda each: each.place):
        is_only_a_doubt = line.uom is None and not line.goods.expiry
        groups[dated.get(line.goods[:2], line.goods) if is_only_a_doubt else line.goods].append(line)
    return dict(sorted(groups.items()))


def _with_doubts_of_products(totals: Mapping[Line, Decimal]) -> defaultdict[Line, Decimal]:
    """Where more of a product left than came with no lot, it has come out of the lots there."""
    overdrawn = {(gln_of(x.place), x.goods.product) for x in totals if Doubt.OVERDRAWN in x.doubts and not x.goods.lot}
    drawn_on = overdrawn.intersection((gln_of(x.place), x.goods.product) for x in totals if x.goods.lot)
    found = defaultdict[Line, Decimal](Decimal)
    for line, total in totals.items():
        if (gln_of(line.place), line.goods.product) not in drawn_on:
            found[line] += total
        elif line.uom is not None or line.goods.lot or line.doubts != (Doubt.OVERDRAWN,):
            found[line._replace(doubts=(*line.doubts, Doubt.LEFT_WITH_NO_LOT))] += total
    return found


def _by_kind(lines: list[Line]) -> list[list[Line]]:
    """Places that have no known quantity join the first row, with their doubts."""
    kinds = defaultdict[str, list[Line]](list)
    for line in (each for each in lines if each.uom is not None):
        kinds[kind_of(line.uom or "")].append(line)
    first, *others = [kinds[kind] for kind in sorted(kinds)] or [[]]
    return [first + [each for each in lines if each.uom is None], *others]


def _row(goods: Goods, lines: list[Line], totals: Mapping[Line, Decimal], written: Mapping[str, str]) -> StockRow:
    product, lot, expiry = goods
    row = StockRow(written[product], lot or None, expiry or None)
    uom = lines[0].uom
    if uom is not None:
        total = sum((totals[each] for each in lines if each.uom is not None), ZERO)
        row.quantity, row.uom = shown(total, uom), uom if kind_of(uom) else None
    row.recalled = any(each.is_recalled for each in lines)
    row.uncertain = explained({doubt for each in lines for doubt in each.doubts})
    row.locations = list(dict.fromkeys(written[each.place] for each in lines))
    return row


def lot_in(row: StockRow) -> str | None:
    return lot_of(row.product, row.lot) if row.lot else None


def add_names(rows: list[StockRow], names: Names) -> None:
    for row in rows:
        lot = lot_in(row)
        row.name = names.of(lot or row.product)
        row.expiry = row.expiry or (lot and names.expiry_of(lot))
