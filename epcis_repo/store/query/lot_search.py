"""Finds the events of some lots, among those that have no business keys yet. No index serves it."""

import re
from collections.abc import Collection
from dataclasses import replace

from bson import Regex

from epcis_repo.model.events.lot_statements import LOT_FIELD
from epcis_repo.model.events.lots import memberships, number_of
from epcis_repo.model.query.event_query import Condition, EventQuery
from epcis_repo.model.query.parameters import QUANTITY_SUBJECTS
from epcis_repo.store.connection import Document
from epcis_repo.store.events.documents import to_event
from epcis_repo.store.query.filters import KEY_OR_ID, keys_for_condition, lots_asked_about
from epcis_repo.store.schema import EVENTS
from epcis_repo.store.session import Session

_IDENTIFIERS = ["epcList", "childEPCs", "inputEPCList", "outputEPCList", "parentID", "epcClass"]
_IDENTIFIERS += [f"{name}.epcClass" for name in QUANTITY_SUBJECTS]
_LONGEST_REGEX = 10_000


def unkeyed_events_of(numbers: Collection[str]) -> Document:
    """It lets some other events through. Punctuation is not compared, since an identifier may escape it."""
    wanted = "|".join(".+".join(re.split("[^A-Za-z0-9]+", number)) for number in numbers)
    wanted = wanted if len(wanted) < _LONGEST_REGEX else ".+"
    text = Regex(rf"^\s*(?:{wanted})\s*$", "s")
    field = {"fieldName": Regex(f"#{LOT_FIELD}$")}
    stated = {"$elemMatch": field | {"$or": [{"values": text}, {"text": text}]}}
    inside = Regex(rf"(?:/10/|/lot/|[?&]10=|class:.*\.)(?:{wanted})(?:$|[/?&#])")
    ways = [
        {"ilmd.inner": stated},
        {"extensions": stated},
        {"extensions.inner": stated},
        *({path: inside} for path in _IDENTIFIERS),
    ]
    return {"keys": {"$not": Regex("^k=")}, "$or": ways}


async def with_unkeyed_lots(query: EventQuery, session: Session) -> EventQuery:
    """Widens each `about` that names a lot, by the events that are of that lot and do not have its key yet."""
    return replace(query, conditions=tuple([await _widened(each, session) for each in query.conditions]))


async def _widened(condition: Condition, session: Session) -> Condition:
    if not (lots := lots_asked_about(condition)):
        return condition
    where = unkeyed_events_of({number for lot in lots if (number := number_of(lot))})
    async with session.database[EVENTS].find(where, max_time_ms=session.timeout_ms) as cursor:
        stored_ids = [each["_id"] async for each in cursor if any(x.lot in lots for x in memberships(to_event(each)))]
    parameter = replace(condition.parameter, subjects=(KEY_OR_ID,))
    return Condition(parameter, (tuple(keys_for_condition(condition)), tuple(stored_ids)))
