"""Pharmaceutical traffic, with random serial numbers. All of a lot follows from its number, so answers are known."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from hashlib import shake_128
from typing import NamedTuple

from epcis_repo.model.times import format_utc

START = datetime(2024, 1, 1, tzinfo=UTC)
APART = timedelta(seconds=40)
PRODUCTS, LINES, WHOLESALERS, PHARMACIES = 20, 12, 6, 60
DECLARED_EVERY = 100  # lots. In those, the last event withdraws the one before it.

ERP = "https://example.com/erp"

_EVENTS_A_DOCUMENT = 1000
_SERIAL_LENGTH = 14
_CHARACTERS = bytes(b"0123456789ABCDEFGHJKLMNPQRSTUVWX"[byte % 32] for byte in range(256))
_CBV = "urn:epcglobal:cbv"
_START = (
    '<epcis:EPCISDocument xmlns:epcis="urn:epcglobal:epcis:xsd:1" xmlns:cbvmda="urn:epcglobal:cbv:mda" '
    f'xmlns:iot="https://example.com/iot" xmlns:erp="{ERP}" schemaVersion="1.2" creationDate="2024-01-01T00:00:00Z">'
    "<EPCISBody><EventList>"
)
_END = "</EventList></EPCISBody></epcis:EPCISDocument>"


def site(company: int, point: int = 0) -> str:
    return f"urn:epc:id:sgln:952{company:04}.00001.{point}"


def position(wholesaler: int) -> tuple[float, float]:
    return 40.0 + wholesaler % 10, 10.0


class Shape(NamedTuple):
    """How many items a lot has, and how they are packed."""

    cases: int
    items_a_case: int

    @property
    def units(self) -> int:
        return self.cases * self.items_a_case

    @property
    def events(self) -> int:
        return self.cases + 13


ORDERS = Shape(cases=12, items_a_case=4)  # most of the work is in its events
LOTS = Shape(cases=20, items_a_case=24)  # and here in its serial numbers


class Lot:
    """A lot is made, packed, sold to a wholesaler, and partly sold on to two pharmacies."""

    def __init__(self, number: int, shape: Shape) -> None:
        self.number = number
        self.shape = shape
        self.name = f"L{number:07}"
        self.start = START + number * APART
        self.maker, self.line = 1 + number % 3, 1 + number % LINES
        self.wholesaler = 10 + number % WHOLESALERS
        self.pharmacies = [100 + (number + step) % PHARMACIES for step in (0, 7)]
        product = f"urn:epc:id:sgtin:952{self.maker:04}.%d{number % PRODUCTS:05}."
        item, case, serials = product % 0, product % 1, _serials(number, shape.units + shape.cases)
        self.items = [item + each for each in serials[: shape.units]]
        self.cases = [case + each for each in serials[shape.units :]]
        self.pallet = f"urn:epc:id:sscc:952{self.maker:04}.{number:010}"
        self.order = self.order_of(self.wholesaler)

    def order_of(self, buyer: int) -> str:
        return f"{_CBV}:bt:952{buyer:04}000000:PO{self.number}"

    def events(self) -> Iterator[str]:
        line, store = self._at(self.maker, self.line), self._at(self.wholesaler, 1)
        ilmd = (
            f"<extension><ilmd><cbvmda:lotNumber>{self.name}</cbvmda:lotNumber>"
            "<cbvmda:itemExpirationDate>2027-01-31</cbvmda:itemExpirationDate></ilmd></extension>"
        )
        for minute, made in enumerate((self.items, self.cases, [self.pallet])):
            yield self._seen(minute, made, "ADD", "commissioning", "active", line + (ilmd if minute < 2 else ""))
        for number, case in enumerate(self.cases):
            items = self.items[number * self.shape.items_a_case : (number + 1) * self.shape.items_a_case]
            yield self._packed(3 + 12 * number / self.shape.cases, case, items, "ADD", line)
        yield self._packed(16, self.pallet, self.cases, "ADD", line)
        yield from self._sold(20 + self.number % 41, [self.pallet], self.maker, self.wholesaler)
        yield self._packed(160, self.pallet, [], "DELETE", store)
        for number, pharmacy in enumerate(self.pharmacies):
            yield from self._sold(170 + self.number % 53, self.cases[number::3], self.wholesaler, pharmacy)
        counter = self._at(self.pharmacies[0], 2)
        yield (sale := self._seen(330, self.items[:1], "OBSERVE", "dispensing", "dispensed", counter))
        if self.number % DECLARED_EVERY:
            yield self._seen(340, self.items[1:2], "OBSERVE", "dispensing", "dispensed", counter)
        else:
            declared = f"<errorDeclaration><declarationTime>{self._time(350)}</declarationTime></errorDeclaration>"
            yield sale.replace("<epcList>", f"<baseExtension>{declared}</baseExtension><epcList>")

    def _sold(self, minute: int, goods: list[str], seller: int, buyer: int) -> Iterator[str]:
        papers = (
            f'<bizTransactionList><bizTransaction type="{_CBV}:btt:po">{self.order_of(buyer)}</bizTransaction>'
            "</bizTransactionList><extension><sourceList>"
            f'<source type="{_CBV}:sdt:owning_party">{site(seller)}</source>'
            f'</sourceList><destinationList><destination type="{_CBV}:sdt:owning_party">{site(buyer)}</destination>'
            "</destinationList></extension>"
        )
        dock = f"<readPoint><id>{site(seller, 99)}</id></readPoint>"
        delivery = f"<erp:delivery>D{self.number}</erp:delivery>" if buyer == self.wholesaler else ""
        yield self._seen(minute, goods, "OBSERVE", "shipping", "in_transit", dock + papers + delivery)
        if buyer == self.wholesaler:
            latitude, longitude = position(buyer)
            papers += f"<iot:GPS>{latitude + self.number % 997 / 1e6:.6f}, {longitude}</iot:GPS>"
        yield self._seen(minute + 90, goods, "OBSERVE", "receiving", "in_progress", self._at(buyer, 1) + papers)

    def _seen(self, minute: int, names: list[str], action: str, step: str, disposition: str, rest: str) -> str:
        return self._event("ObjectEvent", minute, _listed("epcList", names), action, step, disposition, rest)

    def _packed(self, minute: float, parent: str, children: list[str], action: str, rest: str) -> str:
        what = f"<parentID>{parent}</parentID>{_listed('childEPCs', children)}"
        step = "packing" if action == "ADD" else "unpacking"
        return self._event("AggregationEvent", minute, what, action, step, "in_progress", rest)

    def _event(self, kind: str, minute: float, what: str, action: str, step: str, disposition: str, rest: str) -> str:
        return (
            f"<{kind}><eventTime>{self._time(minute)}</eventTime><eventTimeZoneOffset>+00:00</eventTimeZoneOffset>"
            f"{what}<action>{action}</action><bizStep>{_CBV}:bizstep:{step}</bizStep>"
            f"<disposition>{_CBV}:disp:{disposition}</disposition>{rest}</{kind}>"
        )

    def _time(self, minute: float) -> str:
        return format_utc(self.start + timedelta(minutes=minute))

    def _at(self, company: int, point: int) -> str:
        return (
            f"<readPoint><id>{site(company, point)}</id></readPoint><bizLocation><id>{site(company)}</id></bizLocation>"
        )


def _listed(name: str, epcs: list[str]) -> str:
    return f"<{name}><epc>{'</epc><epc>'.join(epcs)}</epc></{name}>" if epcs else f"<{name}/>"


def _serials(lot: int, count: int) -> list[str]:
    text = shake_128(lot.to_bytes(8)).digest(count * _SERIAL_LENGTH).translate(_CHARACTERS).decode()
    return [text[start : start + _SERIAL_LENGTH] for start in range(0, len(text), _SERIAL_LENGTH)]


def document(lots: Iterable[int], shape: Shape) -> bytes:
    return "".join([_START, *(event for number in lots for event in Lot(number, shape).events()), _END]).encode()


def documents(lots: range, shape: Shape) -> Iterator[bytes]:
    together = _EVENTS_A_DOCUMENT // shape.events
    for start in range(0, len(lots), together):
        yield document(lots[start : start + together], shape)
