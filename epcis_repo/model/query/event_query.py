"""A SimpleEventQuery, and how one is read from the names and values that any binding received."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

from epcis_repo.model.errors import QueryParameterError, QueryTooComplexError
from epcis_repo.model.events.cbv import VOCABULARIES
from epcis_repo.model.events.lots import is_product, matches_for_product
from epcis_repo.model.identifiers.epc_patterns import PATTERN, parse_match, representations
from epcis_repo.model.identifiers.tags import untagged
from epcis_repo.model.identifiers.uris import text_of
from epcis_repo.model.messages import quoted
from epcis_repo.model.query.names import (
    Prefixes,
    Qualifiers,
    expanded,
    extension_names,
    find_parameter,
    with_and_without_prefix,
)
from epcis_repo.model.query.parameters import ABOUT, ALIASES, CLASS_SUBJECTS, Operator, Parameter, ValueType
from epcis_repo.model.query.values import (
    RawValue,
    Typed,
    meanings,
    parse_amount,
    parse_count,
    parse_flag,
    parse_time,
    texts_of,
)
from epcis_repo.model.times import just_after

QUERY_NAME = "SimpleEventQuery"
MAX_VALUES = 20_000  # in all of a query's lists
TIME_ORDERS = ("eventTime", "recordTime")


class Binding(Enum):
    """The interface that a query came by. SOAP follows EPCIS 1.2 and REST 2.0, which differ in their values."""

    SOAP = "SOAP"
    REST = "REST"


@dataclass(frozen=True)
class Condition:
    """One parameter with its value, which by the parameter's type is an Instant, True, or a tuple of alternatives."""

    parameter: Parameter
    value: Any
    qualifiers: Qualifiers = field(default=Qualifiers())


@dataclass(frozen=True)
class EventQuery:
    """A SimpleEventQuery: conditions that must all hold, an order, and limits."""

    conditions: tuple[Condition, ...] = ()
    order_by: str | tuple[str, ...] = "eventTime"  # a standard field, or the representations of an extension's name
    descending: bool = False
    event_count_limit: int | None = None
    max_event_count: int | None = None
    is_ordered: bool = False  # whether the client chose the order

    def narrowed(self, other: "EventQuery") -> "EventQuery":
        """The events that satisfy both. The order and the limits are this query's, where it has them."""
        ordered = other if other.is_ordered and not self.is_ordered else self
        limits = [limit for limit in (self.event_count_limit, other.event_count_limit) if limit is not None]
        return replace(
            ordered,
            conditions=self.conditions + other.conditions,
            event_count_limit=min(limits, default=None),
            max_event_count=other.max_event_count if self.max_event_count is None else self.max_event_count,
        )


EVERYTHING = EventQuery()


def where(**parameters: RawValue) -> EventQuery:
    """A query of our own making. Unlike in a URL, a | in a string is just a character."""
    pairs = [(name, [raw] if isinstance(raw, str) else raw) for name, raw in parameters.items()]
    return parse_query(pairs, Binding.REST)


def parse_query(
    pairs: Iterable[tuple[str, RawValue]],
    binding: Binding,
    other_names: Sequence[str] = (),
    prefixes: Prefixes | None = None,
) -> EventQuery:
    """Raises QueryParameterError. `other_names` are the binding's own parameters, for suggestions."""
    conditions = []
    controls: dict[str, Any] = {}
    seen, count = set(), 0
    prefixes = prefixes or {}
    for name, raw in pairs:
        items = texts_of(name, raw.split("|") if binding is Binding.REST and isinstance(raw, str) else raw)
        standard_name = ALIASES.get(name, name) if binding is Binding.REST else name
        parameter, qualifiers = find_parameter(standard_name, prefixes, other_names)
        if name in seen:
            raise QueryParameterError(f"{name} is given twice. Give it once, with all its values.")
        seen.add(name)
        if binding is Binding.SOAP and parameter.subjects[:1] == ("quantity",):
            parameter = replace(parameter, type=ValueType.INTEGER, subjects=("quantity",))
        if (count := count + max(len(items), 1)) > MAX_VALUES:
            raise QueryTooComplexError(
                f"The query's lists are too long: they may hold {MAX_VALUES:,} values. Split them."
            )
        try:
            if parameter.type is ValueType.FLAG:
                if binding is Binding.REST and len(items) > 1:
                    raise ValueError("takes true or false, not a list")
                value: Any = binding is Binding.SOAP or not items or parse_flag(items[0]) or None
            else:
                value = _parse_value(parameter, items, raw, prefixes) if items else None
        except ValueError as error:
            raise QueryParameterError(f"{name}: {error}.") from None
        if value is None:
            continue
        if standard_name != name and parameter.type is ValueType.TIME:
            value = just_after(value)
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
        order_by=_order(controls.get("orderBy", "eventTime"), prefixes),
        descending=controls.get("orderDirection", "DESC" if "orderBy" in controls else "ASC") == "DESC",
        event_count_limit=controls.get("eventCountLimit"),
        max_event_count=controls.get("maxEventCount"),
        is_ordered="orderBy" in controls,
    )


