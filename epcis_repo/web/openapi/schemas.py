"""The JSON Schemas of what the routes take and give. Ours are made from their types."""

import json
from collections.abc import Collection
from typing import Any

import msgspec

from epcis_repo.formats.jsonld.schema import DEFINITIONS

Json = dict[str, Any]
_TEXT = {"type": "string"}
_TIME = {"type": "string", "format": "date-time"}
_DECIMAL = {"type": "string", "format": "decimal"}  # as the library has it. We write a number.


def ref(name: str, kind: str = "schemas") -> Json:
    return {"$ref": f"#/components/{kind}/{name}"}


def _each(kind: Json, names: str) -> Json:
    return dict.fromkeys(names.split(), kind)


STANDARD: Json = json.loads(json.dumps(DEFINITIONS).replace("#/$defs/", "#/components/schemas/"))
# The standard's schema chooses an event's fields by its type, which generators of clients cannot follow.
STANDARD["event"]["properties"] |= {
    **_each(_TIME, "eventTime recordTime"),
    **_each(_TEXT, "eventTimeZoneOffset eventID action parentID bizStep disposition transformationID"),
    **_each({"type": "array", "items": _TEXT}, "epcList childEPCs inputEPCList outputEPCList"),
    **_each(
        {"type": "array", "items": ref("Quantity")},
        "quantityList childQuantityList inputQuantityList outputQuantityList",
    ),
    **_each(ref("Location"), "readPoint bizLocation"),
}
STANDARD["Location"] = {"type": "object", "properties": {"id": _TEXT}, "required": ["id"]}
STANDARD["Quantity"] = {
    "type": "object",
    "properties": {"epcClass": _TEXT, "quantity": {"type": "number"}, "uom": _TEXT},
    "required": ["epcClass"],
}
BY_NAME: Json = {
    "Events": ref("EPCISQueryDocument"),
    "Event": ref("event"),
    "Document": {"anyOf": [ref("EPCISDocument"), ref("EPCISQueryDocument"), ref("event")]},
    "MasterData": {
        "type": "object",
        "properties": {"@context": {}, "vocabularyList": ref("vocabularyList")},
        "required": ["@context", "vocabularyList"],
    },
}


class Schemas:
    """Those of some bodies and replies, each of which is a type or a name in `BY_NAME`."""

    def __init__(self, bodies: Collection[Any], replies: Collection[Any]) -> None:
        types = [each for each in dict.fromkeys([*bodies, *replies]) if not isinstance(each, str)]
        made = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
        of_types, self.own = json.loads(json.dumps(made), object_hook=_with_numbers)
        self._of = BY_NAME | dict(zip(types, of_types, strict=True))
        taken = {each.cls for each in _structs_in(bodies)}
        for struct in _structs_in(replies):
            if struct.cls not in taken and not struct.cls.__struct_config__.omit_defaults:  # it is written whole
                schema = self.own[struct.cls.__name__]
                schema["required"] = list(schema["properties"])

    def of(self, body_or_reply: Any) -> Json:
        schema: Json = self._of[body_or_reply]
        return schema


def _with_numbers(schema: Json) -> Json:
    return {"type": "number"} if schema == _DECIMAL else schema


def _structs_in(types: Collection[Any]) -> list[msgspec.inspect.StructType]:
    """At any depth."""
    waiting: list[Any] = list(msgspec.inspect.multi_type_info([each for each in types if not isinstance(each, str)]))
    seen: dict[int, Any] = {}
    while waiting:
        part = waiting.pop()
        if isinstance(part, tuple):
            waiting += part
        elif isinstance(part, msgspec.Struct) and id(part) not in seen:
            seen[id(part)] = part
            waiting += msgspec.structs.astuple(part)
    return [each for each in seen.values() if isinstance(each, msgspec.inspect.StructType)]
