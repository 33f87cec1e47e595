"""What master data calls things, for tables that people read."""

import re
from collections.abc import Iterable, Sequence

from epcis_repo.model.events.lots import EXPIRY_FIELDS, product_of
from epcis_repo.model.master_data.elements import Element, identity

NAME_FIELDS = ("name", "regulatedProductName", "descriptionShort", "tradeItemDescription", "productName")
_LOCAL_PART = re.compile(r"[^#:/]*$")


def described_by(identifiers: Iterable[str | None]) -> set[str]:
    """The identifiers whose master data may name these: themselves, and their products."""
    given = set(filter(None, identifiers))
    return given.union(filter(None, map(product_of, given)))


class Names:
    """The names in some elements of master data. A serial number or a lot with no name has its product's."""

    def __init__(self, elements: Iterable[Element]) -> None:
        self._values: dict[str, dict[str, str]] = {}
        self._names: dict[str, str | None] = {}
        for element in elements:
            values = self._values.setdefault(identity(element.id), {})
            for each in element.properties:
                if (text := each.value.text.strip()) and (local := _LOCAL_PART.search(each.id)):
                    values.setdefault(local[0], text)

    def of(self, identifier: str | None) -> str | None:
        if not (identifier and self._values):
            return None
        if identifier not in self._names:
            self._names[identifier] = self.own(identifier) or self.own(product_of(identifier) or "")
        return self._names[identifier]

    def own(self, identifier: str) -> str | None:
        return self._value(identifier, NAME_FIELDS)

    def expiry_of(self, lot: str) -> str | None:
        return self._value(lot, EXPIRY_FIELDS) if self._values else None

    def _value(self, identifier: str, fields: Sequence[str]) -> str | None:
        values = self._values.get(identity(identifier), {})
        return next(filter(None, map(values.get, fields)), None)
