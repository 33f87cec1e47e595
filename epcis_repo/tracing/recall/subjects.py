"""Works out what a recall is of, from an identifier in any form, a pattern or a bare lot number."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

from epcis_repo.concurrency import in_thread, stop_if_abandoned
from epcis_repo.history.evidence import Evidence, Lookup
from epcis_repo.history.store import EventRecords
from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.events.lots import TRADE_ITEM, is_product, matches_for_product, number_of, product_of
from epcis_repo.model.events.object_roles import Role
from epcis_repo.model.identifiers.as_typed import identifiers_in
from epcis_repo.model.identifiers.digital_link import canonical
from epcis_repo.model.identifiers.epc_patterns import PATTERN, check_identifier
from epcis_repo.model.messages import quoted

_GTIN = re.compile(r"\d{8}|\d{12,14}", re.ASCII)


class Subjects:
    """Finds the identities that a recall begins with."""

    def __init__(self, evidence: Evidence, source: EventRecords) -> None:
        self._evidence = evidence
        self._source = source
        self.kind = "lot"  # or object or product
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
        named = list(map(self._evidence.history.name, names[:1]))
        if named and not (lots or number_of(named[0])):
            self.kind = "object"
        return [*named, *lots]

    async def each_named_by(self, texts: Iterable[str]) -> tuple[dict[str, list[str]], dict[str, str]]:
        """What each text stands for, and the faults of those that cannot be read. Any other may be a lot number."""
        history, names, faults = self._evidence.history, dict[str, list[str]](), dict[str, str]()

        def read() -> None:
            for text in texts:
                stop_if_abandoned()
                try:
                    names[text] = [history.name(each) for each in identifiers_in(text)[:1]]
                except ValueError as error:
                    names[text], faults[text] = [], f"{str(error)[0].upper()}{str(error)[1:]}."

        await in_thread(read)
        numbers = {text.strip(): text for text, some in names.items() if not some}
        for number, lots in (await self._of_lot_numbers(numbers)).items():
            names[numbers[number]] = lots
        return names, faults

    async def _of_product(self, text: str) -> list[str]:
        matches, self.kind = matches_for_product(text), "product"
        pattern = re.compile("|".join(re.escape(x.text) + (x.rest if x.is_prefix else "$") for x in matches))
        records = await self._source.naming(matches)
        await self._evidence.add(records)

        def matching() -> list[str]:
            written = {name: text for each in records for name, text in each.written.items()}
            names = [name for name, text in written.items() if pattern.match(canonical(text))]
            products = set(map(product_of, names))
            lots = dict.fromkeys(label.lot or "" for each in records for label in each.labels.values())
            return list(dict.fromkeys([*(lot for lot in lots if lot and product_of(lot) in products), *names]))

        return await self._evidence.think(matching)

    async def of_lot_number(self, number: str) -> list[str]:
        found = (await self._of_lot_numbers([number])).get(number, [])
        products = set(filter(None, map(product_of, found)))
        if len(products) > 1:
            self.warnings.append(f"{len(products):,} products have a lot {quoted(number)}. All of them are listed.")
        return found

    async def _of_lot_numbers(self, numbers: Collection[str]) -> dict[str, list[str]]:
        """The lots that have each. Goods of no product have only the number, and stand for themselves."""
        records = await self._evidence.read(Lookup(numbers, [Role.LOT_NUMBER]))
        classes = self._evidence.history.classes

        def having_them() -> dict[str, list[str]]:
            found = defaultdict[str | None, dict[str, None]](dict)
            for record in records:
                for name, label in record.labels.items():
                    found[label.number][label.lot or name] = None
                for name in filter(classes.__contains__, record.written):
                    found[number_of(name)][name] = None
            return {number: list(found[number]) for number in numbers if number in found}

        return await self._evidence.think(having_them)
