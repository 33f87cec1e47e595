"""Writes the reference page, the OpenAPI file and the JSON Schema, from the tables that the code itself runs on."""

import json
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import click

from epcis_repo.cli.main import main
from epcis_repo.formats.jsonld.schema import SCHEMA
from epcis_repo.history.rules import MOVING, PACKING
from epcis_repo.model.master_data.elements import MASTER_DATA_PARAMETERS, VOCABULARIES_OF
from epcis_repo.model.query.parameters import PARAMETERS, SCOPES, ValueType
from epcis_repo.model.query.schedules import RANGES
from epcis_repo.server.app import ROUTES
from epcis_repo.web.openapi.document import openapi, schema_of_parameter
from epcis_repo.web.routing import PAGING

_COMPARED = (ValueType.NUMBER, ValueType.SCALAR)
_UNLIMITED = 10**9
_TIME = "a date or a time"
_TYPES = {
    "string": "text",
    "array": "text; may be repeated",
    "integer": "a whole number",
    "number": "a number",
    "boolean": "`true`, `false`",
}
# What the options that take text allow, by their flag or else by their placeholder.
_TEXTS = {
    **dict.fromkeys(("URL", "--url", "--public-url", "--publish-to", "--webhook-proxy"), "an http or https URL"),
    **dict.fromkeys(("MONGO_URI", "--mongo-uri", "--media-uri"), "a MongoDB connection string"),
    **dict.fromkeys(("EPC", "ID"), "[an identifier in any form](tracing.md#naming-an-object)"),
    **dict.fromkeys(("NAME", "--name", "--database"), "a name"),
    "TIME": _TIME,
    "FILE|TIME": f"a path, or {_TIME}",
    "N": "a number",
    "CODE": "a UN/CEFACT unit code, such as `CEL`",
    "URL=KEY": "`URL=KEY`",
    "NAME=VALUE": "`NAME=VALUE`",
    "--host": "an IP address or a host's name",
    "--key": "an access key",
    "--tenant": "small letters, digits and underscores",
    "--device": "a device's identifier",
    "--cors-origin": "`https://HOST` or `http://HOST:PORT`",
    "--webhook-no-proxy": "hosts and domains, joined by commas",
    "--company-prefixes": "digits, joined by commas",
    "--rollup-expiry": "`RESOLUTION=DAYS`, joined by commas",
    "--resolution": "`second`, `minute`, `hour`, `day`, `month`",
}


def generated() -> dict[str, str]:
    """Each file's text, by its path in a checkout."""
    schemas = {"schemas/openapi.json": openapi(ROUTES), "schemas/epcis-2.0.schema.json": SCHEMA}
    return {
        "docs/reference.md": reference(),
        **{path: json.dumps(data, indent=1) + "\n" for path, data in schemas.items()},
    }


def reference() -> str:
    lines = ["# Reference", "", "`make docs` writes this page from the code's own tables.", "", "## Routes", ""]
    lines += ["| Route | Answer | Right | With a bound | Its own parameters |", "|---|---|---|---|---|"]
    for route in ROUTES:
        own = ", ".join(f"`{name}`" for name in route.parameters if name not in PAGING)
        right = route.right.value if route.right else "none"
        with_bound = "yes" if route.keeps_bound or not route.right else "no"
        lines.append(f"| `{route.method} {route.path}` | {route.summary} | {right} | {with_bound} | {own} |")
    lines += ["", "## The routes' own parameters", "", *_own_parameters()]
    scopes = ", ".join(f"`{name}_` for {place}" for name, place in SCOPES.items() if name)
    lines += [
        *("", "## Query parameters", ""),
        "- `<extension>` is `namespace#name`, or in REST also `prefix:name`. `<uom>` is a UN/CEFACT unit code.",
        f"- `<scope>` is nothing for the event itself, or {scopes}. `INNER_` before it looks below the top level.",
        f"- `<field>` is an extension, or one of {', '.join(f'`{name}`' for name in VOCABULARIES_OF)}.",
        *("", "| Parameter | Value | Meaning |", "|---|---|---|"),
    ]
    for _, group in groupby(PARAMETERS, lambda each: each.name[2:] if each.type in _COMPARED else each.name):
        first, *others = group
        names = ", ".join([f"`{first.name}`", *(f"`{other.name[:3]}`" for other in others)])
        choices = ", ".join(f"`{choice}`" for choice in first.choices)
        meaning = first.help.replace("equal to", "compared with") if others else first.help
        lines.append(f"| {names} | {first.type.value}{choices and f': {choices}'} | {meaning} |")
    lines += ["", "## Master data parameters", "", "| Parameter | Meaning |", "|---|---|"]
    lines += [f"| `{name}` | {meaning} |" for name, meaning in MASTER_DATA_PARAMETERS.items()]
    lines += ["", "## What events do", "", *_rules()]
    return "\n".join([*lines, "", "## Commands", *_commands(main, "epcis-repo")]) + "\n"


