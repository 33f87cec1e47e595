"""Runs a migration, and shows people how far it is."""

import asyncio

import click

from epcis_repo.cli.display import counted, duration
from epcis_repo.concurrency import in_background
from epcis_repo.store.deployment import Deployment
from epcis_repo.store.migrations.migration import Migration
from epcis_repo.store.schema import FORMAT_VERSION

_SHOW_EVERY = 5  # seconds


async def migrate_if_due(deployment: Deployment) -> None:
    migration = Migration(deployment)
    if await migration.is_due():
        await run_and_show(migration)


async def run_and_show(migration: Migration) -> None:
    """In lines on standard error, so that a service's log has them too."""

    async def show() -> None:
        while True:
            await asyncio.sleep(_SHOW_EVERY)
            click.echo(migration.status, err=True)

    clock = asyncio.get_running_loop().time
    start = clock()
    click.echo(f"An earlier release wrote this repository. Migrating it to format {FORMAT_VERSION}.", err=True)
    async with in_background(show()):
        await migration.run()
    events = counted(migration.status.estimate.events, "event")
    click.echo(f"Migrated {events} to storage format {FORMAT_VERSION}, in {duration(clock() - start)}.", err=True)
