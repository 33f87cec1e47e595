"""Quantities shipped, which count an object also while it is inside a container."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache
from typing import NamedTuple

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.lots import TRADE_ITEM, product_of
from epcis_repo.model.object_roles import CONTAINING
from epcis_repo.model.periods import Resolution, period_of
from epcis_repo.model.times import EARLIEST, LATEST, Millis, Nanos, datetime_from_millis, format_utc, to_millis
from epcis_repo.tracing.containment import ContainmentHistory, TraceStep, amount_of
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.store import EventRecords
from epcis_repo.tracing.tracer import Tracer
from epcis_repo.tracing.voids import cancelled_among, voided_amounts, voids_from

_RESTATED = "A shipment of {} lists both a container and a quantity that it holds. That is counted once."


class Shipment(NamedTuple):
    """Some of a product that was shipped at one time."""

    product: str  # as it is shown
    time: Nanos
    uom: str = ""
    previous: Nanos | None = None  # when the same goods were last shipped before
    is_restated: bool = False  # it is listed beside its container, and counts there


Shipments = defaultdict[Shipment, Decimal]


def shipments_of(
    history: ContainmentHistory, name: str, steps: Sequence[TraceStep], counts: Callable[[TraceEvent], bool]
) -> list[Nanos]:
    """When an object was shipped, by itself or in a container, without the shipments that were voided."""
    cancelled = cancelled_among(step.record for step in steps)
    return [
        record.time
        for record, _ in steps
        if counts(record) and record.stored_id not in cancelled and _takes(history, record, name)
    ]


def _takes(history: ContainmentHistory, record: TraceEvent, name: str) -> bool:
    named = history.named_by(record)
    return name in named or not named.isdisjoint(history.holders(name, record.time))


def goods_in(
    history: ContainmentHistory,
    names: Sequence[str],
    times: Sequence[Nanos],
    since: Nanos = EARLIEST,
    before: Nanos | None = None,
) -> Iterator[tuple[Shipment, Decimal]]:
    """What the shipments of some objects that are alike count: the trade items, and the amounts held directly."""
    if not times:
        return
    products = [_as_class(history.as_written[name], name) for name in names if name.startswith(TRADE_ITEM)]
    for product, count in Counter(products).items():
        for previous, time in zip([before, *times], times, strict=False):
            yield Shipment(product, time, "", previous), Decimal(count)
    if packing := history.packing_of(names[0], since):  # they have the same events
        last_shipped: dict[object, Nanos] = {}
        for name, time in itertools.product(names, times):
            for (child, _), held in packing.inside(name, time).items():
                if held.amount:
                    product = _as_class(packing.as_written[child], child)
                    yield Shipment(product, time, held.uom or "", last_shipped.get((child, held))), held.amount
                    last_shipped[child, held] = time


async def loose_amounts(source: EventRecords, records: Sequence[TraceEvent]) -> Shipments:
    """The quantities that these events list, less what their containers hold of the same, and what was voided."""
    found: Shipments = defaultdict(Decimal)
    records = [each for each in records if each.amounts and each.type not in CONTAINING]
    if not records:
        return found
    classes = {as_link(each.epc_class) for record in records for each in record.amounts}
    voids = await voids_from(source, min(records, key=lambda each: each.time))
    voided = defaultdict[tuple[bytes, str], list[TraceEvent]](list)
    for void, name, target in await voided_amounts(source, voids, classes):
        voided[target.stored_id, name].append(void)
    tracer = Tracer(source)
    for record, names in await tracer.with_contents(list(records)):
        held = defaultdict[tuple[str, str], Decimal](Decimal)
        for child, interval in {each for name in names for each in tracer.history.descendants(name, record.time)}:
            held[child, interval.uom or ""] += interval.amount or 0
        for (name, uom), (written, amount) in _listed_in(record).items():
            shipment = Shipment(_as_class(written, name), record.time, uom)
            if restated := min(max(amount, Decimal(0)), held[name, uom]):
                found[shipment._replace(is_restated=True)] += restated
            found[shipment] += _less_voided(amount - restated, name, uom, voided[record.stored_id, name])
    return found


def _listed_in(record: TraceEvent) -> dict[tuple[str, str], tuple[str, Decimal]]:
    """By class and unit: the class as it is written, and its amount."""
    listed: dict[tuple[str, str], tuple[str, Decimal]] = {}
    for each in record.amounts:
        key = as_link(each.epc_class), each.uom or ""
        written, amount = listed.get(key, (each.epc_class, Decimal(0)))
        listed[key] = written, amount + (amount_of(each) or 0)
    return listed


def _less_voided(amount: Decimal, name: str, uom: str, voids: Iterable[TraceEvent]) -> Decimal:
    """A void that gives no quantity takes all."""
    for quantity in (each for void in voids for each in void.amounts if as_link(each.epc_class) == name):
        if (taken := amount_of(quantity)) is None:
            return Decimal(0)
        if (quantity.uom or "") == uom:
            amount = max(amount - taken, Decimal(0))
    return amount


async def shipments_in(tracer: Tracer, source: EventRecords, records: list[TraceEvent]) -> Shipments:
    """Read from the events. Only these count as shipments."""
    history, ids = tracer.history, {record.stored_id for record in records}
    found = await loose_amounts(source, records)
    objects = await tracer.objects_in(records)
    if records and (voided := objects & await tracer.objects_in(await voids_from(source, records[0]))):
        await tracer.read_traces(voided)

    def count() -> None:
        for names in history.alike(objects):
            steps = history.steps(names[0], EARLIEST, LATEST)
            times = shipments_of(history, names[0], steps, lambda record: record.stored_id in ids)
            for shipment, amount in goods_in(history, names, times):
                found[shipment] += amount

    await in_thread_if_large(len(objects) * 2000, count)
    return found


def totals_of(
    shipments: Mapping[Shipment, Decimal], period: Resolution, start: Nanos
) -> tuple[list[dict[str, object]], list[str]]:
    """The rows, and warnings. Goods count in the period of their first shipment from `start` on."""
    totals = defaultdict[tuple[Millis, str, str], Decimal](Decimal)
    labels: dict[str, str] = {}
    restated, link_of = set(), cache(as_link)
    start_of = cache(lambda time: period_of(to_millis(time), period)[0])
    for each, amount in shipments.items():
        if amount and each.is_restated:
            restated.add(each.product)
        elif amount and (each.previous is None or each.previous < start):
            product = link_of(each.product)
            labels[product] = max(labels.get(product, ""), each.product)  # a URN, if it was ever written as one
            totals[start_of(each.time), product, each.uom] += amount
    rows = [
        {"start": format_utc(datetime_from_millis(first)), "product": labels[product], "quantity": amount}
        | ({"uom": uom} if uom else {})
        for (first, product, uom), amount in sorted(totals.items())
        if amount
    ]
    return rows, [_RESTATED.format(product) for product in sorted(restated)]


def _as_class(written: str, link: str) -> str:
    if not (link.startswith(TRADE_ITEM) and written.startswith("urn:epc:")):
        return product_of(link) or written
    return f"urn:epc:idpat:sgtin:{'.'.join(written.split(':')[4].split('.')[:2])}.*"
