"""Widens a query that is `about` some goods, so that it also has the events of the containers that held them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from epcis_repo.history.evidence import Evidence
from epcis_repo.history.records import IMPLIED
from epcis_repo.history.replay.history import History
from epcis_repo.model.errors import QueryTooLargeError
from epcis_repo.model.events.lots import is_product, product_of
from epcis_repo.model.identifiers.epc_patterns import PATTERN
from epcis_repo.model.query.event_query import Condition, EventQuery
from epcis_repo.model.query.parameters import ABOUT
from epcis_repo.services.tenants import Services
from epcis_repo.store.query.filters import KEY_OR_ID, keys_for_condition
from epcis_repo.tracing.partners.view import open_callers_view


class About:
    """The goods that a query's `about` names. Those of a product are too many to follow, so its events stay its own."""

    def __init__(self, evidence: Evidence, written: Sequence[str]) -> None:
        self._evidence = evidence
        self._history = evidence.history
        self._names = [self._history.name(each) for each in written]
        self._is_open = any(each.startswith(PATTERN) and not is_product(each) for each in written)
        self._goods: set[str] = set()

    @property
    def has_a_product(self) -> bool:
        return any(map(is_product, self._names))

    async def widened(self, query: EventQuery) -> EventQuery:
        evidence, history = self._evidence, self._history
        named = [name for name in self._names if not is_product(name)]
        if not named:
            return query
        await evidence.follow(named)
        self._goods = await evidence.think(lambda: set(named).union(*map(history.members_of, named)))
        await evidence.follow(self._goods)
        stored_ids = await evidence.think(lambda: tuple(sorted(_traced(history, self._goods))))
        by_key_or_id = replace(ABOUT, subjects=(KEY_OR_ID,))
        conditions = [
            Condition(by_key_or_id, (tuple(keys_for_condition(each)), stored_ids)) if each.parameter is ABOUT else each
            for each in query.conditions
        ]
        return replace(query, conditions=tuple(conditions))

    def includes(self) -> Callable[[str], bool]:
        """Tells which of the goods in those events are meant. Of a container, all that it holds is."""
        objects = set(self._names) - self._history.classes
        if self._is_open or not self._names or any(map(self._history.children, objects)):
            return bool
        return lambda name: name in self._goods or product_of(name) in self._names


def _traced(history: History, goods: set[str]) -> set[bytes]:
    steps = (step for alike in history.alike(goods) for step in history.trace(alike[0]))
    return {step.record.stored_id for step in steps if step.record.origin != IMPLIED}


async def with_containers(core: Services, query: EventQuery, about: Sequence[str]) -> EventQuery:
    evidence = Evidence(await open_callers_view(core, core.settings.max_read_events))
    widened = await About(evidence, about).widened(query)
    if evidence.truncated:
        raise QueryTooLargeError(f"The containers of those goods cannot all be found. {' '.join(evidence.warnings)}")
    return widened
