"""epcis-repo serve"""

import socket
from contextlib import AsyncExitStack
from typing import Any

import click
from click.core import ParameterSource

from epcis_repo import __version__
from epcis_repo.cli.database import for_maintenance, say_if_old
from epcis_repo.cli.migrating import run_and_show
from epcis_repo.cli.options import DEMO_DIR, setting_options, settings_of
from epcis_repo.cli.serving_processes import serving_processes
from epcis_repo.cli.signals import run_until_stopped, until_stopped
from epcis_repo.localdb.opening import database_in, holds_only_a_cluster
from epcis_repo.localdb.standalone import local_mongod
from epcis_repo.server.demo import EXPOSED_PART
from epcis_repo.server.listener import claim_port, tls_context
from epcis_repo.server.not_ready import not_ready
from epcis_repo.server.starting import start_server
from epcis_repo.settings import Settings
from epcis_repo.store.connection import address_of
from epcis_repo.store.deployment import open_deployment
from epcis_repo.store.migrations.migration import Migration


@click.command()
@setting_options()
@click.pass_context
def serve(context: click.Context, /, **values: Any) -> None:
    """Run the repository. With no --mongo-uri it starts a mongod of its own, and stops it again."""
    if values["demo"] and context.get_parameter_source("data_dir") is ParameterSource.DEFAULT:
        values["data_dir"] = DEMO_DIR
    settings = settings_of(context, values)
    tls_context(settings)  # before a database is started for nothing
    run_until_stopped(lambda: _serve(settings), settings.log_json)


async def _serve(settings: Settings) -> None:
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(claim_port(settings.host, settings.port))
        if settings.mongo_uri:
            uri = settings.mongo_uri
            description = f"MongoDB at {address_of(settings.mongo_uri)}"
        elif holds_only_a_cluster(settings.data_dir):
            uri = await stack.enter_async_context(database_in(settings.data_dir, settings.mongod))
            description = f"the test cluster in {settings.data_dir}"
            say_if_old(settings.data_dir)
        else:
            mongod = await stack.enter_async_context(local_mongod(settings.data_dir, settings.mongod))
            uri, description = mongod.uri, mongod.description
            say_if_old(settings.data_dir)
        await start_serving(stack, listener, settings, uri, description)
        await until_stopped()


async def start_serving(
    stack: AsyncExitStack, listener: socket.socket, settings: Settings, uri: str, where: str
) -> None:
    async with open_deployment(uri, for_maintenance(settings)) as deployment:
        migration = Migration(deployment)
        if await migration.is_due():
            async with not_ready(listener, settings, lambda: migration.status.in_brief):
                await run_and_show(migration)
    if settings.process_count > 1:
        url, loaded = await stack.enter_async_context(serving_processes(listener, settings, uri))
    else:
        url, loaded = await start_server(stack, listener, settings, uri)
    if loaded:
        click.echo(f"Loaded {loaded:,} simulated events.")
    click.echo(f"epcis-repo {__version__} is serving {url}, on {where}. Ctrl-C stops it.")
    if settings.demo:
        click.echo(f"  The page:      {url}/")
        click.echo(f"  A first trace: {url}/#/object?epc={EXPOSED_PART}")
        click.echo(f"  A first query: curl '{url}/events?EQ_bizStep=shipping&perPage=2'")
