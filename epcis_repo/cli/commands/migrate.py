"""epcis-repo migrate"""

import math
import sys

import click

from epcis_repo.cli.database import on_deployment
from epcis_repo.cli.display import counted, duration, print_json, size
from epcis_repo.cli.migrating import run_and_show
from epcis_repo.cli.options import json_option
from epcis_repo.store.deployment import Deployment
from epcis_repo.store.migrations.migration import Migration
from epcis_repo.store.schema import FORMAT_VERSION


@click.command()
@click.option("--dry-run", is_flag=True, help="Only say what it needs. Exits with status 1 if it could not begin now.")
@json_option
@on_deployment(migrates=False)
async def migrate(deployment: Deployment, dry_run: bool, as_json: bool) -> None:
    """Take what an earlier release stored to the present storage format. Run it again to resume it."""
    migration = Migration(deployment)
    estimates = await migration.estimate()
    total = migration.status.estimate
    obstacles = await migration.obstacles() if estimates and dry_run else []
    if estimates and not dry_run:
        await run_and_show(migration)
    if as_json:
        needs = {"seconds": math.ceil(total.seconds), "diskBytes": total.disk_bytes, "obstacles": obstacles}
        report = {"format": FORMAT_VERSION, "tenants": sorted(estimates), "events": total.events}
        print_json(report | needs if dry_run else report)
    elif dry_run and estimates:
        click.echo(
            f"The migration would read {counted(total.events, 'event')} of {counted(len(estimates), 'tenant')}, and "
            f"rewrite about {total.rewritten:,}. It would take about {duration(math.ceil(total.seconds))}, and up to "
            f"{size(total.disk_bytes)} more disk."
        )
        for obstacle in obstacles:
            click.echo(obstacle)
    elif estimates:
        click.echo(f"The repository now has storage format {FORMAT_VERSION}.")
    else:
        click.echo(f"The repository has storage format {FORMAT_VERSION}, and needs no migration.")
    if obstacles:
        sys.exit(1)
