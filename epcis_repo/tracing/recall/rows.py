"""The rows of a recall: one for an object, and one for each holder of some of a lot."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from epcis_repo.model.lots import expiry_in_link, number_of, stated_expiry
from epcis_repo.model.times import EARLIEST, LATEST
from epcis_repo.tracing.containment import ContainmentHistory, TraceStep
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.recall.model import CONSUMED, DECOMMISSIONED, PRESENT, Affected
from epcis_repo.tracing.stock.following import Stock
from epcis_repo.tracing.stock.holders import Container, Holder, Site
from epcis_repo.tracing.stock.piles import Doubt, as_decimal
from epcis_repo.tracing.whereabouts import Whereabouts


class Label(NamedTuple):
    """What events say of the lot that something is of."""

    lot: str | None = None
    number: str | None = None
    expiry: str | None = None


def labels_of(history: ContainmentHistory, names: Iterable[str]) -> dict[str, Label]:
    """Also of the lots of these."""
    labels = {name: Label(name, number) for name in names if (number := number_of(name))}
    records = {each.stored_id: each for name in names for each in history.records(name, EARLIEST, LATEST)}
    for _, record in sorted(records.items()):
        assert record.event is not None
        stated = stated_expiry(record.event) if record.event.ilmd or record.event.extensions else None
        classes = [each.epc_class for each in record.amounts]
        for written in (*record.objects, *classes, *record.outputs):
            if expiry := ("?" in written and expiry_in_link(written)) or stated:
                name = history.identity(written)
                labels[name] = labels.get(name, Label())._replace(expiry=expiry)
        for written, number, lot in record.memberships:
            own = labels.get(name := history.identity(written), Label())
            labels[name] = own if own.lot == name else Label(lot, number, own.expiry)
            if lot and own.expiry:
                labels[lot] = Label(lot, number, own.expiry)
    return labels


def whereabouts_of(records: Iterable[TraceEvent]) -> Whereabouts:
    where = Whereabouts()
    for record in records:
        where.see(record)
    return where


def object_row(history: ContainmentHistory, name: str, depth: int, steps: Sequence[TraceStep]) -> Affected:
    where = whereabouts_of(step.record for step in steps)
    uses = [each for each in steps if each.record.inputs and (name, *each.via)[-1] in history.used_by(each.record)]
    own = next((step.record for step in reversed(steps) if not step.via), None)
    if own and own.decommissions and own.objects:
        state = DECOMMISSIONED
    elif own and any(each.record.time == (steps[-1].record if each.via else own).time for each in uses):
        state = CONSUMED
    else:
        state = PRESENT
    row = Affected.at(history.as_written[name], depth, state, where)
    _put_in_containers(row, history, name)
    row.quantity = Decimal(1)
    if state == PRESENT:
        row.holder = _kind_of_holder(where, bool(row.container))
        if uses and uses[-1].via:
            row.doubt(Doubt.USED_CONTAINER.value)
    return row


def holder_rows(history: ContainmentHistory, name: str, depth: int, stock: Stock) -> Iterator[Affected]:
    """A holder with amounts in units that cannot be converted has a row for each."""
    for holder in stock.holders():
        for uom, value in holder.pile.amounts.items() or [("", None)]:
            row = Affected.at(history.as_written[name], depth, PRESENT, holder.where)
            row.quantity, row.uom = as_decimal(value) if value else None, uom or None
            if isinstance(holder, Container):
                row.container = row.outermost_container = history.as_written[holder.name]
                _put_in_containers(row, history, holder.name)
            row.holder = _kind_of(holder)
            row.uncertain = " ".join(each.value for each in Doubt if each in holder.pile.doubts) or None
            yield row


def _kind_of(holder: Holder) -> str:
    if isinstance(holder, Container):
        return _kind_of_holder(holder.where, is_packed=True)
    return "site" if isinstance(holder, Site) else "shipment"


def _kind_of_holder(where: Whereabouts, is_packed: bool) -> str:
    if where.is_under_way:
        return "shipment"
    return "container" if is_packed else "site"


def _put_in_containers(row: Affected, history: ContainmentHistory, name: str) -> None:
    if chains := [span.via for span in history.containment_spans(name, LATEST, LATEST)[1:]]:
        row.container = row.container or history.as_written[chains[0][0]]
        row.outermost_container = history.as_written[chains[-1][-1]]
