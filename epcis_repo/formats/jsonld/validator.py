"""Holds a JSON value against the schema, and says what is wrong with it in sentences."""

import json
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import jsonschema_rs

from epcis_repo.formats.jsonld.contexts import CONTEXT
from epcis_repo.formats.jsonld.schema import DEFINITIONS, DOCUMENTS, Schema
from epcis_repo.model.errors import SetupError
from epcis_repo.model.events.event import STANDARD_FIELDS
from epcis_repo.model.messages import not_of_this_type, quoted, suggestion

Place = tuple[str | int, ...]
_MAX_PER_VALUE = 20


class SchemaError(NamedTuple):
    """One place where a value breaks the JSON Schema."""

    place: Place
    message: str


class _Validator:
    def __init__(self, name: str) -> None:
        self._schema: Schema = {**DEFINITIONS[name], "$defs": DEFINITIONS}
        self._compiled = jsonschema_rs.Draft202012Validator(self._schema, validate_formats=True)
        self.is_valid = self._compiled.is_valid

    def errors(self, value: Any) -> Iterator[SchemaError]:
        for error in islice(self._compiled.iter_errors(value), _MAX_PER_VALUE):
            path = list(error.schema_path)
            if "propertyNames" in path:
                del path[path.index("propertyNames") + 1 :]
            rule: Any = self._schema
            for step in path[:-1]:
                rule = (
                    rule[step]
                    if isinstance(rule, list) or step != "$ref"
                    else DEFINITIONS[rule[step].rpartition("/")[2]]
                )
            place = tuple(error.instance_path)
            yield from _reword(str(path[-1]), rule, place, _at(value, place))


def _at(value: Any, place: Place) -> Any:
    for step in place:
        value = value[str(step) if isinstance(value, dict) else step]
    return value


def _reword(keyword: str, rule: Schema, place: Place, value: Any) -> Iterator[SchemaError]:
    if keyword == "required":
        yield from (SchemaError(place, f"has no {name}") for name in rule["required"] if name not in value)
    elif keyword in ("propertyNames", "additionalProperties"):
        known, closed = rule.get("properties", {}), keyword == "additionalProperties"
        advice = "" if closed else "; an extension needs a prefix, as in example:name"
        for name in value:
            if name not in known and name in STANDARD_FIELDS and not place:
                yield SchemaError((name,), not_of_this_type(str(value.get("type")), name))
            elif name not in known and (closed or not is_uri(name)):
                yield SchemaError(
                    (*place, name), f"is not allowed here{advice}.{suggestion(name, known)}".removesuffix(".")
                )
    elif keyword in ("minItems", "uniqueItems"):
        yield SchemaError(place, "is empty; expected an entry" if keyword == "minItems" else "has an entry twice")
    elif "title" in rule:
        yield SchemaError(place, rule["title"])
    else:
        shown = quoted(value) if isinstance(value, str) else json.dumps(value)[:80]
        yield SchemaError(place, f"{shown} is not {rule['description']}")


validator = cache(_Validator)
is_uri = jsonschema_rs.Draft202012Validator({"format": "uri"}, validate_formats=True).is_valid


@cache
def _operators_validator(schema_dir: Path) -> Any:
    for path in sorted(schema_dir.glob("*.json")):
        try:
            text = path.read_text(encoding="utf-8-sig")
            if '"$schema"' in text and '"epcisBody"' in text and '"openapi"' not in text:
                return jsonschema_rs.validator_for(json.loads(text), validate_formats=True)
        except (OSError, ValueError) as error:
            raise SetupError(f"{path} is not usable as a JSON Schema: {str(error)[:200]}") from None
    return None


class JsonValidator:
    """Validates JSON against our schema, which says what the reader can rely on, and against any in `schema_dir`."""

    def __init__(self, schema_dir: Path | None) -> None:
        self._operators = _operators_validator(schema_dir) if schema_dir else None

    def errors(self, name: str, value: dict[str, Any]) -> list[SchemaError]:
        ours = validator(name)
        if not ours.is_valid(value):
            return list(dict.fromkeys(ours.errors(value)))
        if self._operators is None:
            return []
        whole = value if name in DOCUMENTS else {"@context": CONTEXT, **value}
        errors = islice(self._operators.iter_errors(whole), _MAX_PER_VALUE)
        return [SchemaError(tuple(error.instance_path), error.message[:300]) for error in errors]
