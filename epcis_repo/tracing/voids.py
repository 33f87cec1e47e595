"""Which shipment a `void_shipping` event cancels: the latest earlier one of the same goods, under the same papers."""

from collections.abc import Collection, Iterable, Sequence
from datetime import timedelta

from epcis_repo.model.dealings import Dealing, gln_of
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.object_roles import Role
from epcis_repo.model.query.event_query import where
from epcis_repo.model.times import EARLIEST, Nanos, format_utc
from epcis_repo.tracing.model import Lookup, TraceEvent
from epcis_repo.tracing.store import EventRecords

SHIPPING, VOID = "shipping", "void_shipping"
_LOOK_BACK = (timedelta(days=1), timedelta(days=30), timedelta.max)  # a product's whole history is read last


def cancelled_among(records: Iterable[TraceEvent]) -> set[bytes]:
    """The shipments that are void, among the events of one object's trace."""
    shipments, cancelled = list[TraceEvent](), set[bytes]()
    steps = [(record.time, record.step == VOID, record) for record in records if record.step in (SHIPPING, VOID)]
    for _, is_void, record in sorted(steps, key=lambda step: step[:2]):
        if not is_void:
            shipments.append(record)
        elif target := _target_among(shipments, record):
            cancelled.add(target.stored_id)
    return cancelled


def _target_among(shipments: Sequence[TraceEvent], void: TraceEvent) -> TraceEvent | None:
    papers = _papers_of(void)
    fits = [each for each in reversed(shipments) if not (papers and (its := _papers_of(each)) and not papers & its)]
    if void.amounts and not void.objects:  # a lot can be in many shipments at once
        fits = [each for each in fits if not _dealing_of(each).differs_in_a_party(_dealing_of(void))]
        fits.sort(key=lambda each: (_places_of(void).isdisjoint(_places_of(each)), each.amounts != void.amounts))
    return next(iter(fits), None)


def _dealing_of(record: TraceEvent) -> Dealing:
    return Dealing.of(record.event) if record.event else Dealing()


def _places_of(record: TraceEvent) -> set[str]:
    places = (record.event.read_point, record.event.biz_location) if record.event else ()
    return {gln_of(each.id) for each in places if each}


def _papers_of(record: TraceEvent) -> set[str]:
    return {each.value for each in (record.event and record.event.biz_transaction_list) or ()}


async def voids_from(source: EventRecords, earliest: TraceEvent) -> list[TraceEvent]:
    assert earliest.event is not None
    return await source.matching(where(EQ_bizStep=VOID, GE_eventTime=format_utc(earliest.event.event_time.utc)))


async def voided_amounts(
    source: EventRecords, voids: Iterable[TraceEvent], classes: Collection[str]
) -> list[tuple[TraceEvent, str, TraceEvent]]:
    """For each of these classes that a void lists: that void, the class, and the shipment that it takes from."""
    found = []
    for void in voids:
        for name, written in {as_link(each.epc_class): each.epc_class for each in void.amounts}.items():
            if name in classes and (target := await _latest_shipment(source, written, void)):
                found.append((void, name, target))
    return found


async def _latest_shipment(source: EventRecords, epc_class: str, void: TraceEvent) -> TraceEvent | None:
    for length in _LOOK_BACK:
        start = Nanos(max(void.time - int(length.total_seconds()) * 10**9, EARLIEST))
        records = await source.records([Lookup([epc_class], [Role.CLASS], start, void.time)])
        shipments = sorted((each for each in records if each.step == SHIPPING), key=lambda each: each.stored_id)
        if target := _target_among(shipments, void):
            return target
    return None
