"""epcis-repo cluster"""

import asyncio
import math
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

import click

from epcis_repo.cli.commands.cluster_changes import add_shard, drain, start, stop
from epcis_repo.cli.commands.cluster_status import status
from epcis_repo.cli.commands.serve import start_serving
from epcis_repo.cli.database import say_if_old
from epcis_repo.cli.display import print_json, print_table, size
from epcis_repo.cli.options import CLUSTER_PORT, cluster_dir_option, json_option, option, setting_options
from epcis_repo.cli.signals import run_until_stopped, until_stopped
from epcis_repo.localdb.cluster import LEAST_CACHE_GB, local_cluster
from epcis_repo.localdb.control import taking_commands
from epcis_repo.localdb.members import DEFAULT_SHARDS, MAX_SHARDS
from epcis_repo.operations import capacity
from epcis_repo.server.listener import claim_port
from epcis_repo.settings import Settings
from epcis_repo.store.sharding.status import stored_size


class _Amount(click.FloatRange):
    def __init__(self, least: float = 0, most: float = 1e12) -> None:
        super().__init__(least, most, min_open=least == 0)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("nan is not a number.", param, ctx)
        return number


@click.group(commands=[status, stop, start, add_shard, drain])
def cluster() -> None:
    """Run a sharded test cluster, look at any cluster, or plan one."""


@cluster.command()
@option(
    "--shards", "CLUSTER", f"Shards in a new cluster; {DEFAULT_SHARDS} by default.", type=click.IntRange(1, MAX_SHARDS)
)
@option("--replicas", "CLUSTER", "Members of each shard in a new cluster; 1 by default.", type=click.IntRange(1, 7))
@option(
    "--port", "CLUSTER", "Port for drivers; 0 takes any free one.", default=CLUSTER_PORT, type=click.IntRange(0, 65535)
)
@option(
    "--cache-gb",
    "CLUSTER",
    "Each member's cache. By default they share two fifths of the memory.",
    type=_Amount(LEAST_CACHE_GB, 10_000),
    metavar="N",
)
@cluster_dir_option
@option("--demo", "CLUSTER", "Also run the repository on it, with simulated data.", is_flag=True)
@option(
    "--http-port",
    "CLUSTER",
    "The repository's port, with --demo.",
    default=Settings.port,
    type=click.IntRange(0, 65535),
)
@setting_options("mongod")
def up(
    shards: int | None,
    replicas: int | None,
    port: int,
    cache_gb: float | None,
    data_dir: Path,
    demo: bool,
    http_port: int,
    mongod: Path | None,
) -> None:
    """Run a test cluster on loopback, in the foreground. It reopens the data in its directory."""

    async def run() -> None:
        async with AsyncExitStack() as stack:
            listener = stack.enter_context(claim_port(Settings.host, http_port, "--http-port")) if demo else None
            running = await stack.enter_async_context(local_cluster(data_dir, port, shards, replicas, mongod, cache_gb))
            await stack.enter_async_context(taking_commands(running))
            say_if_old(data_dir)
            click.echo(f"The cluster is serving {running.uri}, with {running.description}.")
            if listener:
                await start_serving(stack, listener, Settings(demo=True), running.uri, "the cluster")
            else:
                click.echo(f"Put a repository on it with: epcis-repo serve --mongo-uri {running.uri}")
            await until_stopped()

    run_until_stopped(run)


@cluster.command()
@click.option("--rate", required=True, type=_Amount(), metavar="N", help="Events a second, on average.")
@click.option("--retention-days", required=True, type=_Amount(), metavar="N", help="How long events are kept.")
@click.option("--node-disk-gb", default=1000.0, type=_Amount(), metavar="N", show_default=True, help="A node's disk.")
@click.option("--node-memory-gb", default=64.0, type=_Amount(), metavar="N", show_default=True, help="A node's memory.")
@click.option(
    "--node-rate",
    type=_Amount(),
    metavar="N",
    help="Events a second that a node can take. The default is what two cores take of this traffic.",
)
@click.option(
    "--cached-share",
    default=capacity.CACHED_SHARE,
    type=_Amount(most=1),
    metavar="N",
    show_default=True,
    help="The share of the indexes that the caches must have room for.",
)
@click.option(
    "--traffic",
    default="pharma",
    type=click.Choice(list(capacity.TRAFFIC)),
    show_default=True,
    help="Lots of 480 random serial numbers, orders of 48, or the simulator's events, which mostly name one object.",
)
@click.option("--measure", metavar="MONGO_URI", help="Take an event's size from this repository, not from --traffic.")
@setting_options("database")
@json_option
def plan(
    rate: float,
    retention_days: float,
    node_disk_gb: float,
    node_memory_gb: float,
    node_rate: float | None,
    cached_share: float,
    traffic: str,
    measure: str | None,
    database: str,
    as_json: bool,
) -> None:
    """Work out the storage, index memory and number of shards that a workload needs."""
    measured = capacity.TRAFFIC[traffic]
    costs = capacity.Costs.of(asyncio.run(stored_size(measure, database))) if measure else measured.costs
    node = capacity.Node(node_disk_gb, node_memory_gb, node_rate or measured.node_rate)
    result = capacity.plan(rate, retention_days, node, costs, cached_share)
    index_memory_gb = result.index_gb * cached_share
    summaries_keep_up = rate <= measured.summary_rate
    if as_json:
        figures = {"events": result.events, "storageGB": result.storage_gb, "indexGB": result.index_gb}
        figures["indexMemoryGB"] = index_memory_gb
        shards = {"shardsBy": result.shards_by, "shards": result.shards, "scarcest": result.scarcest}
        print_json({**figures, **shards, "summariesKeepUp": summaries_keep_up})
        return
    click.echo(
        f"{result.events:,} events, at {costs.disk_bytes:.0f} bytes each and {costs.index_bytes:.0f} more in indexes."
    )
    needs = {
        "disk": (size(result.storage_gb * capacity.GB), size(node.disk_gb * capacity.DISK_FILL * capacity.GB)),
        "memory": (size(index_memory_gb * capacity.GB), size(node.cache_gb * capacity.GB)),
        "writes": (f"{rate:,g}/s", f"{node.events_a_second:,g}/s"),
    }
    names = {"disk": "Storage", "memory": "Index memory", "writes": "Writes"}
    rows = [[names[limit], *needs[limit], str(count)] for limit, count in result.shards_by.items()]
    print_table(("", "Needed", "A node gives", "Shards"), rows)
    click.echo(f"Shards needed: {result.shards:,}. Each replica of a shard is a node of this size.")
    click.echo(f"What gives way first: {names[result.scarcest].lower()}.")
    if not summaries_keep_up:
        click.echo(
            "With one server of two cores, /shipped and /dwell will fall behind. Its summaries take about "
            f"{measured.summary_rate:,g} events a second, so run {math.ceil(rate / measured.summary_rate)} or more."
        )
