"""Finds the parameter that a name stands for, and what the name itself says: a type, a unit, a field, an attribute."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.events.cbv import VOCABULARIES
from epcis_repo.model.events.event import CBVMDA, KNOWN_PREFIXES, field_name
from epcis_repo.model.master_data.elements import VOCABULARIES_OF
from epcis_repo.model.messages import quoted, suggestion
from epcis_repo.model.query.parameters import PARAMETERS, SCOPES, Parameter

Prefixes = Mapping[str, str]  # prefix to namespace


class Qualifiers(NamedTuple):
    """What a parameter's own name says, as the unit does in GE_quantity_KGM."""

    types: tuple[str, ...] = ()  # the representations of a reference's type
    uom: str = ""
    scope: str = ""  # a key of SCOPES
    inner: bool = False
    fields: tuple[str, ...] = ()  # the representations of an extension's name, or the name of a standard field
    attribute: str = ""


_EXTENSION = r"[^#]*#.+|[^:#]+:[^#]+"
_PLACEHOLDERS = {
    "<type>": "(?P<type>.+)",
    "<uom>": "(?P<uom>[A-Z0-9]{1,4})",
    "<scope>": f"(?P<inner>INNER_)?(?:(?P<scope>{'|'.join(filter(None, SCOPES))})_)?",
    "<extension>": f"(?P<field>{_EXTENSION})",
    # A field's own name ends at the last underscore before the attribute's scheme or prefix.
    "<field>_<attribute>": r"(?P<field>[A-Za-z]+|[^#]*#+[^:#/]+|[^:#]+:[^:#/]+)_(?P<attribute>[^_:]+:.*|[^:#/]+)",
    "<field>": f"(?P<field>[A-Za-z]+|{_EXTENSION})",
}
_BY_NAME = {parameter.name: parameter for parameter in PARAMETERS if "<" not in parameter.name}
_FAMILIES = [
    (re.compile(re.sub("|".join(_PLACEHOLDERS), lambda found: _PLACEHOLDERS[found[0]], parameter.name)), parameter)
    for parameter in PARAMETERS
    if "<" in parameter.name
]
_ONE_PART = re.compile(r"([A-Z]{2})_SENSOR(METADATA|REPORT)_(\w+)")
_LONGEST_NAME = 2000


def find_parameter(name: str, prefixes: Prefixes, other_names: Sequence[str]) -> tuple[Parameter, Qualifiers]:
    # GS1's query schema has these other representations.
    usual = name[:_LONGEST_NAME].replace("_errorDeclaration_Time", "_errorDeclarationTime")
    usual = re.sub("^EQ_ATTR_", "EQATTR_", usual)
    if part := _ONE_PART.fullmatch(usual):
        parameter, qualifiers = find_parameter(f"{part[1]}_{part[3]}", prefixes, ())
        if subjects := tuple(each for each in parameter.subjects if each.upper().startswith("SENSOR" + part[2])):
            return replace(parameter, name=name, subjects=subjects), qualifiers
    if usual in _BY_NAME:
        return _BY_NAME[usual], Qualifiers()
    for pattern, parameter in _FAMILIES:
        if len(name) <= _LONGEST_NAME and (match := pattern.fullmatch(usual)):
            return parameter, _qualifiers(parameter, match.groupdict(""), prefixes)
    raise QueryParameterError(f"Unknown parameter {quoted(name)}.{suggestion(name, [*_BY_NAME, *other_names])}")


def _qualifiers(parameter: Parameter, parts: dict[str, str], prefixes: Prefixes) -> Qualifiers:
    if "type" in parts:
        kinds = VOCABULARIES[parameter.subjects[0]]
        forms = with_and_without_prefix(parts["type"], prefixes)
        return Qualifiers(types=tuple(sorted({each for form in forms for each in kinds.representations(form)})))
    if "uom" in parts:
        return Qualifiers(uom=parts["uom"])
    field = parts["field"]
    if field.isalpha() and field.removesuffix("List") not in VOCABULARIES_OF:
        raise QueryParameterError(f"{quoted(field)} has no master data. These do: {', '.join(VOCABULARIES_OF)}.")
    return Qualifiers(
        scope=parts.get("scope", ""),
        inner=bool(parts.get("inner")),
        fields=(field.removesuffix("List"),) if field.isalpha() else extension_names(field, prefixes),
        attribute=expanded(parts.get("attribute", ""), prefixes),
    )


def extension_names(written: str, prefixes: Prefixes) -> tuple[str, ...]:
    """The stored names that `namespace#name` or `prefix:name` stands for."""
    namespace, hash_mark, name = written.rpartition("#")
    if not hash_mark:
        prefix, _, name = written.partition(":")
        namespace = prefixes.get(prefix) or KNOWN_PREFIXES.get(prefix, "")
        if not namespace:
            raise QueryParameterError(
                f"The prefix {quoted(prefix)} is not declared. Declare it in the GS1-Extensions header, as "
                f"{prefix[:40]}=NAMESPACE, or write the field as NAMESPACE#{name[:40]}."
            )
    if namespace.removesuffix(":") == CBVMDA:
        return f"{CBVMDA}#{name}", f"{CBVMDA}:#{name}"
    return (field_name(namespace, name), *([f"{namespace}##{name}"] if hash_mark and namespace else []))


def expanded(name: str, prefixes: Prefixes) -> str:
    prefix, colon, rest = name.partition(":")
    namespace = prefixes.get(prefix) or KNOWN_PREFIXES.get(prefix)
    return namespace + rest if colon and namespace and not rest.startswith("//") else name


def with_and_without_prefix(value: str, prefixes: Prefixes) -> list[str]:
    """A value is stored as it was captured, so under a prefix that the query declares it is looked for both ways."""
    if not prefixes:
        return [value]
    whole = expanded(value, prefixes) if value.partition(":")[0] in prefixes else value
    return [
        whole,
        *(f"{prefix}:{whole.removeprefix(uri)}" for prefix, uri in prefixes.items() if whole.startswith(uri)),
    ]
