"""The epcis-repo command."""

import os
import sys
from importlib import import_module
from typing import Any

import click

from epcis_repo import __version__
from epcis_repo.model.errors import EpcisError

# Each command, and the module that has it.
COMMANDS = {
    **{name: name for name in ("serve", "status", "capture", "validate", "convert", "query")},
    **dict.fromkeys(("trace", "contents", "lineage", "dwell", "shipped"), "tracing"),
    **dict.fromkeys(("recall", "whereabouts", "stock"), "recalls"),
    **{name: name for name in ("sources", "sensors", "alerts")},
    **{name: name for name in ("discovery", "simulate", "cluster", "keys", "index", "summaries")},
    **dict.fromkeys(("export", "restore"), "backup"),
    **dict.fromkeys(("prune", "check", "recover"), "maintenance"),
    "fetch": "fetch",
    "migrate": "migrate",
    "upgrade": "upgrade",
}


class _Commands(click.Group):
    """Imports only the command that runs, and shows our errors as sentences."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"epcis_repo.cli.commands.{COMMANDS[cmd_name]}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except EpcisError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:  # as after `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except OSError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(__version__, prog_name="epcis-repo")
def main() -> None:
    """An EPCIS repository on MongoDB."""
