"""epcis-repo sources"""

from collections.abc import Sequence
from pathlib import Path

import click

from epcis_repo.cli.client import Json, RefusedError, Server, ask
from epcis_repo.cli.display import counted, print_json, print_rows, printable, unless_json
from epcis_repo.cli.options import files_argument, json_option, server_options
from epcis_repo.cli.typed_settings import settings_arguments


@click.group()
def sources() -> None:
    """Define readers and loggers, and send what they have written."""


@sources.command()
@click.argument("name")
@settings_arguments
@server_options
@json_option
def put(name: str, settings: Json, server: Server, as_json: bool) -> None:
    """Define a source, or replace all its settings. An example: put dock-1 format=impinj readPoint=URI"""
    with unless_json(ask(server, "PUT", "sources", name, json=settings), as_json):
        click.echo(printable(f"The source {name} is defined."))


@sources.command("list")
@server_options
@json_option
def list_sources(server: Server, as_json: bool) -> None:
    """List the sources, each with its last read and its refusals. With --json it also gives their settings."""
    with unless_json(reply := ask(server, "GET", "sources"), as_json):
        print_sources(reply["sources"])


def print_sources(states: list[Json]) -> None:
    def trouble(state: Json) -> object:
        refusal = state["lastRefusal"] or {"faults": [], "detail": None}
        return state["brokerError"] or next((each["message"] for each in refusal["faults"]), refusal["detail"])

    rows = [each | each["settings"] | {"trouble": trouble(each)} for each in states]
    headers = {"name": "Source", "format": "Format", "lastReadAt": "Last read", "lastHeardAt": "Last heard"}
    print_rows(rows, **headers, refusals="Refusals", mqtt="Topic", trouble="Last trouble")


@sources.command()
@click.argument("name")
@server_options
def delete(name: str, server: Server) -> None:
    """Delete a source. Its events stay."""
    ask(server, "DELETE", "sources", name)
    click.echo(printable(f"The source {name} is deleted."))


@sources.command()
@click.argument("name")
@files_argument
@click.option("--dry-run", is_flag=True, help="Store nothing, and show the events that each file would make.")
@server_options
@json_option
def send(name: str, files: Sequence[str], dry_run: bool, server: Server, as_json: bool) -> None:
    """Send files as the source's device wrote them. Exits with 1 if one is refused."""
    replies = []
    for file in files:
        with click.open_file(file, "rb") as stream:
            body = stream.read()
        try:
            reply = ask(server, "POST", "sources", name, "reads", data=body, dryRun=str(dry_run).lower())
        except RefusedError as error:
            reply = {"problem": error.problem}
        replies.append({"file": file, **reply})
        if not as_json:
            _print_outcome(Path(file).name, reply)
    if as_json:
        print_json({"files": replies})
    raise click.exceptions.Exit(any("problem" in each for each in replies))


def _print_outcome(file: str, reply: Json) -> None:
    if "problem" in reply:
        click.echo(printable(f"{file}: refused. {reply['problem']['detail']}"), err=True)
        return
    parts = [counted(reply["reads"], "read")]
    if "events" in reply:
        print_rows(list(map(_row_of, reply["events"])), time="Time", step="Step", place="Read point", what="What")
        parts.append(f"{counted(len(reply['events']), 'event')} would be made")
    else:
        parts.append(f"{counted(reply['stored'], 'event')} stored")
    more = {"duplicates": "stored already", "filtered": "filtered out", "held": "waiting for more tags"}
    parts += [f"{reply[count]:,} {words}" for count, words in more.items() if reply[count]]
    click.echo(printable(f"{file}: {', '.join(parts)}."))
    for warning in reply["warnings"]:
        click.echo(printable(f"warning: {warning}"), err=True)


def _row_of(event: Json) -> Json:
    goods = [*event["epcList"], *(f"{x['quantity']:g} of {x['epcClass']}" for x in event.get("quantityList", ()))]
    if len(goods) > 1:
        goods[1:] = [f"{len(goods) - 1:,} more"]
    reports = [each for element in event.get("sensorElementList", ()) for each in element["sensorReport"]]
    readings = [f"{x['type']} {x.get('value', x.get('booleanValue'))} {x.get('uom', '')}".strip() for x in reports]
    place = event.get("readPoint", {}).get("id")
    return {
        "time": event["eventTime"],
        "step": event.get("bizStep"),
        "place": place,
        "what": ", ".join(goods + readings),
    }
