"""epcis-repo discovery"""

from pathlib import Path

import click

from epcis_repo.cli.client import Server, ask
from epcis_repo.cli.display import print_rows, unless_json
from epcis_repo.cli.options import json_option, server_options
from epcis_repo.discovery.publisher import Signer

_MAY_BEGIN_WITH_A_DASH = {"ignore_unknown_options": True, "help_option_names": ["--help"]}  # -h could be in a key


@click.group()
def discovery() -> None:
    """Manage the publishers of a Discovery Service."""


@discovery.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def keygen(file: Path) -> None:
    """Make a repository's signing key, unless the file has one, and print its public key."""
    click.echo((Signer.load if file.exists() else Signer.create)(file).public_key)


@discovery.command(context_settings=_MAY_BEGIN_WITH_A_DASH)
@click.argument("public_key")
@click.argument("repository_url")
@click.option("--name", default="", help="Whose repository it is.")
@server_options
def register(public_key: str, repository_url: str, name: str, server: Server) -> None:
    """Let a repository publish."""
    ask(server, "POST", "discovery", "publishers", json={"publicKey": public_key, "url": repository_url, "name": name})
    click.echo(f"Registered {repository_url}.")


@discovery.command(context_settings=_MAY_BEGIN_WITH_A_DASH)
@click.argument("public_key")
@server_options
def revoke(public_key: str, server: Server) -> None:
    """Refuse a publisher's new records, and hide its old ones."""
    ask(server, "DELETE", "discovery", "publishers", public_key)
    click.echo("Revoked.")


@discovery.command()
@server_options
@json_option
def publishers(server: Server, as_json: bool) -> None:
    """List the publishers."""
    with unless_json(reply := ask(server, "GET", "discovery", "publishers"), as_json):
        print_rows(reply["publishers"], name="Name", url="Repository", publicKey="Public key", revoked="Revoked")
