"""epcis-repo cluster stop, start, add-shard and drain"""

import asyncio
from pathlib import Path

import click

from epcis_repo.cli.options import cluster_dir_option
from epcis_repo.localdb.control import command
from epcis_repo.localdb.draining import drain_shard


@click.command()
@click.argument("name")
@click.option("--kill", is_flag=True, help="Use kill -9, as in a crash.")
@cluster_dir_option
def stop(name: str, kill: bool, data_dir: Path) -> None:
    """Stop part of a running test cluster. NAME is a member (shard2-0), a whole shard (shard2), config or mongos."""
    stopped = asyncio.run(command(data_dir, "stop", name, kill))
    click.echo(f"Stopped {', '.join(stopped)}." if stopped else f"{name} was not running.")


@click.command()
@click.argument("name")
@cluster_dir_option
def start(name: str, data_dir: Path) -> None:
    """Start part of a running test cluster again. NAME is as for stop."""
    started = asyncio.run(command(data_dir, "start", name))
    click.echo(f"Started {', '.join(started)}." if started else f"{name} was running already.")


@click.command("add-shard")
@cluster_dir_option
def add_shard(data_dir: Path) -> None:
    """Add a shard to a running test cluster. A running server then gives it a share of the read points."""
    click.echo(f"Added {asyncio.run(command(data_dir, 'add_shard'))}.")


@click.command()
@click.argument("shard")
@cluster_dir_option
def drain(shard: str, data_dir: Path) -> None:
    """Move a shard's data to the others, and take it out of a running test cluster. Run it again to resume it."""
    try:
        asyncio.run(drain_shard(data_dir, shard, click.echo))
    except KeyboardInterrupt:
        raise click.ClickException(f"MongoDB goes on draining {shard}. Run the same command again to finish.") from None
    click.echo(f"Drained {shard}, and took it out of the cluster.")
