"""Command-line options: those made from the table of settings, and those that the client commands share."""

from collections.abc import Callable
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, TypeVar

import click

from epcis_repo.settings import Settings

F = TypeVar("F", bound=Callable[..., Any])


def setting_options(*names: str) -> Callable[[F], F]:
    """Adds a flag and an environment variable for each named setting, or for all of them."""

    def decorate(command: F) -> F:
        for setting in reversed(fields(Settings)):
            if setting.name in names or not names:
                command = _option(setting)(command)
        return command

    return decorate


def _option(setting: Field[Any]) -> Callable[[F], F]:
    kind: dict[str, Any] = {}
    if setting.type is bool:
        kind = {"is_flag": True}
    elif setting.type is int:
        kind = {"type": click.IntRange(setting.metadata.get("min"), setting.metadata.get("max")), "metavar": "N"}
    elif setting.type in (Path, Path | None):
        kind = {"type": click.Path(path_type=Path)}
    return click.option(
        f"--{setting.name.replace('_', '-')}",
        default=setting.default,
        envvar=f"EPCIS_{setting.name.upper()}",
        help=setting.metadata["help"],
        show_default=True,
        show_envvar=True,
        **kind,
    )


url_option = click.option(
    "--url",
    default="http://127.0.0.1:8080",
    envvar="EPCIS_URL",
    help="The repository's address.",
    show_default=True,
    show_envvar=True,
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
files_argument = click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(allow_dash=True))
