"""epcis-repo upgrade"""

from collections.abc import Sequence
from pathlib import Path

import click

from epcis_repo.cli.commands.maintenance import check_repository
from epcis_repo.cli.database import for_maintenance, no_repository_in
from epcis_repo.cli.migrating import migrate_if_due
from epcis_repo.cli.options import setting_options
from epcis_repo.cli.signals import run_interruptibly
from epcis_repo.localdb import upgrade as steps
from epcis_repo.localdb.directories import holds_data, series_of
from epcis_repo.localdb.opening import databases_in
from epcis_repo.model.errors import SetupError
from epcis_repo.settings import Settings
from epcis_repo.store.deployment import open_deployment


@click.command()
@setting_options("data_dir")
@click.option(
    "--mongod",
    "named",
    multiple=True,
    type=click.Path(path_type=Path),
    help="The mongod to use for its own series, so that none is fetched; give it once for each series.",
)
def upgrade(data_dir: Path, named: tuple[Path, ...]) -> None:
    """Take the data of one mongod, or of a test cluster, to MongoDB 8.0. Run it again to resume it."""
    if not holds_data(data_dir):
        raise no_repository_in(data_dir, "Name its directory with --data-dir.")
    run_interruptibly(_upgrade(data_dir.expanduser(), named))


async def _upgrade(directory: Path, named: Sequence[Path]) -> None:
    await steps.upgrade(directory, named, click.echo)
    series, old = series_of(directory), directory / steps.OLD_COPY
    if series is None:
        raise SetupError(f"{directory} does not say which MongoDB wrote it. Start it once, with that one as --mongod.")
    if not steps.has_old_copy(directory):
        click.echo(f"{directory} is on MongoDB {series}, and needs no upgrade.")
        if old.exists():
            click.echo(f"{old} has been opened or changed, so it is left for you to delete.")
        return
    if not await _is_sound(directory, steps.mongod_of_series(named, series)):
        raise SetupError(
            f"{directory} is now on MongoDB {series}, and the check found faults, so the old files are kept in {old}. "
            f"`epcis-repo check --data-dir {old}` shows whether they have them too. Every command takes that directory."
        )
    steps.delete_old_copy(directory)
    click.echo(f"{directory} is now on MongoDB {series}. The check passed, so the old files are deleted.")


async def _is_sound(directory: Path, mongod: Path | None) -> bool:
    """Checks every repository in the directory, whatever its --database."""
    faults = 0
    for database in databases_in(directory, mongod):
        async with database as running:
            async with open_deployment(running.uri, Settings()) as deployment:
                names = await deployment.all_databases()
            for name in names:
                async with open_deployment(running.uri, for_maintenance(Settings(database=name))) as deployment:
                    await migrate_if_due(deployment)
                    with deployment.setting_up():
                        repository = await deployment.repository(restoring=True)
                        faults += (await check_repository(repository, name, quiet=False))["faultCount"]
    return faults == 0
