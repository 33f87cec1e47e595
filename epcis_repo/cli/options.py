"""Command-line options: those made from the table of settings, and those that the client commands share."""

from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from epcis_repo.cli.client import Server
from epcis_repo.model.query.values import parse_typed_time
from epcis_repo.model.times import Instant
from epcis_repo.settings import Settings

F = TypeVar("F", bound=Callable[..., Any])

CLUSTER_DIR = Path("epcis-cluster")
CLUSTER_PORT = 27017
DEMO_DIR = Path("epcis-demo")


def setting_options(*names: str) -> Callable[[F], F]:
    """Adds a flag and an environment variable for each named setting, or for all of them."""

    def decorate(command: F) -> F:
        for setting in reversed(fields(Settings)):
            if setting.name in names or not names:
                command = _option(setting)(command)
        return command

    return decorate


def settings_of(context: click.Context, values: dict[str, Any]) -> Settings:
    if values.get("mongo_uri") and context.get_parameter_source("data_dir") is ParameterSource.COMMANDLINE:
        raise click.UsageError("Give --data-dir or --mongo-uri (also set by EPCIS_MONGO_URI), not both.")
    try:
        (settings := Settings(**values)).check()
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    return settings


def _option(setting: Field[Any]) -> Callable[[F], F]:
    kind: dict[str, Any] = {}
    if setting.type is bool:
        kind = {"is_flag": True}
    elif setting.type is int:
        kind = {"type": click.IntRange(setting.metadata.get("min"), setting.metadata.get("max")), "metavar": "N"}
    elif setting.type == tuple[str, ...]:
        kind = {"multiple": True}
    elif setting.type in (Path, Path | None):
        kind = {"type": click.Path(path_type=Path)}
    return option(f"--{setting.name.replace('_', '-')}", "", setting.metadata["help"], default=setting.default, **kind)


def option(flag: str, group: str, help: str, **attributes: Any) -> Callable[[F], F]:
    """A flag with an environment variable: EPCIS_, then `group` if there is one, then the flag's name."""
    variable = "_".join(filter(None, ["EPCIS", group, flag.lstrip("-").replace("-", "_").upper()]))
    return click.option(flag, envvar=variable, help=help, show_default=True, show_envvar=True, **attributes)


def server_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Gives the command `server`."""

    @option("--url", "", "The repository's address.", default="http://127.0.0.1:8080")
    @click.option("--key", envvar="EPCIS_KEY", show_envvar=True, help="Your key, if the repository needs one.")
    @wraps(command)
    def wrapped(*, url: str, key: str | None, **values: Any) -> Any:
        return command(server=Server(url, key), **values)

    return wrapped


def span_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Gives the command `span`, which holds the parameters `from` and `to`."""

    @click.option("--from", "start", metavar="TIME", help="At or after this time.")
    @click.option("--to", "end", metavar="TIME", help="Before this time.")
    @wraps(command)
    def wrapped(*, start: str | None, end: str | None, **values: Any) -> Any:
        return command(span={"from": start, "to": end}, **values)

    return wrapped


def parse_time_option(text: str, flag: str, advice: str = "") -> Instant:
    try:
        return parse_typed_time(text)
    except ValueError as error:
        raise click.BadParameter(f"{error}. {advice}".strip(), param_hint=flag) from None


csv_option = click.option("--csv", "as_csv_text", is_flag=True, help="Print CSV, for a spreadsheet.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
files_argument = click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(allow_dash=True))
cluster_dir_option = option(
    "--data-dir", "CLUSTER", "The test cluster's directory.", default=CLUSTER_DIR, type=click.Path(path_type=Path)
)
