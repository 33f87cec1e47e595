"""Turns a query's conditions into MongoDB filters. A user's text is only ever a value in them."""

from typing import Any

from epcis_repo.model.events import STANDARD_FIELDS, Shape
from epcis_repo.model.identifiers import Match
from epcis_repo.model.parameters import Operator
from epcis_repo.model.query import Binding, Condition
from epcis_repo.store import keys
from epcis_repo.store.connection import Document
from epcis_repo.store.event_ids import date_of, first_id_at, time_key

_OPERATORS = {Operator.EQ: "$eq", Operator.GT: "$gt", Operator.GE: "$gte", Operator.LT: "$lt", Operator.LE: "$lte"}
_PATHS = {"errorReason": "errorDeclaration.reason", "correctiveEventID": "errorDeclaration.correctiveEventIDs"}
_QUANTITY_PATHS = [f"{name}.quantity" for name, _, shape in STANDARD_FIELDS.values() if shape is Shape.QUANTITIES]


def filter_of(condition: Condition, binding: Binding) -> Document:
    parameter, value = condition.parameter, condition.value
    subject = parameter.subjects[0]
    if subject in keys.ROLES:
        return {"keys": {"$in": keys_of(condition)}}
    if parameter.operator is Operator.EXISTS:
        return {subject: {"$exists": True}}
    if condition.qualifiers:
        return {subject: {"$elemMatch": {"type": {"$in": condition.qualifiers}, "value": {"$in": value}}}}
    operator = _OPERATORS[parameter.operator]
    match subject:
        case "eventTime":
            return {"_id": {operator: first_id_at(value)}}
        case "recordTime":  # stamped in whole milliseconds, so rounding up is exact for both bounds
            return {subject: {operator: date_of(time_key(value), round_up=True)}}
        case "errorDeclarationTime":
            return {"errorDeclaration.declarationTimeKey": {operator: time_key(value)}}
        case "quantity":
            paths = [subject] if binding is Binding.SOAP else [subject, *_QUANTITY_PATHS]
            return {"$or": [{path: {operator: value}} for path in paths]}
    return {_PATHS.get(subject, subject): {"$in": value}}


def keys_of(condition: Condition) -> list[Any]:
    """The strings and prefixes in `keys` that satisfy a condition on an identifier."""
    matches = [value if isinstance(value, Match) else Match(value) for value in condition.value]
    return [keys.matching(subject, match) for subject in condition.parameter.subjects for match in matches]
