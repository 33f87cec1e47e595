"""A SimpleEventQuery, and how one is read from the names and values that any binding received."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.findings import quoted
from epcis_repo.model.identifiers import parse_match
from epcis_repo.model.parameters import CLASS_SUBJECTS, PARAMETERS, QUALIFIER, Operator, Parameter, ValueType
from epcis_repo.model.times import parse_instant
from epcis_repo.model.values import parse_number
from epcis_repo.model.vocabulary import VOCABULARIES

QUERY_NAME = "SimpleEventQuery"
RawValue = str | Sequence[str]


class Binding(Enum):
    """SOAP follows EPCIS 1.2 and REST follows 2.0, which differ in value syntax and in what a quantity is."""

    SOAP = "SOAP"
    REST = "REST"


@dataclass(frozen=True)
class Condition:
    """`value` is an Instant, a number, True, or a sorted tuple of strings or Matches, by the parameter's type."""

    parameter: Parameter
    value: Any
    qualifiers: tuple[str, ...] = ()  # the spellings of the type that the name ended in


@dataclass(frozen=True)
class EventQuery:
    conditions: tuple[Condition, ...] = ()
    order_by: str = "eventTime"
    descending: bool = False
    event_count_limit: int | None = None
    max_event_count: int | None = None
    binding: Binding = Binding.REST


_BY_NAME = {parameter.name: parameter for parameter in PARAMETERS if not parameter.name.endswith(QUALIFIER)}
_BY_PREFIX = {p.name.removesuffix(QUALIFIER): p for p in PARAMETERS if p.name.endswith(QUALIFIER)}
_UNSUPPORTED = re.compile(r"(?:WD|HASATTR|EQATTR)_|(?:EQ|GT|GE|LT|LE|EXISTS)_.*[#:]")
_LOST_PLUS = re.compile(r" (?=\d\d:\d\d$)")
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")


def parse_query(pairs: Iterable[tuple[str, RawValue]], binding: Binding, other_names: Sequence[str] = ()) -> EventQuery:
    """Raises QueryParameterError. `other_names` are the binding's own parameters, for suggestions."""
    conditions = []
    controls: dict[str, Any] = {}
    seen = set()
    for name, raw in pairs:
        parameter, qualifiers = _find(name, other_names)
        if name in seen:
            raise QueryParameterError(f"{name} is given twice. Give it once; in a URL, join a list's values with |.")
        seen.add(name)
        try:
            value = _parse_value(parameter, raw, binding)
        except ValueError as error:
            raise QueryParameterError(f"{name}: {error}.") from None
        if value is None:
            continue
        if parameter.operator is Operator.CONTROL:
            controls[name] = value
        else:
            conditions.append(Condition(parameter, value, qualifiers))

    if "eventCountLimit" in controls and "maxEventCount" in controls:
        raise QueryParameterError("eventCountLimit and maxEventCount cannot be used together.")
    if "eventCountLimit" in controls and "orderBy" not in controls:
        raise QueryParameterError("eventCountLimit needs orderBy, to say which events are the first.")
    return EventQuery(
        tuple(sorted(conditions, key=lambda condition: (condition.parameter.name, condition.qualifiers))),
        order_by=controls.get("orderBy", "eventTime"),
        descending=controls.get("orderDirection", "DESC" if "orderBy" in controls else "ASC") == "DESC",
        event_count_limit=controls.get("eventCountLimit"),
        max_event_count=controls.get("maxEventCount"),
        binding=binding,
    )


def _find(name: str, other_names: Sequence[str]) -> tuple[Parameter, tuple[str, ...]]:
    if name in _BY_NAME:
        return _BY_NAME[name], ()
    for prefix, parameter in _BY_PREFIX.items():
        if name.startswith(prefix) and name != prefix:
            return parameter, tuple(VOCABULARIES[parameter.subjects[0]].spellings(name.removeprefix(prefix)))
    if _UNSUPPORTED.match(name):
        raise QueryParameterError(f"{quoted(name)}: queries on extension fields and master data are not supported.")
    names = [*(parameter.name for parameter in PARAMETERS), *other_names]
    raise QueryParameterError(f"Unknown parameter {quoted(name)}.{suggestion(name, names)}")


def suggestion(given: str, names: Sequence[str]) -> str:
    """A sentence that offers the nearest of `names`, if one is near."""
    by_folded = {name.lower(): name for name in names}
    folded = given[:100].lower()
    # People most often leave the operator off, as in `epc` for `MATCH_epc`.
    nearest = [name for name in by_folded if name.partition("_")[2] == folded]
    nearest = nearest or difflib.get_close_matches(folded, by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]}?" if nearest else ""


def _parse_value(parameter: Parameter, raw: RawValue, binding: Binding) -> Any:
    """None where the parameter counts as omitted."""
    if isinstance(raw, str):
        raw = raw.split("|") if binding is Binding.REST and parameter.type is ValueType.LIST else [raw]
    items = [text for item in raw if (text := item.strip())]
    if parameter.type is ValueType.FLAG:
        return True if binding is Binding.SOAP or not items or parse_flag(items[0]) else None
    if not items:
        return None
    for item in items:
        if _UNSTORABLE.search(item):
            raise ValueError(f"{quoted(item)} holds a character that no event can hold")
        if parameter.choices and item not in parameter.choices:
            raise ValueError(f"{quoted(item)} is not one of {', '.join(parameter.choices)}")
    if parameter.type is ValueType.LIST:
        return _parse_list(parameter, items)
    if len(items) > 1:
        raise ValueError(f"takes one {parameter.type.value}, not a list")
    return _parse_single(parameter.type, items[0])


def _parse_list(parameter: Parameter, items: list[str]) -> tuple[Any, ...]:
    subject = parameter.subjects[0]
    if parameter.operator is Operator.MATCH:
        classes = subject in CLASS_SUBJECTS
        return tuple(sorted({match for item in items for match in parse_match(item, classes=classes)}))
    if subject in VOCABULARIES and not parameter.name.endswith(QUALIFIER):
        items = [spelling for item in items for spelling in VOCABULARIES[subject].spellings(item)]
    return tuple(sorted(set(items)))


def _parse_single(value_type: ValueType, text: str) -> Any:
    if value_type is ValueType.TIME:
        # An offset's + that was not percent-encoded arrives as a space.
        return parse_instant(_LOST_PLUS.sub("+", text))
    if value_type is ValueType.COUNT:
        return parse_count(text)
    if value_type is ValueType.NUMBER:
        try:
            return parse_number(text)
        except ValueError:
            raise ValueError(f"{quoted(text)} is not a number") from None
    return text


def parse_count(text: str) -> int:
    if not re.fullmatch(r"\+?[0-9]{1,15}", text):
        raise ValueError(f"{quoted(text)} is not a whole number of 0 or more")
    return int(text)


def parse_flag(text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{quoted(text)} is not true or false")
    return text.lower() in ("true", "1")
