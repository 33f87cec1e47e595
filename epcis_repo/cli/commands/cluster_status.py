"""epcis-repo cluster status"""

import asyncio
from pathlib import Path

import click
from click.core import ParameterSource

from epcis_repo.cli.client import Json
from epcis_repo.cli.display import print_rows, print_table, size, unless_json
from epcis_repo.cli.options import CLUSTER_DIR, CLUSTER_PORT, json_option, option, setting_options
from epcis_repo.localdb.directories import MONGOS_URI, address_in
from epcis_repo.localdb.members import ROUTER, member_name, read_ports
from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.results import ShardLoad
from epcis_repo.store.connection import address_of
from epcis_repo.store.sharding.status import DOWN, UNKNOWN, UP, ClusterStatus, SetStatus, cluster_status


@click.command()
@option("--mongo-uri", "", "The cluster.", default=f"mongodb://127.0.0.1:{CLUSTER_PORT}")
@option(
    "--data-dir", "CLUSTER", "A test cluster's directory, in place of --mongo-uri.", type=click.Path(path_type=Path)
)
@setting_options("database")
@json_option
@click.pass_context
def status(context: click.Context, mongo_uri: str, data_dir: Path | None, database: str, as_json: bool) -> None:
    """Show each shard's events, bytes and ranges, and each member's role. Exits with status 1 if a shard is down."""
    if context.get_parameter_source("mongo_uri") is not ParameterSource.DEFAULT:
        if context.get_parameter_source("data_dir") is not ParameterSource.COMMANDLINE:
            data_dir = None
        elif context.get_parameter_source("mongo_uri") is ParameterSource.COMMANDLINE:
            raise click.UsageError("Give --data-dir or --mongo-uri, not both.")
    if data_dir is None and address_in(CLUSTER_DIR, MONGOS_URI) == mongo_uri:
        data_dir = CLUSTER_DIR
    uri, known = mongo_uri or None, None
    if data_dir:
        known = {name: [f"127.0.0.1:{port}" for port in ports] for name, ports in read_ports(data_dir).items()}
        uri = address_in(data_dir, MONGOS_URI)
    try:
        found = asyncio.run(cluster_status(uri, database, known))
    except UnavailableError as error:
        hint = f" For the test cluster here, add --data-dir {CLUSTER_DIR}." if CLUSTER_DIR.is_dir() else ""
        raise UnavailableError(f"{error}{hint}") from None
    if uri is None:
        found.warnings.append(f"The test cluster in {data_dir} is not running. Start it with `epcis-repo cluster up`.")
    report = _as_json(found, uri, is_test_cluster=bool(known))
    config_is_down = found.config is not None and found.config.state == DOWN
    shard_is_missing = any(shard.state != UP or shard.remark == "not added" for shard in found.shards)
    is_down = not found.router_is_up or config_is_down or shard_is_missing
    with unless_json(report, as_json, exit_status=int(is_down)):
        _print(report, database)


def _as_json(found: ClusterStatus, uri: str | None, *, is_test_cluster: bool) -> Json:
    """A figure that could not be had is None."""

    def replica_set(each: SetStatus) -> Json:
        members = [
            {
                "name": member_name(each.name, number) if is_test_cluster else member.address,
                "address": member.address,
                "port": member.port,
                "role": member.role,
                "state": each.state_of(member),
            }
            for number, member in enumerate(each.members)
        ]
        return {"name": each.name, "state": each.state, "remark": each.remark or None, "members": members}

    unknown = dict.fromkeys(ShardLoad("").as_json())
    shards: list[Json] = [(each.load.as_json() if each.load else unknown) | replica_set(each) for each in found.shards]
    counts = [shard["events"] for shard in shards if shard["events"] is not None]
    total = sum(counts) if len(counts) == len(shards) and (shards or not found.warnings) else None
    report: Json = {
        "shards": shards,
        "events": total,
        "fullestToMean": max(counts) * len(counts) / total if total else None,
        "config": found.config and replica_set(found.config),
        "router": {"address": uri and address_of(uri), "state": UP if found.router_is_up else DOWN},
    }
    if any(member["state"] == UNKNOWN for shard in shards for member in shard["members"]):
        found.warnings.append("A member whose state is unknown cannot be reached from here, and may well be up.")
    return report | {"warnings": found.warnings}


def _print(report: Json, database: str) -> None:
    total, rows = report["events"], []
    for shard in report["shards"]:
        figures = [""] * 5
        if shard["events"] is not None:
            share = f"{shard['events'] / total:.0%}" if total else ""
            sizes = [size(shard[name]) for name in ("dataBytes", "diskBytes", "indexBytes")]
            figures = [f"{shard['events']:,}", share, *sizes]
        rows.append(
            [
                shard["name"],
                ", ".join(filter(None, [shard["state"], shard["remark"]])),
                *figures,
                "" if shard["ranges"] is None else str(shard["ranges"]),
            ]
        )
    print_table(("Shard", "State", "Events", "Share", "Data", "On disk", "Indexes", "Ranges"), rows)
    sets = [*report["shards"], *filter(None, [report["config"]])]
    if members := [member | {"set": each["name"]} for each in sets for member in each["members"]]:
        click.echo()
        members.append({"name": ROUTER, "role": "router", **report["router"]})
        print_rows(members, name="Member", set="Of", state="State", role="Role", address="Address")
        click.echo()
    if total is None:
        click.echo("The events cannot be counted, since not every shard gave its figures.")
    elif total:
        click.echo(f"{total:,} events. The fullest shard holds {report['fullestToMean']:.2f} times the mean.")
        if any(shard["estimated"] for shard in report["shards"]):
            click.echo("They are too many to count now. These are MongoDB's estimates, which a crash leaves inexact.")
    else:
        click.echo(f"The database {database} has no events.")