def _rules() -> Iterator[str]:
    yield "Every answer about goods follows these tables. In each, an event has the effect of the first row that fits."
    yield "An empty cell fits anything. A transformation also uses its inputs, and makes its outputs."
    for table in (PACKING, MOVING):
        yield from ["", "| Type | Action | Step | Disposition | Effect |", "|---|---|---|---|---|"]
        for effect, *columns in table:
            cells = [", ".join(each if " " in each else f"`{each}`" for each in column) for column in columns]
            yield f"| {' | '.join(cells)} | {effect.value} |"


def _own_parameters() -> Iterator[str]:
    paths = defaultdict[tuple[str, str], list[str]](list)
    for route in ROUTES:
        if route.path != "/masterData":  # it has a table of its own
            for pair in route.parameters.items():
                paths[pair].append(f"`{route.path}`")
    yield from ["| Parameter | Of | Values | Meaning |", "|---|---|---|---|"]
    for (name, meaning), own in sorted(paths.items()):
        routes = ", ".join(own) if len(own) < 5 else f"{len(own)} routes"
        yield f"| `{name}` | {routes} | {_values_of_parameter(name)} | {meaning} |"


def _commands(command: click.Command, path: str) -> Iterator[str]:
    context = click.Context(command)
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            inner = command.get_command(context, name)
            assert inner is not None
            yield from _commands(inner, f"{path} {name}")
        return
    yield from ["", f"### `{' '.join([path, *command.collect_usage_pieces(context)[1:]])}`", ""]
    yield from [
        " ".join((command.help or "").split()),
        "",
        "| Flag | Values | Variable | Default | Meaning |",
        "|---|---|---|---|---|",
    ]
    for option in command.params:
        if isinstance(option, click.Option):
            default = option.to_info_dict()["default"] if option.show_default and not option.is_flag else None
            cells = [
                f"`{value}`" if value not in (None, ()) else "" for value in (option.opts[0], option.envvar, default)
            ]
            yield f"| {cells[0]} | {_values_of_option(option)} | {' | '.join(cells[1:])} | {option.help} |"


def _values_of_parameter(name: str) -> str:
    schema = schema_of_parameter(name)
    if "enum" in schema:
        return ", ".join(f"`{each}`" for each in schema["enum"])
    if name in RANGES:
        return f"numbers from {RANGES[name][0]} to {RANGES[name][-1]}, and ranges such as `[1-5]`, joined by commas"
    return _TIME if name in ("from", "to", "at") else _TYPES[schema["type"]]


def _values_of_option(option: click.Option) -> str:
    if option.is_flag:
        return "none"
    return _values_of_type(option) + ("; may be repeated" if option.multiple else "")


def _values_of_type(option: click.Option) -> str:
    match option.type:
        case click.Choice(choices=choices):
            return ", ".join(f"`{each}`" for each in choices)
        case click.IntRange() | click.FloatRange() as limits:
            kind = "a whole number" if isinstance(limits, click.IntRange) else "a number"
            least = f"above {limits.min:,}" if limits.min_open else f"from {limits.min:,}"
            return f"{kind} {least}" + (f" to {limits.max:,}" if limits.max and limits.max < _UNLIMITED else "")
        case click.Path() | click.File():
            return "a path"
        case click.types.IntParamType():
            return "a whole number"
    return _TEXTS.get(option.opts[0]) or _TEXTS[option.metavar or ""]


if __name__ == "__main__":
    for name, text in generated().items():
        Path(name).write_text(text, encoding="utf-8")
