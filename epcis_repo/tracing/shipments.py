"""Quantities shipped, which count an object also while it is inside a container."""

from collections import defaultdict
from decimal import Decimal

from epcis_repo.model.identifiers.digital_link import HOST
from epcis_repo.model.object_roles import product_of
from epcis_repo.model.periods import Resolution
from epcis_repo.model.times import format_utc
from epcis_repo.tracing.containment import amount_of
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.tracer import Tracer


async def shipped(tracer: Tracer, records: list[TraceEvent], period: Resolution) -> list[dict[str, object]]:
    """A serial number, or an amount in a container, counts in the period of its first shipment among `records`."""
    history, counted, labels = tracer.history, set[object](), dict[str, str]()
    totals: defaultdict[tuple[str, str, str], Decimal] = defaultdict(Decimal)
    for record, names in await tracer.with_contents(records):
        assert record.event is not None
        start = format_utc(period.start_of(record.event.event_time.utc))
        units: list[tuple[object, str, Decimal | None, str | None]] = [(name, name, Decimal(1), None) for name in names]
        if not record.parent or record.type == "TransactionEvent":  # children's amounts are found among the contents
            units += [
                ((record.stored_id, n), history.identity(q.epc_class), amount_of(q), q.uom)
                for n, q in enumerate(record.amounts)
            ]
        for child, interval in (entry for name in names for entry in history.descendants(name, record.time)):
            is_class = history.is_class(child)
            units.append(
                ((child, interval), child, interval.amount, interval.uom)
                if is_class
                else (child, child, Decimal(1), None)
            )
        for unit, name, amount, uom in units:
            if amount and unit not in counted and (unit != name or name.startswith(f"{HOST}/01/")):
                counted.add(unit)
                labels.setdefault(product := product_of(name), _as_class(history.as_written[name], product))
                totals[start, product, uom or ""] += amount
    return [
        {"start": start, "product": labels[product], "quantity": amount, **({"uom": uom} if uom else {})}
        for (start, product, uom), amount in sorted(totals.items())
    ]


def _as_class(as_written: str, product: str) -> str:
    if not (as_written.startswith("urn:epc:") and product.startswith(f"{HOST}/01/")):
        return product if product.startswith(f"{HOST}/01/") else as_written
    return f"urn:epc:idpat:sgtin:{'.'.join(as_written.split(':')[4].split('.')[:2])}.*"
