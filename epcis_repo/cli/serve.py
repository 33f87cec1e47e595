"""epcis-repo serve"""

import re
import socket
from contextlib import AsyncExitStack
from typing import Any

import click
from click.core import ParameterSource

from epcis_repo import __version__
from epcis_repo.cli.options import setting_options
from epcis_repo.cli.running import run_until_stopped, until_stopped
from epcis_repo.localdb.standalone import local_mongod
from epcis_repo.services.assembly import open_services
from epcis_repo.services.demo import load_demo
from epcis_repo.settings import Settings
from epcis_repo.store.connection import address_of
from epcis_repo.web.server import claim_port, listening


@click.command()
@setting_options()
@click.pass_context
def serve(context: click.Context, /, **values: Any) -> None:
    """Run the repository. With no --mongo-uri it starts a mongod of its own, and stops it again."""
    if values["mongo_uri"] and context.get_parameter_source("data_dir") is ParameterSource.COMMANDLINE:
        raise click.UsageError("Give --data-dir or --mongo-uri (also set by EPCIS_MONGO_URI), not both.")
    if values["strict"] and values["repair"]:
        raise click.UsageError("--strict turns repair off, so it cannot go with --repair.")
    for name in ("public_url", "publish_to"):
        if values[name] and not re.fullmatch(r"https?://[!-~]+", values[name]):
            raise click.UsageError(f"--{name.replace('_', '-')} must be an address such as https://epcis.example.com.")
    if bool(values["publish_to"]) != bool(values["publish_key"]):
        raise click.UsageError("--publish-to and --publish-key go together.")
    settings = Settings(**values)
    try:
        settings.expiry  # noqa: B018
    except ValueError:
        raise click.UsageError("--rollup-expiry takes resolutions with their days, as in second=7,hour=400.") from None
    run_until_stopped(lambda: _serve(settings))


async def _serve(settings: Settings) -> None:
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(claim_port(settings.host, settings.port))
        if settings.mongo_uri:
            uri, description = settings.mongo_uri, f"MongoDB at {address_of(settings.mongo_uri)}"
        else:
            mongod = await stack.enter_async_context(local_mongod(settings.data_dir, settings.mongod))
            uri, description = mongod.uri, mongod.description
        await start_serving(stack, listener, settings, uri, description)
        await until_stopped()


async def start_serving(
    stack: AsyncExitStack, listener: socket.socket, settings: Settings, uri: str, where: str
) -> None:
    services = await stack.enter_async_context(open_services(settings, uri))
    if settings.demo and (loaded := await load_demo(services)):
        click.echo(f"Loaded {loaded:,} simulated events.")
    url = await stack.enter_async_context(listening(listener, services, settings))
    click.echo(f"epcis-repo {__version__} is serving {url}, on {where}. Ctrl-C stops it.")
    if settings.demo:
        click.echo(f"Try: curl '{url}/events?EQ_bizStep=shipping&perPage=2'")
