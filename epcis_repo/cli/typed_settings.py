"""Settings as they are typed on a command line: NAME=VALUE, or a JSON file."""

import json
from collections.abc import Callable, Sequence
from functools import wraps
from typing import IO, Any

import click

from epcis_repo.cli.client import Json


def settings_arguments(command: Callable[..., Any]) -> Callable[..., Any]:
    """Gives the command `settings`."""

    @click.argument("pairs", metavar="[SETTING=VALUE]...", nargs=-1)
    @click.option("--file", type=click.File("rb"), help="Take the settings from this JSON file, and add the others.")
    @wraps(command)
    def wrapped(*, pairs: Sequence[str], file: IO[bytes] | None, **values: Any) -> Any:
        return command(settings=settings_in(pairs, _object_in(file) if file else {}), **values)

    return wrapped


def settings_in(pairs: Sequence[str], settings: Json) -> Json:
    """A dot in a name goes one level down. A value is JSON if it can be read as that, and else text."""
    for pair in pairs:
        name, mark, text = pair.partition("=")
        *outer, last = name.split(".")
        holder = settings
        for each in outer:
            holder = holder.setdefault(each, {}) if isinstance(holder, dict) else None
        if not (mark and isinstance(holder, dict)):
            raise click.UsageError(f"Write a setting as NAME=VALUE, such as columns.time=Time, and not as {pair!r}.")
        try:
            holder[last] = json.loads(text)
        except ValueError:
            holder[last] = text
    return settings


def _object_in(file: IO[bytes]) -> Json:
    try:
        settings = json.load(file)
    except ValueError as error:
        raise click.BadParameter(f"it is not JSON: {error}", param_hint="--file") from None
    if not isinstance(settings, dict):
        raise click.BadParameter("it must hold one JSON object", param_hint="--file")
    return settings
