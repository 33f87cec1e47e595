"""The JSON bodies that define a named query and a subscription."""

from typing import Any

import msgspec

from epcis_repo.formats.jsonld.contexts import as_list, prefixes_of
from epcis_repo.model.errors import QueryValidationError, SubscriptionControlsError, ValidationError
from epcis_repo.model.messages import quoted, suggestion
from epcis_repo.model.query.event_query import Binding
from epcis_repo.model.query.saved import Definition
from epcis_repo.model.query.subscriptions import Controls, NamedQuery
from epcis_repo.model.query.values import RawValue, Typed, parse_time

MAX_NAME_LENGTH = 200
_MOST_WARNINGS = 20


class QueryBody(msgspec.Struct):
    """A named query."""

    name: str
    query: dict[str, Any]
    context: Any = msgspec.field(default=None, name="@context")


class SubscriptionBody(msgspec.Struct, rename="camel"):
    """The body of a request to subscribe."""

    dest: str
    schedule: dict[str, str | int | None] | None = None
    stream: bool | None = None
    report_if_empty: bool | None = None
    initial_record_time: str | None = None
    signature_token: str | None = None
    secret: str | None = None  # the name that GS1's OpenAPI file requires, for the same thing
    context: Any = msgspec.field(default=None, name="@context")

    @property
    def controls(self) -> Controls:
        return controls_of(self.schedule, bool(self.stream), bool(self.report_if_empty), self.initial_record_time)


def controls_of(schedule: dict[str, Any] | None, stream: bool, report_if_empty: bool, start: str | None) -> Controls:
    """Unlike in SOAP, a schedule that names no second runs once in each of its minutes."""
    if stream == (schedule is not None):
        raise SubscriptionControlsError("Give either a schedule or stream: true.")
    fields = None
    if schedule is not None:
        fields = {"second": "0"} | {name: str(value) for name, value in schedule.items() if value is not None}
    try:
        return Controls(fields, report_if_empty, parse_time(start).utc if start else None)
    except ValueError as error:
        raise SubscriptionControlsError(f"initialRecordTime: {error}.") from None


def read_subscription(body: str) -> tuple[SubscriptionBody, list[str]]:
    """It, and a warning for each unknown field. GS1's OpenAPI file allows those, but one may be a slip."""
    try:
        fields = msgspec.json.decode(body, type=dict[str, Any])
        sent = msgspec.convert(fields, SubscriptionBody)
    except (ValueError, RecursionError) as error:
        raise ValidationError(f"The body is not a subscription: {error}.") from None
    known = SubscriptionBody.__struct_encode_fields__
    unknown = [name for name in fields if name not in known][:_MOST_WARNINGS]
    return sent, [f"The unknown field {quoted(name)} has no effect.{suggestion(name, known)}" for name in unknown]


def read_named_query(body: str, prefixes: dict[str, str]) -> NamedQuery:
    try:
        sent = msgspec.json.decode(body, type=QueryBody)
    except (ValueError, RecursionError) as error:
        raise QueryValidationError(f"The body must be an object with a name and a query: {error}.") from None
    if not (sent.name.strip(".") and len(sent.name) <= MAX_NAME_LENGTH and sent.name.isprintable()):
        raise QueryValidationError(f"The name must be 1 to {MAX_NAME_LENGTH} printable characters, and not only dots.")
    prefixes = prefixes | prefixes_of(sent.context) | prefixes_of(sent.query.get("@context"))
    pairs = [(name, _raw(name, value)) for name, value in sent.query.items() if name != "@context"]
    return NamedQuery(sent.name, Definition.of(pairs, Binding.REST, prefixes), msgspec.json.encode(sent.query).decode())


def _raw(name: str, value: Any) -> RawValue:
    if value is None:
        value = []
    items = as_list(value)
    if any(item is None or isinstance(item, dict | list) for item in items):
        raise QueryValidationError(f"{quoted(name)} takes a string, a number, a boolean, or a list of those.")
    texts = tuple(item if isinstance(item, str) else str(item).lower() for item in items)
    if items and all(type(item) in (int, float) for item in items):
        return ["true"] if name.startswith("EXISTS_") else Typed("number", texts)
    return Typed("text", texts) if isinstance(value, list) else texts
