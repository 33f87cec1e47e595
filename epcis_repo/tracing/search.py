"""Finds what a person's text stands for: goods, a place, a party, an order or an event."""

import asyncio
import re
from collections.abc import Iterable
from typing import Literal
from urllib.parse import quote

from msgspec import Struct

from epcis_repo.history.evidence import Evidence, Lookup
from epcis_repo.model.errors import QueryParameterError, QueryTooLargeError
from epcis_repo.model.events.cbv import PARTY_TYPE
from epcis_repo.model.events.dealings import transaction_number
from epcis_repo.model.events.event import Event
from epcis_repo.model.events.lots import is_product, matches_for_product, names_in, number_of, product_of
from epcis_repo.model.events.object_roles import NAMING, Role
from epcis_repo.model.identifiers.as_typed import identifiers_in
from epcis_repo.model.identifiers.digital_link import HOST, as_link, urns_of
from epcis_repo.model.identifiers.epc_patterns import PATTERN
from epcis_repo.model.identifiers.tags import untagged
from epcis_repo.model.limits import MAX_NAME_LENGTH
from epcis_repo.model.master_data.naming import Names
from epcis_repo.model.query.event_query import where
from epcis_repo.model.replies import Remarks
from epcis_repo.services.tenants import Services
from epcis_repo.tracing.partners.view import open_callers_view
from epcis_repo.tracing.recall.subjects import Subjects

Kind = Literal["object", "lot", "product", "readPoint", "bizLocation", "source", "destination", "transaction", "event"]
GOODS = ("object", "lot", "product")
_MOST_NAMED = 10  # elements of master data
_EVENTS_READ = 500  # for a lot number, and for an order's number
_OTHER_ROLES: list[tuple[Kind, str]] = [
    ("readPoint", "EQ_readPoint"),
    ("bizLocation", "EQ_bizLocation"),
    *(("source", f"EQ_source_{each}") for each in PARTY_TYPE.words),
    *(("destination", f"EQ_destination_{each}") for each in PARTY_TYPE.words),
    ("transaction", "transaction"),
    ("event", "EQ_eventID"),
]


class SearchHit(Struct):
    """Something that events name, with the query for those events."""

    kind: Kind
    id: str
    query: dict[str, str]
    name: str | None = None


class SearchReply(Remarks):
    """What a text stands for."""

    text: str
    matches: list[SearchHit]


