"""Prints docs/reference.md, from the tables that the code itself runs on."""

from collections.abc import Iterator

import click

from epcis_repo.cli.main import main
from epcis_repo.model.parameters import PARAMETERS


def reference() -> str:
    lines = [
        "# Reference",
        "",
        "`make docs` writes this page from the code's own tables.",
        "",
        "## Query parameters",
        "",
    ]
    lines += ["| Parameter | Value | Meaning |", "|---|---|---|"]
    for parameter in PARAMETERS:
        choices = ", ".join(f"`{choice}`" for choice in parameter.choices)
        lines.append(f"| `{parameter.name}` | {parameter.type.value}{choices and f': {choices}'} | {parameter.help} |")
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
            cells = [f"`{value}`" if value is not None else "" for value in (option.opts[0], option.envvar, default)]
            yield f"| {' | '.join(cells)} | {option.help} |"


if __name__ == "__main__":
    click.echo(reference(), nl=False)
