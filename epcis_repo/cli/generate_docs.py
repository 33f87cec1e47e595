"""Writes the reference page, the OpenAPI file and the JSON Schema, from the tables that the code itself runs on."""

import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import click

from epcis_repo.cli.main import main
from epcis_repo.formats.jsonld.schema import SCHEMA
from epcis_repo.model.master_data import MASTER_DATA_PARAMETERS, VOCABULARIES_OF
from epcis_repo.model.query.parameters import PARAMETERS, SCOPES, ValueType
from epcis_repo.server.app import ROUTES
from epcis_repo.web.openapi.document import openapi
from epcis_repo.web.routing import PAGING

_COMPARED = (ValueType.NUMBER, ValueType.SCALAR)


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
    return "\n".join([*lines, "", "## Commands", *_commands(main, "epcis-repo")]) + "\n"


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
        "| Flag | Variable | Default | Meaning |",
        "|---|---|---|---|",
    ]
    for option in command.params:
        if isinstance(option, click.Option):
            default = option.to_info_dict()["default"] if option.show_default and not option.is_flag else None
            cells = [
                f"`{value}`" if value not in (None, ()) else "" for value in (option.opts[0], option.envvar, default)
            ]
            yield f"| {' | '.join(cells)} | {option.help} |"


if __name__ == "__main__":
    for name, text in generated().items():
        Path(name).write_text(text, encoding="utf-8")
