"""Turns a query's conditions into MongoDB filters. A user's text is only ever a value in them."""

from collections.abc import Iterable
from typing import Any

from bson import Regex

from epcis_repo.model.events.event import REFERENCE_LISTS, SENSOR_TIMES
from epcis_repo.model.events.lots import number_of
from epcis_repo.model.events.object_roles import Role
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.identifiers.epc_patterns import Match
from epcis_repo.model.query.event_query import Condition
from epcis_repo.model.query.parameters import ABOUT, QUANTITY_SUBJECTS, Operator, Parameter, ValueType
from epcis_repo.model.sensors.units import convert, convertible_with
from epcis_repo.store.connection import Document
from epcis_repo.store.events import lookup_keys
from epcis_repo.store.events.ids import date_of, first_id_at, time_key
from epcis_repo.store.events.lookup_keys import LookupKey

# The subjects of the conditions that `rewrite` makes of those on identifiers: without a pattern, and with one.
IDENTIFIER_KEY, PATTERN_KEY = "identifierKey", "patternKey"
# The subjects of the conditions that `lookups` adds: keys that few events have, and keys that many may have.
RARE_KEY, BROAD_KEY = "rareKey", "broadKey"
KEY_OR_ID = "keyOrId"  # its value is a list of keys, and one of the stored IDs of further events

_OPERATORS = {Operator.GT: "$gt", Operator.GE: "$gte", Operator.LT: "$lt", Operator.LE: "$lte"}
_PATHS = {"errorReason": "errorDeclaration.reason", "correctiveEventID": "errorDeclaration.correctiveEventIDs"}
_EXTENSIONS = {
    "": "extensions",
    "ERROR_DECLARATION": "errorDeclaration.extensions",
    "SENSORELEMENT": "sensorElementList.extensions",
    "SENSORMETADATA": "sensorElementList.sensorMetadata.extensions",
    "SENSORREPORT": "sensorElementList.sensorReport.extensions",
    "readPoint": "readPointExtensions",
    "bizLocation": "bizLocationExtensions",
}
_PADDED_AT_MOST = 100  # values; a regex for each of thousands would cost more than it finds


def filter_of(condition: Condition) -> Document:
    parameter, value = condition.parameter, condition.value
    subject = parameter.subjects[0]
    assert subject not in lookup_keys.ROLES, "`rewrite` turns such a condition into one on stored keys"
    if subject in (IDENTIFIER_KEY, PATTERN_KEY, RARE_KEY, BROAD_KEY):
        return {"keys": {"$in": value}}
    if subject == KEY_OR_ID:
        return {"$or": [{"keys": {"$in": value[0]}}, {"_id": {"$in": value[1]}}]}
    if subject == "extension":
        return _extension(condition)
    if parameter.operator is Operator.EXISTS:
        return {subject + (".0" if subject.endswith("List") else ""): {"$exists": True}}
    if subject in REFERENCE_LISTS or subject == "persistentDisposition":
        types = condition.qualifiers.types if subject in REFERENCE_LISTS else [parameter.name.rpartition("_")[2]]
        return {subject: {"$elemMatch": {"value": {"$in": value}, **({"type": {"$in": types}} if types else {})}}}
    match subject:
        case "eventTime":
            return {"_id": {_OPERATORS[parameter.operator]: first_id_at(value)}}
        case "recordTime":  # stamped in whole milliseconds, so rounding up is exact for both bounds
            return {subject: {_OPERATORS[parameter.operator]: date_of(time_key(value), round_up=True)}}
        case "errorDeclarationTime":
            return {"errorDeclaration.declarationTimeKey": {_OPERATORS[parameter.operator]: time_key(value)}}
    return _any([_field(condition, each) for each in parameter.subjects])


def _any(filters: list[Document]) -> Document:
    return filters[0] if len(filters) == 1 else {"$or": filters}


def _test(operator: Operator, values: Any) -> Document:
    return {"$in": values} if operator is Operator.EQ else {_OPERATORS[operator]: values[0]}


def _field(condition: Condition, subject: str) -> Document:
    operator = condition.parameter.operator
    values = condition.value
    uom = condition.qualifiers.uom
    if subject.startswith("sensor"):
        path = f"sensorElementList.{subject}"
    else:
        path = f"{subject}.quantity" if subject in QUANTITY_SUBJECTS else _PATHS.get(subject, subject)
    entries, _, name = path.rpartition(".")
    if not uom:
        return {path: _test(operator, [values.utc] if name in SENSOR_TIMES else values)}
    # The bound is converted, and not what is stored, so that a number and its unit come from one entry.
    by_unit = [
        {"uom": unit, name: _test(operator, [convert(each, uom, unit, difference=name == "sDev") for each in values])}
        for unit in convertible_with(uom)
    ]
    return {entries: {"$elemMatch": _any(by_unit)}}


def _extension(condition: Condition) -> Document:
    operator, qualifiers = condition.parameter.operator, condition.qualifiers
    wanted: Document = {"fieldName": {"$in": qualifiers.fields}}
    if qualifiers.scope == "ILMD":
        path, wanted["depth"] = "ilmd.inner", {"$gt": 1} if qualifiers.inner else 1
    else:
        path = _EXTENSIONS[qualifiers.scope] + (".inner" if qualifiers.inner else "")
    if operator is Operator.EXISTS:
        tests: list[Document] = [{"values": {"$exists": True, "$ne": ""}}, {"complex": True}]
    else:
        tests = [{"values": _test(operator, condition.value)}]
    if operator is Operator.EQ and (texts := [each for each in condition.value if isinstance(each, str)]):
        # Text that also has a typed value is kept beside it, padding and all.
        padded = [
            Regex(rf"^\s*{lookup_keys.literal(text)}\s*$") for text in texts[:_PADDED_AT_MOST] if len(text) < 1000
        ]
        tests.append({"text": {"$in": texts + padded}})
    return {path: {"$elemMatch": wanted | _any(tests)}}


def keys_for_condition(condition: Condition) -> list[LookupKey]:
    """The keys that satisfy a condition on an identifier, without their epochs."""
    matches = [value if isinstance(value, Match) else Match(value) for value in condition.value]
    subjects = condition.parameter.subjects
    keys = [key for subject in subjects for match in matches for key in lookup_keys.matching(subject, match)]
    if condition.parameter is ABOUT:
        lots = {as_link(each.text) for each in matches if not each.is_prefix and number_of(each.text)}
        keys += [lookup_keys.lookup_key(Role.LOT.value, lot) for lot in sorted(lots)]
    return keys


def on_keys(subject: str, keys: Iterable[LookupKey]) -> Condition:
    return Condition(Parameter(subject, ValueType.LIST, Operator.EQ, (subject,), ""), tuple(keys))
