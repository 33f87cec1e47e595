"""For the commands that work on the database itself, whether or not a server is running on it."""

import asyncio
import signal
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import wraps
from typing import Any

import click

from epcis_repo.cli.options import setting_options, settings_of
from epcis_repo.localdb.standalone import mongod_of
from epcis_repo.model.errors import NoSuchNameError, SetupError
from epcis_repo.model.messages import quoted
from epcis_repo.store.deployment import Deployment, open_deployment

_SETTINGS = ("data_dir", "mongod", "mongo_uri", "database", "media_uri")
_A_DAY = 86_400  # seconds; these commands read whole collections

tenant_option = click.option("--tenant", metavar="NAME", help="Only this tenant; the default is all of them.")


def on_deployment(*, may_be_new: bool = False) -> Callable[[Callable[..., Awaitable[None]]], Callable[..., None]]:
    """Runs an async command, and gives it `deployment`."""

    def decorate(command: Callable[..., Awaitable[None]]) -> Callable[..., None]:
        async def run(**values: Any) -> None:
            settings = settings_of(click.get_current_context(), {name: values.pop(name) for name in _SETTINGS})
            if not (settings.mongo_uri or may_be_new or (settings.data_dir.expanduser() / "db").is_dir()):
                raise SetupError(f"There is no repository in {settings.data_dir}. Give --data-dir or --mongo-uri.")
            database = (
                nullcontext(settings.mongo_uri) if settings.mongo_uri else mongod_of(settings.data_dir, settings.mongod)
            )
            async with database as uri, open_deployment(uri, replace(settings, query_timeout=_A_DAY)) as deployment:
                if not await deployment.exists():
                    place = f"the database {settings.database}" + (
                        "" if settings.mongo_uri else f" in {settings.data_dir}"
                    )
                    if not may_be_new:
                        raise SetupError(f"There is no repository in {place}.")
                    click.echo(f"There is no repository in {place} yet, so this begins one.", err=True)
                await command(deployment, **values)

        @setting_options(*_SETTINGS)
        @wraps(command)
        def wrapped(**values: Any) -> None:
            with _interrupted_by_sigterm():
                asyncio.run(run(**values))

        return wrapped

    return decorate


@contextmanager
def _interrupted_by_sigterm() -> Iterator[None]:
    """So that it cleans up as after Ctrl-C."""
    with ExitStack() as stack:
        with suppress(ValueError):  # only the main thread has signals
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        yield


async def chosen_tenants(deployment: Deployment, tenant: str | None) -> list[str]:
    tenants = await deployment.tenants()
    if tenant and tenant not in tenants:
        raise NoSuchNameError(f"There is no tenant {quoted(tenant)}. There are: {', '.join(tenants)}.")
    return [tenant] if tenant else tenants
