"""epcis-repo sensors"""

from collections.abc import Callable
from typing import IO, Any

import click

from epcis_repo.cli.client import Json, Server, ask
from epcis_repo.cli.display import duration, print_json, print_rows, printable, unless_json
from epcis_repo.cli.labels import Labels
from epcis_repo.cli.options import json_option, server_options, span_options


@click.group()
def sensors() -> None:
    """Ask about sensor readings, and manage what is derived from them."""


def _series_options(command: Callable[..., Any]) -> Callable[..., Any]:
    options: list[Callable[..., Any]] = [
        click.argument("type"),
        click.option("--read-point", "readPoint", metavar="ID", help="The series' read point."),
        click.option("--device", "deviceID", metavar="ID", help="Or its device."),
        click.option("--epc", metavar="EPC", help="Or its object."),
        click.option("--uom", metavar="CODE", help="The unit to convert to, and of any bounds."),
        span_options,
        server_options,
        json_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command


@sensors.command()
@server_options
@json_option
def series(server: Server, as_json: bool) -> None:
    """List the first 10,000 series."""
    with unless_json(reply := ask(server, "GET", "sensors", "series", perPage=10_000), as_json):
        labels = Labels(server, (row.get("readPoint") for row in reply["series"]))
        rows = [row | {"readPoint": labels.place(row.get("readPoint"))} for row in reply["series"]]
        print_rows(rows, type="Type", readPoint="Read point", deviceID="Device", first="From", last="To")


@sensors.command()
@click.option("--resolution", default="hour", show_default=True, help="second, minute, hour, day or month.")
@click.option("--containers", flag_value="true", help="With --epc: include the readings of its containers.")
@_series_options
def rollups(span: Json, server: Server, as_json: bool, **asked: Any) -> None:
    """Show a series' totals for each period."""
    with unless_json(reply := ask(server, "GET", "sensors", "rollups", **asked, **span), as_json):
        columns = ("start", "samples", "min", "mean", "max", "uom", "component", "occurrences", "filled", "dropped")
        print_rows(reply["points"], **{name: name.title() for name in columns})


@sensors.command()
@click.option("--min", metavar="N", help="The lowest reading that is allowed.")
@click.option("--max", metavar="N", help="The highest.")
@_series_options
def excursions(span: Json, server: Server, as_json: bool, **asked: Any) -> None:
    """Show when readings were out of bounds. An object's readings include its containers'."""
    with unless_json(reply := ask(server, "GET", "sensors", "excursions", **asked, **span), as_json):
        rows = [
            row | {"seconds": duration(row["seconds"]), "exposed": len(row["exposed"])} for row in reply["excursions"]
        ]
        if rows:
            columns = {"start": "From", "end": "To", "seconds": "Lasted", "peak": "Peak", "uom": "Unit"}
            print_rows(rows, **columns, **_marks(rows), exposed="Objects exposed")
        click.echo(_verdict(reply, rows, "readings"))


@sensors.command()
@click.argument("type")
@click.option("--min", metavar="N", help="The lowest reading that is allowed.")
@click.option("--max", metavar="N", help="The highest.")
@click.option("--uom", metavar="CODE", help="The unit of both; by default their kind's base unit, such as CEL.")
@span_options
@server_options
@json_option
def breaches(span: Json, server: Server, as_json: bool, **asked: Any) -> None:
    """Show every read point and device whose readings passed a limit."""
    with unless_json(reply := ask(server, "GET", "sensors", "breaches", **asked, **span), as_json):
        labels = Labels(server, (row.get("readPoint") for row in reply["breaches"]))
        rows = [row | {"readPoint": labels.place(row.get("readPoint"))} for row in reply["breaches"]]
        if rows:
            columns = {"start": "From", "end": "To", "peak": "Peak", "uom": "Unit"}
            print_rows(rows, readPoint="Read point", deviceID="Device", **columns, **_marks(rows))
            click.echo(f"{len(rows):,} of {reply['judged']:,} series passed the limit.")
        click.echo(_verdict(reply, rows, "series"))


def _marks(rows: list[Json]) -> dict[str, str]:
    """The columns that only some answers need."""
    titles = {"alarm": "Device's alarm", "cut": "May be longer"}
    return {name: title for name, title in titles.items() if any(name in row for row in rows)}


def _verdict(reply: Json, rows: list[Json], what: str) -> str:
    if not reply["known"]:
        return "Nothing is known. That is not an all-clear."
    judged = f"Judged {reply['judged']:,} {what}"
    if reply["uom"]:
        judged += f", with the bounds in {printable(reply['uom'])}"
    if reply["allClear"]:
        return f"{judged}. All were within the bounds."
    if rows:
        return f"{judged}."
    return f"{judged}. That is not an all-clear: see the warnings."


@sensors.command()
@click.argument("file", type=click.File("rb"), required=False)
@server_options
def preprocess(file: IO[bytes] | None, server: Server) -> None:
    """Show the preprocessing rules, or replace them with those of a JSON file and rebuild."""
    reply = ask(server, "PUT" if file else "GET", "sensors", "preprocessing", data=file and file.read())
    print_json(reply)


@sensors.command()
@click.option("--forget-pruned", flag_value="true", help="Drop the totals of pruned events, which otherwise stay.")
@server_options
def rebuild(forget_pruned: str | None, server: Server) -> None:
    """Build the roll-ups again from the events."""
    ask(server, "POST", "sensors", "rebuild", forgetPruned=forget_pruned)
    click.echo("The server is rebuilding. Each reply's `through` says how far it has got.")