class Search:
    """One search, within the caller's bound."""

    def __init__(self, core: Services) -> None:
        self._core = core
        self._warnings: list[str] = []
        self._truncated = False

    async def of(self, text: str) -> SearchReply:
        names = self._identifiers_in(text)
        if not text.startswith(("urn:", "http://", "https://")):
            numbered = await self._by_number(text)
            if not numbered and text != text.upper():  # numbers are mostly in capitals, and people type small letters
                numbered = await self._by_number(text.upper())
            names += [*numbered, *await self.by_name(text)]
        matches = [each for name in dict.fromkeys(names) for each in await self._roles_of(name)]
        matches = list({(each.kind, *each.query.items()): each for each in matches}.values())
        known = await self._core.queries.names(each.id for each in matches)
        for each in matches:
            each.name = known.of(each.id)
        return SearchReply(text=text, matches=matches, warnings=self._warnings, truncated=self._truncated)

    def _identifiers_in(self, text: str) -> list[str]:
        """The text itself is among them, since XML lets any text be an identifier."""
        try:
            names = identifiers_in(text)
        except ValueError as error:
            self._warnings.append(f"{str(error)[0].upper()}{str(error)[1:]}.")
            names = []
        if len(text) == 13 and text.isascii() and text.isdigit():  # a GLN looks like a GTIN
            names += [f"{HOST}/414/{text}", f"{HOST}/417/{text}"]
        return [*names, untagged(text)] if len(text) <= MAX_NAME_LENGTH else names

    async def _by_number(self, text: str) -> list[str]:
        """The lots and the business transactions that have it."""
        core, numbers = self._core, {text, quote(text, "")}
        of_lots, of_orders = [await open_callers_view(core, _EVENTS_READ) for _ in range(2)]
        evidence = Evidence(of_lots)
        lots = [evidence.history.written[each] for each in await Subjects(evidence, of_lots).of_lot_number(text)]
        events = [each.event for each in await of_orders.with_transaction_numbers(numbers)]
        papers = [each.value for event in events for each in event.biz_transaction_list or ()]
        if of_lots.cut_short or of_orders.cut_short:
            self._cut_short(f"Only {_EVENTS_READ} events with that number were looked at, so more may match.")
        return self._first([*lots, *(each for each in papers if transaction_number(each) in numbers)], "numbers")

    async def by_name(self, text: str) -> list[str]:
        """Those with just that name or, if there are none, with words that begin with all of its."""
        if self._core.caller.is_bounded or not _words_of(text):
            return []
        try:
            elements = await self._core.repository.master_data.with_a_name()
        except QueryTooLargeError:
            self._cut_short("There is too much master data to search it for a name.")
            return []

        def matching() -> list[str]:
            names, words = Names(elements), _words_of(text)
            own = {each.id: _words_of(names.own(each.id) or "") for each in elements}
            exact = [name for name in own if own[name] == words]
            return exact or [name for name in own if all(_begins_one(word, own[name]) for word in words)]

        return self._first(await asyncio.to_thread(matching), "names")

    def _first(self, names: Iterable[str], what: str) -> list[str]:
        listed = list(dict.fromkeys(names))
        if len(listed) > _MOST_NAMED:
            self._cut_short(f"{len(listed):,} {what} match, and only {_MOST_NAMED} were followed up.")
        return listed[:_MOST_NAMED]

    def _cut_short(self, warning: str) -> None:
        self._warnings.append(warning)
        self._truncated = True

    async def _roles_of(self, name: str) -> list[SearchHit]:
        is_goods = product_of(name) is not None or as_link(name).startswith(f"{HOST}/00/")
        roles = [(_kind_of_goods(name), "about"), *([] if is_goods else _OTHER_ROLES)]
        found = await asyncio.gather(*(self._match(kind, parameter, name) for kind, parameter in roles))
        return list(filter(None, found))

    async def _match(self, kind: Kind, parameter: str, name: str) -> SearchHit | None:
        try:
            query = where(**{parameter: name})
        except QueryParameterError as error:  # such as a pattern with a fault
            self._warnings.append(str(error).removeprefix(f"{parameter}: "))
            return None
        events = (await self._core.queries.page(query, 1)).events
        if not events and parameter == "about" and self._core.caller.with_contents:
            events = await self._extracts_about(kind, name)
        written = _as_written(name, events[0]) if events else None
        return SearchHit(kind, written, {parameter: written}) if written else None

    async def _extracts_about(self, kind: Kind, name: str) -> list[Event]:
        view = await open_callers_view(self._core, self._core.settings.max_read_events)
        if kind == "product":
            records = await view.naming(matches_for_product(name))
            records = [each for each in records if product_of(name) in map(product_of, each.written)]
        else:
            records = await view.records([Lookup([name], (*NAMING, Role.LOT))])
        if view.cut_short:
            self._cut_short("It takes more events than --max-read-events allows to tell what was shipped to you.")
        return [each.event for each in records]


def _words_of(text: str) -> list[str]:
    return re.findall(r"\w+", text.casefold())


def _begins_one(start: str, words: list[str]) -> bool:
    """A number, or a letter or two, must be a whole word."""
    return start in words or (len(start) > 2 and not start.isdigit() and any(each.startswith(start) for each in words))


def _kind_of_goods(name: str) -> Kind:
    if number_of(name):
        return "lot"
    return "product" if name.startswith(PATTERN) or is_product(name) else "object"


def _as_written(name: str, event: Event) -> str:
    """A link's URN, if the event shows where its company prefix ends."""
    places = (event.read_point, event.biz_location)
    references = (*(event.source_list or ()), *(event.destination_list or ()))
    written = " ".join([*names_in(event), *(each.id for each in places if each), *(each.value for each in references)])
    return next((urn for prefix, urn in urns_of(as_link(name)).items() if f":{prefix}." in written), name)
