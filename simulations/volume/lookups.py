"""What people ask of pharmaceutical traffic. Each request has an answer of about one size, however much is stored."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from urllib.parse import urlencode

from epcis_repo.model.times import format_utc
from simulations.pharma import ERP, Lot, position, site

INDEXED_FIELD = "delivery"
_EVENT = b'"recordTime":'


class LookUp(NamedTuple):
    path: Callable[[Lot], str]
    entry: bytes = _EVENT  # it stands once in each entry of the answer


def _events(**parameters: object) -> str:
    return f"/events?{urlencode(parameters)}"


def _span(lot: Lot, hours: float, start: str = "from", end: str = "to") -> dict[str, str]:
    return {start: format_utc(lot.start), end: format_utc(lot.start + timedelta(hours=hours))}


def _near_its_wholesaler(lot: Lot) -> dict[str, object]:
    return dict(zip(("latitude", "longitude"), position(lot.wholesaler), strict=True))


def _nearest(lot: Lot) -> str:
    return f"/positions/nearest?{urlencode({**_near_its_wholesaler(lot), 'at': format_utc(lot.start), 'maxAge': 7200})}"


def _following(lot: Lot) -> str:
    """What a subscription asks each time."""
    return _events(MATCH_anyEPC=lot.pallet, GE_recordTime=format_utc(datetime.now(UTC)), orderBy="recordTime")


BY_ORDER = LookUp(lambda lot: _events(EQ_bizTransaction_po=lot.order))
BY_LOT = LookUp(lambda lot: _events(**{"EQ_ILMD_cbvmda:lotNumber": lot.name}))
Q2 = LookUp(lambda lot: _events(MATCH_epc=lot.items[0]))

LOOK_UPS = {
    "Q1": LookUp(
        lambda lot: _events(EQ_readPoint=site(lot.maker, lot.line), **_span(lot, 0.25, "GE_eventTime", "LT_eventTime"))
    ),
    "Q2": Q2,
    "Q3": LookUp(lambda lot: _events(MATCH_parentID=lot.pallet, eventType="AggregationEvent")),
    "Order": BY_ORDER,
    "Lot": BY_LOT,
    "An indexed field": LookUp(lambda lot: _events(**{f"EQ_{ERP}#{INDEXED_FIELD}": f"D{lot.number}"})),
    "Seller": LookUp(lambda lot: _events(EQ_source_owning_party=site(lot.wholesaler))),
    "Buyer": LookUp(lambda lot: _events(EQ_destination_owning_party=site(lot.pharmacies[0]))),
    "Location": LookUp(lambda lot: _events(EQ_bizLocation=site(lot.pharmacies[0]))),
    "Step": LookUp(lambda lot: _events(EQ_bizStep="unpacking")),
    "Disposition": LookUp(lambda lot: _events(EQ_disposition="dispensed")),
    "Type": LookUp(lambda lot: _events(eventType="AggregationEvent")),
    "Declarations": LookUp(lambda lot: _events(EXISTS_errorDeclaration="true")),
    "Step at a location": LookUp(lambda lot: _events(EQ_bizStep="dispensing", EQ_bizLocation=site(lot.pharmacies[0]))),
    "Buyer and step": LookUp(
        lambda lot: _events(EQ_destination_owning_party=site(lot.pharmacies[0]), EQ_bizStep="receiving")
    ),
    "Following one identifier": LookUp(_following),
    "`/capture`": LookUp(lambda lot: "/capture", b'"captureID":'),
    "Events in an area, for 2 hours": LookUp(
        lambda lot: f"/positions/events?{urlencode({**_near_its_wholesaler(lot), 'radius': 1000, **_span(lot, 2)})}"
    ),
    "Nearest objects": LookUp(_nearest, b'"epc":'),
    "Trace": LookUp(lambda lot: f"/epcs/{lot.items[0]}/trace"),
    "Recall of a lot": LookUp(lambda lot: f"/epcs/{lot.name}/recall", b'"epc":'),
}
SUMMARISED = {
    "`/shipped`, for 12 hours": LookUp(lambda lot: f"/shipped?{urlencode(_span(lot, 12))}&period=year", b'"product":'),
    "`/dwell`, for 12 hours": LookUp(lambda lot: f"/dwell?{urlencode(_span(lot, 12))}", b'"location":'),
}
