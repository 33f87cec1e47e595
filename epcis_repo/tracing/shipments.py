"""Quantities shipped, which count goods also while they are inside a container."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache, lru_cache
from typing import NamedTuple, NotRequired, TypedDict

from epcis_repo.history.evidence import Evidence
from epcis_repo.history.records import DAY, Record
from epcis_repo.history.replay.history import History
from epcis_repo.history.replay.piles import ZERO, shown
from epcis_repo.history.replay.stories import Asked
from epcis_repo.history.replay.whereabouts import Passage
from epcis_repo.history.store import EventRecords
from epcis_repo.model.events.lots import TRADE_ITEM, is_product, product_of
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.model.query.event_query import EventQuery, where
from epcis_repo.model.replies import Time
from epcis_repo.model.times import (
    EARLIEST,
    Millis,
    Nanos,
    format_millis,
    format_nanoseconds,
    to_millis,
)
from epcis_repo.tracing.contents import goods_in, held_during

_RESTATED = "A shipment of {} lists both a container and a quantity that it holds. That is counted once."


class ShippedGoods(NamedTuple):
    """Some of a product that was shipped at one time."""

    product: str  # as it is shown
    time: Nanos
    uom: str = ""
    is_restated: bool = False  # it is listed beside its container, and counts there


Shipments = defaultdict[ShippedGoods, Decimal]  # each in the base unit of its kind


def shown_product(history: History, name: str) -> str | None:
    """Its product as a pattern, if events write it as a URN. A class that has no product is its own."""
    product, written = product_of(name), history.written[name]
    if product is None:
        return written if name in history.classes else None
    if not (product.startswith(TRADE_ITEM) and written.startswith("urn:epc:")):
        return product
    start, reference, _ = written.split(".", 2)
    return _pattern_of(start, reference)


@lru_cache(maxsize=4096)
def _pattern_of(start: str, reference: str) -> str:
    return f"urn:epc:idpat:sgtin:{start.rpartition(':')[2]}.{reference}.*"


def add_shipments(found: Shipments, products: Mapping[str, int], passages: Sequence[Passage]) -> None:
    """Of one cohort, which has so many objects of each product."""
    for passage in passages:
        for product, count in products.items():
            shipment = ShippedGoods(product, passage.time, passage.amount.uom, passage.is_restated)
            found[shipment] += count * (passage.amount.value or ZERO)


async def shipments_from_events(
    evidence: Evidence,
    source: EventRecords,
    chosen: EventQuery,
    times: EventQuery,
    is_wanted: Callable[[str], bool] = bool,
) -> Shipments:
    """Only the chosen events count as shipments."""
    records, history = await source.matching(chosen.narrowed(times)), evidence.history
    names = await goods_in(evidence, records)
    early = [(name, x.time, Nanos(x.time + DAY)) for x in records if x.is_at_midnight for name in x.named]
    names = list(dict.fromkeys(names + await held_during(evidence, early)))  # they may have been packed later that day
    goods = await evidence.think(lambda: [name for name in names if is_wanted(name) and shown_product(history, name)])
    products = {name for name in history.classes.intersection(goods) if is_product(name)}
    await evidence.follow(name for name in goods if name not in products)
    if products:
        await _follow_products(evidence, source, products, records[0].time)
    counted = {each.stored_id for each in records}
    stories = await evidence.think(lambda: list(_passages_of(history, goods, counted)))
    earlier = {each for _, passages in stories for passage in passages for each in passage.earlier}
    counted_before = await source.matching_among(chosen, earlier)

    def add_up() -> Shipments:
        found: Shipments = defaultdict(Decimal)
        for counts, passages in stories:
            add_shipments(found, counts, [each for each in passages if counted_before.isdisjoint(each.earlier)])
        return found

    return await evidence.think(add_up)


async def _follow_products(evidence: Evidence, source: EventRecords, products: set[str], first: Nanos) -> None:
    """A product's events have no end, so all are read only if a void has to be matched among them."""
    voids = await source.matching(where(EQ_bizStep="void_shipping", GE_eventTime=format_nanoseconds(first)))
    await evidence.follow(products.intersection(name for each in voids for name in each.listed))
    await evidence.follow(products, (Nanos(max(first - DAY, EARLIEST)), first))


def _passages_of(
    history: History, goods: list[str], counted: set[bytes]
) -> Iterator[tuple[Counter[str], list[Passage]]]:
    def counts(record: Record) -> bool:
        return record.stored_id in counted

    for alike in history.alike(goods):
        products = Counter(shown_product(history, name) or "" for name in alike)
        yield products, history.story(alike[0], Asked(keeps_past=False, counts=counts)).passages


class ShippedRow(TypedDict):
    """How much of a product was shipped in one period."""

    start: Time
    product: str
    quantity: Decimal
    uom: NotRequired[str]


def totals_of(shipments: Mapping[ShippedGoods, Decimal], period: Resolution) -> tuple[list[ShippedRow], list[str]]:
    """The rows, and warnings."""
    totals = defaultdict[tuple[Millis, str, str], Decimal](Decimal)
    labels: dict[str, str] = {}
    restated, link_of = set(), cache(as_link)
    start_of = cache(lambda time: period_of(to_millis(time), period)[0])
    for each, amount in shipments.items():
        if amount and each.is_restated:
            restated.add(each.product)
        elif amount:
            product = link_of(each.product)
            labels[product] = max(labels.get(product, ""), each.product)  # a URN, if it was ever written as one
            totals[start_of(each.time), product, each.uom] += amount
    rows = []
    for (first, product, uom), amount in sorted(totals.items()):
        if amount:
            start = format_millis(first)
            rows.append(ShippedRow(start=start, product=labels[product], quantity=shown(amount, uom)))
            if uom:
                rows[-1]["uom"] = uom
    return rows, [_RESTATED.format(product) for product in sorted(restated)]
