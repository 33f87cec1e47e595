"""Rewrites a query into conditions on events alone, for one snapshot."""

from dataclasses import replace
from itertools import chain

from epcis_repo.model.identifiers.digital_link import HOST
from epcis_repo.model.master_data.elements import VOCABULARIES_OF, MasterDataQuery
from epcis_repo.model.query.event_query import Condition, EventQuery, representations_for
from epcis_repo.model.query.parameters import ABOUT, Operator, Parameter, ValueType
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.directory.finding import Directory
from epcis_repo.store.events import lookup_keys
from epcis_repo.store.query.filters import IDENTIFIER_KEY, KEY_OR_ID, PATTERN_KEY, keys_for_condition, on_keys
from epcis_repo.store.records.master_data import MasterData

_FROM_MASTER_DATA = (Operator.WD, Operator.HASATTR, Operator.EQATTR)
_SUBJECTS = {
    "epcClass": ("epcClass", "inputEPCClass", "outputEPCClass"),
    **{entry: (f"{entry}List",) for entry in ("bizTransaction", "source", "destination")},
}


async def rewritten(query: EventQuery, snapshot: Snapshot, master_data: MasterData, directory: Directory) -> EventQuery:
    """Conditions on master data become lists of values, and those on identifiers become the keys that are stored."""
    conditions = []
    for condition in query.conditions:
        if condition.parameter.operator in _FROM_MASTER_DATA:
            condition = await _looked_up(condition, snapshot, master_data)
        if not snapshot.links:
            condition = without_links(condition)
        conditions.append(await _with_stored_keys(condition, directory))
    return replace(query, conditions=tuple(conditions))


async def _with_stored_keys(condition: Condition, directory: Directory) -> Condition:
    subject = condition.parameter.subjects[0]
    if subject == KEY_OR_ID:
        keys, stored_ids = condition.value
        return replace(condition, value=(await directory.stored_keys(keys), stored_ids))
    if subject not in lookup_keys.ROLES:
        return condition
    keys = await directory.stored_keys(keys_for_condition(condition))
    return on_keys(IDENTIFIER_KEY if all(isinstance(each, str) for each in keys) else PATTERN_KEY, keys)


def without_links(condition: Condition) -> Condition:
    """Where no Digital Link was ever captured, asking for one would only cost an index range, or a further shard."""
    subject = condition.parameter.subjects[0]
    if condition.parameter is ABOUT:  # a lot's key is its link, however events write it
        return condition
    if subject != "readPoint" and lookup_keys.ROLES.get(subject, "n") in lookup_keys.OPAQUE:
        return condition
    values = (each for each in condition.value if not (each if isinstance(each, str) else each.text).startswith(HOST))
    return Condition(condition.parameter, tuple(values), condition.qualifiers)


async def _looked_up(condition: Condition, snapshot: Snapshot, master_data: MasterData) -> Condition:
    operator, qualifiers = condition.parameter.operator, condition.qualifiers
    field = condition.parameter.subjects[0] if operator is Operator.WD else qualifiers.fields[0]
    wanted = MasterDataQuery(vocabularies=VOCABULARIES_OF.get(field, ()))
    if operator is Operator.WD:
        wanted = replace(wanted, ancestors=condition.value)
    elif operator is Operator.HASATTR:
        wanted = replace(wanted, having=condition.value)
    else:
        wanted = replace(wanted, equal={qualifiers.attribute: condition.value})
    names = [element.id for element in await master_data.matching(wanted, snapshot)] + list(wanted.ancestors)
    if field not in VOCABULARIES_OF:
        return Condition(Parameter("", ValueType.SCALAR, Operator.EQ, ("extension",), ""), tuple(names), qualifiers)
    # A list of references is compared by its values, as it is when its parameter names a type.
    name = "<type>" if field in _SUBJECTS else ""
    equal = Parameter(name, ValueType.LIST, Operator.EQ, _SUBJECTS.get(field, (field,)), "")
    return Condition(equal, tuple(set(chain.from_iterable(representations_for(equal, each, {}) for each in names))))