def _order(name: str, prefixes: Prefixes) -> str | tuple[str, ...]:
    if name in (*TIME_ORDERS, "quantity"):
        return name
    if "#" not in name and ":" not in name:
        raise QueryParameterError(f"orderBy: {quoted(name)} is not eventTime, recordTime, quantity or an extension.")
    return extension_names(name, prefixes)


def _parse_value(parameter: Parameter, items: list[str], raw: RawValue, prefixes: Prefixes) -> Any:
    for item in items:
        if parameter.choices and item not in parameter.choices:
            raise ValueError(f"{quoted(item)} is not one of {', '.join(parameter.choices)}")
    if parameter.type is ValueType.LIST:
        forms = [form for item in items for form in with_and_without_prefix(item, prefixes)]
        return tuple(sorted({each for form in forms for each in representations_for(parameter, form, prefixes)}))
    if len(items) > 1 and (parameter.operator is not Operator.EQ or parameter.type is ValueType.BOOLEAN):
        raise ValueError(f"takes one {parameter.type.value}, not a list")
    match parameter.type:
        case ValueType.TIME:
            return parse_time(items[0])
        case ValueType.COUNT:
            return parse_count(items[0])
        case ValueType.BOOLEAN:
            return (parse_flag(items[0]),)
        case ValueType.NUMBER | ValueType.INTEGER:
            numbers = tuple(map(parse_amount, items))
            if parameter.type is ValueType.INTEGER and not all(isinstance(number, int) for number in numbers):
                raise ValueError("takes a whole number in EPCIS 1.2")
            return numbers
        case ValueType.SCALAR:
            return _scalars(items, raw, compared=parameter.operator is not Operator.EQ)
    return items[0]


def _scalars(items: list[str], raw: RawValue, *, compared: bool) -> tuple[Any, ...]:
    values = [each for item in items for each in meanings(item, raw.kind if isinstance(raw, Typed) else None)]
    if compared and not (values := [value for value in values if not isinstance(value, str)]):
        raise ValueError(f"{quoted(items[0])} is not a number or a time, and text has no order")
    return tuple(values)


def representations_for(parameter: Parameter, item: str, prefixes: Prefixes) -> Sequence[Any]:
    subject = parameter.subjects[0]
    if parameter is ABOUT and (item.startswith(PATTERN) or is_product(item)):
        return matches_for_product(item)
    if parameter is ABOUT:
        item = untagged(item)
    if parameter.operator is Operator.MATCH:
        return parse_match(item, classes=subject in CLASS_SUBJECTS)
    if parameter.operator is Operator.HASATTR:
        return [expanded(item, prefixes)]
    if parameter.operator is not Operator.EQ:
        return [item]
    if subject == "eventType":
        return _type_names(item, prefixes)
    if subject in VOCABULARIES and not subject.endswith("List"):
        return VOCABULARIES[subject].representations(item)
    if subject == "sensorReport.hexBinaryValue":
        return [item, item.upper(), item.lower()]
    if subject.endswith(("eventID", "EventID", "transformationID")):
        return [item, text_of(item)]
    return [item] if subject == "sensorReport.stringValue" else [item, *representations(item)]


def _type_names(item: str, prefixes: Prefixes) -> Sequence[str]:
    """A vendor's type is stored as `namespace#name`, and may be asked for with a prefix, or as one URI."""
    if "#" in item or item.partition(":")[0] in prefixes:
        return extension_names(item, prefixes)
    cut = max(item.rfind("/"), item.rfind(":")) + 1
    return [f"{item[:cut]}#{item[cut:]}" if cut else item]
