"""epcis-repo fetch"""

import click

from epcis_repo.cli.signals import run_interruptibly
from epcis_repo.localdb import cache
from epcis_repo.localdb.binaries import DEFAULT_SERIES, SUPPORTED_SERIES, probe


@click.command()
@click.option(
    "--series",
    default=DEFAULT_SERIES,
    type=click.Choice(SUPPORTED_SERIES),
    show_default=True,
    help=f"The MongoDB release series: {', '.join(SUPPORTED_SERIES)}.",
)
@click.option("--update", is_flag=True, help="Also if the cache has one, look for a newer release of the series.")
def fetch(series: str, update: bool) -> None:
    """Fetch MongoDB into the cache ahead of time, and print the folder that holds its mongod and mongos."""
    programs = run_interruptibly(cache.fetch(series, update=update))
    probe(programs / "mongod")
    click.echo(programs)
