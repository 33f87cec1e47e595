"""Works out what a recall is of, from an identifier in any form, a pattern or a bare lot number."""

import re
from collections.abc import Iterable

from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.identifiers.as_typed import identifiers_in
from epcis_repo.model.identifiers.digital_link import canonical
from epcis_repo.model.identifiers.epc_patterns import PATTERN, check_identifier
from epcis_repo.model.lots import TRADE_ITEM, is_product, lots_named_by, matches_for_product, product_of
from epcis_repo.model.messages import quoted
from epcis_repo.model.object_roles import Role
from epcis_repo.model.times import EARLIEST, LATEST
from epcis_repo.tracing.model import Lookup, TraceEvent
from epcis_repo.tracing.store import EventRecords
from epcis_repo.tracing.tracer import Tracer

_GTIN = re.compile(r"\d{8}|\d{12,14}", re.ASCII)


class Subjects:
    """Finds the identities that a recall begins with."""

    def __init__(self, tracer: Tracer, source: EventRecords) -> None:
        self._history = tracer.history
        self._source = source
        self.warnings: list[str] = []

    async def named_by(self, text: str) -> list[str]:
        """Text that could be a lot number and something else stands for both."""
        is_uri = text.startswith(("urn:", "http://", "https://")) or not text
        lots = [] if is_uri else await self.of_lot_number(text)
        try:
            if text.startswith(PATTERN):
                return await self._of_product(text)
            names = identifiers_in(text) or ([check_identifier(text)] if is_uri else [])
            if names and (names[0].startswith(PATTERN) or is_product(names[0])):
                return [*await self._of_product(names[0]), *lots]
        except ValueError as error:
            if is_uri:
                raise QueryParameterError(f"{error}.") from None
            if not lots:
                self.warnings.append(f"It is no lot number that is known here, and {error}.")
            names = [TRADE_ITEM + text.zfill(14)] if _GTIN.fullmatch(text) else []  # events can have that slip too
            return [*(await self._of_product(names[0]) if names else []), *lots]
        return [*map(self._history.identity, names[:1]), *lots]

    async def _of_product(self, text: str) -> list[str]:
        matches = matches_for_product(text)
        pattern = re.compile("|".join(re.escape(x.text) + (x.rest if x.is_prefix else "$") for x in matches))
        self._history.add(records := await self._source.naming(matches))
        names = [name for record in records for name in _names_in(record) if pattern.match(canonical(name))]
        products = {product_of(name) for name in set(names)}
        lots = [each.lot for record in records for each in record.memberships if each.lot]
        return self._identities([*(lot for lot in dict.fromkeys(lots) if product_of(lot) in products), *names])

    async def of_lot_number(self, number: str) -> list[str]:
        records = await self._source.records([Lookup([number], [Role.LOT_NUMBER], EARLIEST, LATEST)])
        self._history.add(records)
        names = [each.lot or each.member for record in records for each in record.memberships if each.number == number]
        for event in (record.event for record in records if record.event):
            names += [name for name, its in lots_named_by(event).items() if its == number]
        found = self._identities(names)
        if len(products := set(filter(None, map(product_of, found)))) > 1:
            self.warnings.append(f"{len(products):,} products have a lot {quoted(number)}. All of them are listed.")
        return found

    def _identities(self, names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(map(self._history.identity, names)))


def _names_in(record: TraceEvent) -> list[str]:
    classes = (each.epc_class for each in record.amounts)
    return [*classes, *record.objects, *record.inputs, *record.outputs, *filter(None, [record.parent])]
