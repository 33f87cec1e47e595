"""What the types of many replies share. The OpenAPI file's schemas are made from those types."""

from collections.abc import Mapping
from typing import Annotated, Any, TypedDict, TypeVar, cast

from msgspec import Meta, Raw

Row = TypeVar("Row", bound=Mapping[str, Any])
Time = Annotated[str, Meta(extra_json_schema={"format": "date-time"})]
EventJson = Annotated[Raw, Meta(extra_json_schema={"$ref": "#/components/schemas/event"})]
WithContext = TypedDict("WithContext", {"@context": Any})


class Remarks(TypedDict):
    """What an answer says about itself. It is `truncated` if it may be incomplete."""

    truncated: bool
    warnings: list[str]


class AboutGoods(Remarks):
    """An answer about one identifier. It is `known` if any event names it."""

    epc: str
    known: bool


def without_empty(row: Row, *optional: str) -> Row:
    """Leaves out those of these fields that say nothing."""
    for name in optional:
        if not row[name]:
            del cast(dict[str, Any], row)[name]
    return row
