"""Rewrites a query into conditions on events alone, for one snapshot."""

from dataclasses import replace
from itertools import chain

from epcis_repo.model.identifiers.digital_link import HOST
from epcis_repo.model.master_data.elements import VOCABULARIES_OF, MasterDataQuery
from epcis_repo.model.query.event_query import Condition, EventQuery, representations_for
from epcis_repo.model.query.parameters import ABOUT, Operator, Parameter, ValueType
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.events import lookup_keys
from epcis_repo.store.records.master_data import MasterData

_FROM_MASTER_DATA = (Operator.WD, Operator.HASATTR, Operator.EQATTR)
_SUBJECTS = {
    "epcClass": ("epcClass", "inputEPCClass", "outputEPCClass"),
    **{entry: (f"{entry}List",) for entry in ("bizTransaction", "source", "destination")},
}


async def expand_master_data_conditions(query: EventQuery, snapshot: Snapshot, master_data: MasterData) -> EventQuery:
    conditions = []
    for condition in query.conditions:
        if condition.parameter.operator in _FROM_MASTER_DATA:
            condition = await _looked_up(condition, snapshot, master_data)
        conditions.append(condition)
    return without_links(replace(query, conditions=tuple(conditions)), snapshot)


def without_links(query: EventQuery, snapshot: Snapshot) -> EventQuery:
    """Where no Digital Link was ever captured, asking for one would only cost an index range, or a further shard."""

    def narrowed(condition: Condition) -> Condition:
        subject = condition.parameter.subjects[0]
        if condition.parameter is ABOUT:  # a lot's key is its link, however events write it
            return condition
        if subject != "readPoint" and lookup_keys.ROLES.get(subject, "n") in lookup_keys.OPAQUE:
            return condition
        values = (
            each for each in condition.value if not (each if isinstance(each, str) else each.text).startswith(HOST)
        )
        return Condition(condition.parameter, tuple(values), condition.qualifiers)

    return query if snapshot.links else replace(query, conditions=tuple(map(narrowed, query.conditions)))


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
