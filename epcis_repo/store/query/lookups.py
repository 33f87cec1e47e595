"""Adds to a query the business keys that its events must have, so that the index on `keys` can find them."""

import asyncio
from dataclasses import replace
from typing import NamedTuple

from epcis_repo.model.query.event_query import TIME_ORDERS, Condition, EventQuery
from epcis_repo.model.query.parameters import Operator
from epcis_repo.store.events import business_keys
from epcis_repo.store.events.business_keys import COMBINED, KEYED_SCOPES, REFERENCE_ROLES, TOO_MANY
from epcis_repo.store.events.catalogue import Catalogue
from epcis_repo.store.events.lookup_keys import DECLARATION, is_for_products
from epcis_repo.store.query.filters import BROAD_KEY, IDENTIFIER_KEY, PATTERN_KEY, RARE_KEY, on_keys
from epcis_repo.store.schema import BY_KEY, EVENTS
from epcis_repo.store.session import Session

MOST_COMBINATIONS = 2000  # a condition that more than this satisfy is too broad for its keys to help
MOST_PRODUCT_KEYS = 2000
_OF_DECLARATIONS = ("errorDeclaration", "errorDeclarationTime", "errorReason", "correctiveEventID")


class Lookups(NamedTuple):
    """A query with its keys, and the parameters that no index serves, for which events are read and passed over."""

    query: EventQuery
    scanned: tuple[str, ...] = ()  # none are named where a rare key leaves few events to read


async def with_lookups(query: EventQuery, indexed_fields: frozenset[str], session: Session) -> Lookups:
    """Every event has the keys of `indexed_fields`. Where a key is rare, the broad ones are left out."""
    if any(each.parameter.subjects[0] == IDENTIFIER_KEY for each in query.conditions):
        return Lookups(query)
    rare = list(filter(None, (_rare_keys(each, indexed_fields) for each in query.conditions)))
    if rare:
        return Lookups(_with_keys(query, RARE_KEY, rare))
    broad = [[DECLARATION]] if any(map(_needs_a_declaration, query.conditions)) else []
    broad += [_reference_keys(each) for each in query.conditions if each.parameter.subjects[0] in REFERENCE_ROLES]
    served = {"eventTime", "recordTime", "readPoint", PATTERN_KEY, *_OF_DECLARATIONS, *REFERENCE_ROLES}
    wanted = _combined_values(query)
    if wanted:
        keys = await _combination_keys(query, wanted, Catalogue(session.database))
        if keys is not None:
            broad.append(keys)
            served.update(wanted)
    scanned = [_name_of(each) for each in query.conditions if each.parameter.subjects[0] not in served]
    if query.order_by not in TIME_ORDERS:
        scanned.append("orderBy")
    conditions = [await _with_product_keys(each, session) for each in query.conditions]
    query = replace(query, conditions=tuple(conditions))
    return Lookups(_with_keys(query, BROAD_KEY, broad), tuple(dict.fromkeys(scanned)))


async def _combination_keys(query: EventQuery, wanted: dict[str, set[str]], catalogue: Catalogue) -> list[str] | None:
    """Only those that occur with the query's read points and parties. None if they are too many."""
    limit, rows = MOST_COMBINATIONS + 1, list(filter(None, map(_companions_of, query.conditions)))
    found = [await catalogue.keys_beside(each, wanted, limit) for each in rows]
    few = [set(keys) for keys in found if len(keys) < limit]
    if few:
        return sorted(set.intersection(*few))
    keys = await catalogue.keys_of(wanted, limit)
    return keys if len(keys) < limit else None


def _companions_of(condition: Condition) -> list[str]:
    """Each event that satisfies it has one of these. Empty if that cannot be said."""
    subject = condition.parameter.subjects[0]
    if subject in ("sourceList", "destinationList"):
        return _reference_keys(condition)
    if subject == "readPoint":
        found = list(map(business_keys.companions_of_read_point, condition.value))
        return [each for [each] in found] if all(found) else []
    return []


async def _with_product_keys(condition: Condition, session: Session) -> Condition:
    """A pattern's range of the index is in no order. If it holds only product keys, each of those is in time order."""
    if condition.parameter.subjects[0] != PATTERN_KEY:
        return condition
    exact = [key for key in condition.value if isinstance(key, str)]
    of_products = list(filter(is_for_products, condition.value))
    plain = [key for key in condition.value if not (isinstance(key, str) or is_for_products(key))]
    events, timeout = session.database[EVENTS], session.timeout_ms
    products, other = await asyncio.gather(
        Catalogue(session.database).product_keys(of_products, MOST_PRODUCT_KEYS + 1),
        events.find_one({"keys": {"$in": plain}}, {"_id": 1}, hint=BY_KEY, max_time_ms=timeout),
    )
    if other or len(products) > MOST_PRODUCT_KEYS:
        return condition
    return on_keys(BROAD_KEY, exact + products)


def _name_of(condition: Condition) -> str:
    """The parameter's name, with its extension, type or unit in it, or with the field for one made from master data."""
    parameter, qualifiers = condition.parameter, condition.qualifiers
    if parameter.subjects[0] == "extension":
        parts = parameter.operator.name, "INNER" if qualifiers.inner else "", qualifiers.scope
        return "_".join([*filter(None, parts), business_keys.local_name(qualifiers.fields[0])])
    if not parameter.help:
        return f"EQ_{parameter.subjects[0]}"
    kind = min(qualifiers.types, key=len, default="")
    return parameter.name.replace("<type>", kind).replace("<uom>", qualifiers.uom)


def _with_keys(query: EventQuery, subject: str, alternatives: list[list[str]]) -> EventQuery:
    added = tuple(on_keys(subject, dict.fromkeys(keys)) for keys in alternatives)
    return replace(query, conditions=query.conditions + added)


def _rare_keys(condition: Condition, indexed_fields: frozenset[str]) -> list[str]:
    """For an order, a lot or an indexed field. Empty for any other condition."""
    subject, qualifiers = condition.parameter.subjects[0], condition.qualifiers
    if subject == "bizTransactionList":
        return _reference_keys(condition)
    if subject == "extension" and condition.parameter.operator is Operator.EQ and qualifiers.scope in KEYED_SCOPES:
        names = set(map(business_keys.local_name, qualifiers.fields))
        if names <= indexed_fields:
            return [*(business_keys.field_key(name, value) for name in names for value in condition.value), TOO_MANY]
    return []


def _reference_keys(condition: Condition) -> list[str]:
    role = REFERENCE_ROLES[condition.parameter.subjects[0]]
    return [*(business_keys.reference_key(role, value) for value in condition.value), TOO_MANY]


def _needs_a_declaration(condition: Condition) -> bool:
    return condition.parameter.subjects[0] in _OF_DECLARATIONS or condition.qualifiers.scope == "ERROR_DECLARATION"


def _combined_values(query: EventQuery) -> dict[str, set[str]]:
    """A field can have several conditions, such as the client's and its key's bound."""
    wanted: dict[str, set[str]] = {}
    for condition in query.conditions:
        if (name := condition.parameter.subjects[0]) in COMBINED:
            values = set(condition.value)
            wanted[name] = wanted.get(name, values) & values
    return wanted
