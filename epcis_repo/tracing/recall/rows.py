"""The rows of a recall: one for each holder that has some of the goods, or may."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from epcis_repo.history.doubts import Doubt, explained
from epcis_repo.history.records import NO_LABEL, Label
from epcis_repo.history.replay.chronicle import Holder
from epcis_repo.history.replay.history import History
from epcis_repo.history.replay.lots.books import Books, Site
from epcis_repo.history.replay.objects import Journey
from epcis_repo.history.replay.piles import ONE, kind_of, shown
from epcis_repo.history.replay.whereabouts import Whereabouts
from epcis_repo.model.events.dealings import gln_of
from epcis_repo.model.events.lots import is_product, number_of
from epcis_repo.tracing.contents import NOW
from epcis_repo.tracing.recall.model import CONTAINER, PRESENT, SHIPMENT, SITE, Affected
from epcis_repo.tracing.shipments import shown_product


class Row(NamedTuple):
    """A row, with what its totals need to know."""

    affected: Affected
    recipient: str | None = None  # a site's row does not show the recipient of its deliveries
    in_lot: str | None = None  # a lot of containers that holds these goods
    is_astray: bool = False  # so the recipient may not have them


class Rows(Struct, eq=False):
    """The rows that some objects share, but for their `epc`. A class has its own."""

    names: list[str]
    rows: list[Row]
    lot: str | None


def row_at(written: str, where: Whereabouts) -> Affected:
    dealing = where.dealing
    return Affected(
        written,
        0,
        where.end or PRESENT,
        where.last_seen or None,
        where.place.read_point or None,
        where.place.location or None,
        where.disposition or None,
        owner=dealing.owner,
        recipient=dealing.recipient,
        order=dealing.numbers("po", ""),
        despatch_advice=dealing.numbers("desadv"),
        recalled=where.is_recalled,
    )


def _row_of(history: History, name: str, holder: Holder, containers: list[str]) -> Row:
    where, recipient = holder.where, holder.where.dealing.recipient
    if isinstance(holder, Site):
        papers = tuple((kind, value) for value, kind in holder.papers.items())
        where, recipient = replace(where, dealing=where.dealing._replace(papers=papers)), holder.recipient
    row = row_at(history.written[name], where)
    if containers:
        row.container, row.outermost_container = history.written[containers[0]], history.written[containers[-1]]
    if not where.end:
        row.holder = _kind_of_holder(where, is_packed=bool(containers))
    row.uncertain = explained(holder.pile.doubts)
    if containers and containers[-1] in history.classes and not where.end:
        row.doubt(explained([Doubt.IN_A_LOT]))
        return Row(row, recipient, containers[-1])
    return Row(row, recipient, is_astray=where.is_astray)


def _containers_of(history: History, holder: Holder) -> list[str]:
    if not holder.container or holder.pile.doubts & {Doubt.STOPPED_HERE, Doubt.SEEN_ALONE, Doubt.SHIPPED_THAT_DAY}:
        return []
    if holder.container in history.classes:
        return [holder.container]
    return [holder.container, *history.containers_of(holder.container, NOW)]


def object_rows(history: History, name: str, journey: Journey) -> list[Row]:
    """The likeliest comes first. The others have no quantity, so that the object counts once."""
    likeliest = _row_of(history, name, journey.likeliest, history.containers_of(name, NOW))
    likeliest.affected.quantity = ONE
    others = [_row_of(history, name, each, _containers_of(history, each)) for each in journey.others.values()]
    for row in others:
        row.affected.recalled = likeliest.affected.recalled
    return [likeliest, *others]


def lot_rows(history: History, name: str, books: Books) -> Iterator[Row]:
    """A holder with amounts in units that cannot be converted has a row for each."""
    recipients = {gln_of(site.name): site.recipient for site in books.sites.values() if site.name and site.recipient}
    for holder in books.holders():
        if holder.pile.may_hold and not holder.where.end:
            row = _row_of(history, name, holder, _containers_of(history, holder))
            if not (row.recipient or holder.where.is_under_way):  # it has been put away, or packed, since it came
                row = row._replace(recipient=next(filter(None, map(recipients.get, holder.where.place.sites)), None))
            row.affected.recalled |= books.is_recalled
            for kind, amount in holder.pile.amounts.items():
                uom = books.units.get(kind, amount.uom)
                quantity = shown(holder.pile.held(kind), uom)
                yield row._replace(affected=replace(row.affected, quantity=quantity, uom=uom if kind_of(uom) else None))
            if not holder.pile.amounts:
                yield row


def as_contents(rows: list[Row], but: Affected) -> Iterator[Row]:
    """The rows of a lot of containers, as those of what is in them. `but` is the row of where that was packed."""
    for row in rows:
        each = row.affected
        if each.holder != SITE or (each.biz_location or each.read_point) != (but.biz_location or but.read_point):
            each.container, each.outermost_container = each.epc, each.outermost_container or each.epc
            each.holder = SHIPMENT if each.holder == SHIPMENT else CONTAINER
            each.quantity = each.uom = None
            yield row


def label_of_class(history: History, name: str) -> Label:
    if is_product(name):
        return NO_LABEL
    return Label(name if number_of(name) else None, number_of(name), history.labels([name])[0].expiry)


def labelled(history: History, name: str, row: Affected, depth: int, label: Label) -> Affected:
    written, product = history.written[name], shown_product(history, name)
    lot, number, expiry = label
    lot = lot and history.written[lot]
    return replace(row, epc=written, depth=depth, lot=number, expiry=expiry, product=product, lot_id=lot)


def _kind_of_holder(where: Whereabouts, is_packed: bool) -> str:
    if where.is_under_way:
        return SHIPMENT
    return CONTAINER if is_packed else SITE
