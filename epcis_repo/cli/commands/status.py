"""epcis-repo status"""

import click
import msgspec

from epcis_repo.cli.client import Json, Server, ask
from epcis_repo.cli.commands.sources import print_sources
from epcis_repo.cli.display import counted, duration, print_rows, printable, unless_json
from epcis_repo.cli.options import json_option, server_options
from epcis_repo.model.findings import Finding

_FAULTS_SHOWN = 5  # of each refusal


@click.command()
@click.option(
    "--limit",
    default=10,
    type=click.IntRange(1, 1000),
    metavar="N",
    show_default=True,
    help="Most captures, and most refusals.",
)
@server_options
@json_option
def status(limit: int, server: Server, as_json: bool) -> None:
    """Show the shards, the subscriptions, the sources, and the latest documents. Exits with 1 if a shard is down."""
    reply = ask(server, "GET", "status", limit=limit)
    is_down = reply["shards"] is None or any(shard["state"] == "down" for shard in reply["shards"])
    with unless_json(reply, as_json, exit_status=int(is_down)):
        for name, print_part in _PARTS.items():
            click.echo(f"{name.capitalize()}:")
            if reply[name] is None:
                click.echo("They cannot be read.")
            else:
                print_part(reply[name])
            click.echo()


def _print_shards(shards: list[Json]) -> None:
    def members(shard: Json) -> str:
        return ", ".join(each["role"] or each["state"] for each in shard["members"])

    rows = [each | {"members": members(each)} for each in shards]
    print_rows(rows, name="Shard", state="State", events="Events", members="Members")


def _print_subscriptions(subscriptions: list[Json]) -> None:
    rows = [each | {"lag": None if (lag := each["lagSeconds"]) is None else duration(lag)} for each in subscriptions]
    headers = {"subscriptionID": "ID", "queryName": "Query", "dest": "To", "lag": "Lag"}
    print_rows(rows, **headers, lastNotifiedAt="Last delivered", lastError="Last error")


def _print_captures(captures: list[Json]) -> None:
    def outcome(capture: Json) -> str:
        remarks = [counted(len(capture[f"{kind}s"]), kind) for kind in ("error", "warning") if capture[f"{kind}s"]]
        if capture.get("duplicates"):
            remarks.append(counted(capture["duplicates"], "duplicate"))
        if capture.get("masterData"):
            remarks.append("master data")
        return f"accepted, with {' and '.join(remarks)}" if remarks else "stored"

    rows = [each | {"sender": _sender(each), "outcome": outcome(each)} for each in captures]
    print_rows(rows, at="Time", sender="Sender", outcome="Outcome", events="Events", captureID="Capture")


def _print_refusals(refusals: list[Json]) -> None:
    for each in refusals:
        repeats = f", {each['times']:,} times since {each['firstAt']}" if each["times"] > 1 else ""
        faults = list(map(str, msgspec.convert(each["faults"], list[Finding])))
        if len(faults) > _FAULTS_SHOWN:
            faults[_FAULTS_SHOWN:] = [f"--json gives {len(faults) - _FAULTS_SHOWN} more."]
        advice = ["Repair would take it."] if each["repairable"] else []
        name = f", {each['fileName']}" if each["fileName"] else ""
        heading = f"{each['at']}{name}, from {_sender(each)}{repeats}: {each['status']}. {each['detail']}"
        click.echo(printable("\n  ".join([heading, *faults, *advice])))
    if not refusals:
        click.echo("There are none.")


def _sender(row: Json) -> str:
    return " at ".join(row["sender"][key] for key in ("source", "key", "address") if key in (row["sender"] or {}))


_PARTS = {
    "shards": _print_shards,
    "subscriptions": _print_subscriptions,
    "sources": print_sources,
    "captures": _print_captures,
    "refusals": _print_refusals,
}
