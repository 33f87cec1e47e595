"""For the commands that work on the database itself, whether or not a server is running on it."""

import shutil
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from epcis_repo.cli.migrating import migrate_if_due
from epcis_repo.cli.options import CLUSTER_DIR, DEMO_DIR, setting_options, settings_of
from epcis_repo.cli.signals import run_interruptibly
from epcis_repo.localdb.directories import holds_data, upgrade_notice
from epcis_repo.localdb.opening import database_in, running_uri
from epcis_repo.model.errors import EpcisError, NoSuchNameError, SetupError
from epcis_repo.model.messages import quoted
from epcis_repo.settings import Settings
from epcis_repo.store.deployment import Deployment, open_deployment

_SETTINGS = ("data_dir", "mongod", "mongo_uri", "database", "media_uri")
_A_DAY = 86_400  # seconds; these commands read whole collections

tenant_option = click.option("--tenant", metavar="NAME", help="Only this tenant; the default is all of them.")


def on_deployment(
    *, may_be_new: bool = False, migrates: bool = True
) -> Callable[[Callable[..., Awaitable[None]]], Callable[..., None]]:
    """Runs an async command, and gives it `deployment`."""

    def decorate(command: Callable[..., Awaitable[None]]) -> Callable[..., None]:
        async def run(**values: Any) -> None:
            context = click.get_current_context()
            settings = settings_of(context, {name: values.pop(name) for name in _SETTINGS})
            if not settings.mongo_uri:
                is_named = context.get_parameter_source("data_dir") is not ParameterSource.DEFAULT
                _check_directory(settings.data_dir, is_named=is_named, may_be_new=may_be_new)
            async with _opened(settings, may_be_new=may_be_new) as deployment:
                if migrates and not values.get("dry_run"):
                    await migrate_if_due(deployment)
                await command(deployment, **values)

        @setting_options(*_SETTINGS)
        @wraps(command)
        def wrapped(**values: Any) -> None:
            run_interruptibly(run(**values))

        return wrapped

    return decorate


def for_maintenance(settings: Settings) -> Settings:
    """Placing ranges is left to the servers, which may have been told not to."""
    return replace(settings, query_timeout=_A_DAY, manual_placement=True)


def neighbours_of(directory: Path) -> list[Path]:
    """The other data directories that the commands make by default. One of them may be what the user meant."""
    return [each for each in (Settings.data_dir, DEMO_DIR, CLUSTER_DIR) if each != directory and holds_data(each)]


def no_repository_in(directory: Path, advice: str) -> SetupError:
    others = " or ".join(f"--data-dir {each}" for each in neighbours_of(directory))
    return SetupError(f"There is no repository in {directory}. " + (f"Did you mean {others}?" if others else advice))


def _check_directory(directory: Path, *, is_named: bool, may_be_new: bool) -> None:
    if not holds_data(directory) and not may_be_new:
        raise no_repository_in(directory, "Give --data-dir or --mongo-uri.")
    if is_named or running_uri(directory):
        return
    for other in neighbours_of(directory):
        if running_uri(other) and not holds_data(directory):
            raise SetupError(
                f"There is no repository in {directory}, and one is running in {other}. For that one, give "
                f"--data-dir {other}. To begin a new one, give --data-dir {directory}."
            )
        if running_uri(other) or not holds_data(directory):
            click.echo(
                f"warning: this works on {directory}. For the one in {other}, give --data-dir {other}.", err=True
            )


@asynccontextmanager
async def _opened(settings: Settings, *, may_be_new: bool) -> AsyncIterator[Deployment]:
    """A command that is refused before it has stored anything leaves no new directory."""
    directory, uri = settings.data_dir.expanduser(), settings.mongo_uri
    is_new_directory = not uri and not directory.exists()
    async with AsyncExitStack() as stack:
        after_the_database_stops = stack.enter_context(ExitStack())
        place = f"the database {settings.database}"
        if not uri:
            place += f" in {settings.data_dir}"
            uri = await stack.enter_async_context(database_in(directory, settings.mongod))
            say_if_old(directory)
        deployment = await stack.enter_async_context(open_deployment(uri, for_maintenance(settings)))
        if not await deployment.exists():
            if not may_be_new:
                raise SetupError(f"There is no repository in {place}.")
            click.echo(f"There is no repository in {place} yet, so this begins one.", err=True)
        try:
            yield deployment
        except (EpcisError, OSError, click.ClickException):
            if is_new_directory and not await deployment.exists():
                after_the_database_stops.callback(shutil.rmtree, directory)
            raise


def say_if_old(directory: Path) -> None:
    if notice := upgrade_notice(directory):
        click.echo(f"notice: {notice}", err=True)


async def chosen_tenants(deployment: Deployment, tenant: str | None) -> list[str]:
    tenants = await deployment.tenants()
    if tenant and tenant not in tenants:
        raise NoSuchNameError(f"There is no tenant {quoted(tenant)}. There are: {', '.join(tenants)}.")
    return [tenant] if tenant else tenants
