"""epcis-repo recall, whereabouts and stock"""

import csv
import sys
from collections.abc import Sequence
from typing import IO

import click

from epcis_repo.cli.client import Json, Server, ask
from epcis_repo.cli.display import counted, in_full, print_rows, printable, unless_json
from epcis_repo.cli.options import csv_option, json_option, server_options
from epcis_repo.formats.csv import Row, reply_as_csv
from epcis_repo.tracing.recall.model import COLUMNS, PRESENT, Located, Total, unknown_row
from epcis_repo.tracing.stock import COLUMNS as STOCK_COLUMNS

_TOTALS = {"site": "sites", "recipient": "recipients"}


def _print_csv(columns: Sequence[str], rows: Sequence[Row], reply: Json) -> None:
    sys.stdout.buffer.write(reply_as_csv(columns, rows, reply))


@click.command()
@click.argument("epc")
@click.option("--by", type=click.Choice(list(_TOTALS)), help="Show only the totals for each site, or each recipient.")
@csv_option
@server_options
@json_option
def recall(epc: str, by: str | None, as_csv_text: bool, server: Server, as_json: bool) -> None:
    """List where an object, a lot or a product is now, and all that was made from it.

    EPC may also be a pattern, a GTIN or a bare lot number.
    """
    reply = ask(server, "GET", "epcs", epc, "recall")
    with unless_json(reply, as_json):
        if as_csv_text and by:
            _print_csv(Total.__struct_encode_fields__, reply[_TOTALS[by]], reply)
        elif as_csv_text:
            _print_csv(COLUMNS, reply["objects"] or [unknown_row(epc)], reply)
        elif not reply["objects"]:
            click.echo(printable(f"Nothing is known of {epc}, so this is not an all-clear."))
        elif by:
            _print_totals(reply[_TOTALS[by]], by.capitalize())
        else:
            _print_objects(reply["objects"])
            _print_count(reply["objects"])
            _print_balances(reply["balances"])


def _print_objects(rows: list[Json]) -> None:
    def for_people(row: Json) -> Json:
        return in_full(row) | {
            "at": row["locationName"] or row["bizLocation"] or row["readPoint"],
            "for": row["recipientName"] or row["recipient"] or row["ownerName"] or row["owner"],
        }

    headers = {"epc": "Object", "state": "State", "quantity": "Quantity", "uom": "Unit", "lot": "Lot"}
    headers |= {"holder": "Held by", "at": "At", "container": "In", "for": "Owner or recipient", "order": "Order"}
    headers |= {"lastSeen": "Last seen", "disposition": "Disposition", "name": "Name", "recalled": "Recalled"}
    print_rows(list(map(for_people, rows)), **headers, uncertain="Uncertain")


def _print_count(rows: list[Json]) -> None:
    rows = [each for each in rows if each["holder"] or each["lastSeen"]] or rows  # but a lot that only heads its items
    present = {each["epc"] for each in rows if each["state"] == PRESENT}
    verb = "exists" if len(present) == 1 else "exist"
    click.echo(f"{counted(len({each['epc'] for each in rows}), 'object')}, of which {len(present):,} still {verb}.")


def _print_balances(balances: list[Json]) -> None:
    if balances:
        click.echo()
        headers = {"epc": "Lot", "uom": "Unit", "made": "Made", "used": "Used", "shipped": "Shipped"}
        headers |= {"onHand": "On hand", "unaccounted": "Unaccounted for", "uncertain": "Uncertain"}
        print_rows(list(map(in_full, balances)), **headers)


def _print_totals(totals: list[Json], title: str) -> None:
    rows = [in_full(x) | {"id": x["name"] or x["id"], "product": x["productName"] or x["product"]} for x in totals]
    headers = {"id": title, "product": "Product", "quantity": "Quantity", "uom": "Unit"}
    print_rows(rows, **headers, recalled="Marked as recalled", uncertain="Uncertain")


@click.command()
@click.argument("epc", nargs=-1)
@click.option(
    "--file", type=click.File(encoding="utf-8-sig"), help="One on each line, a .csv file's first column, or -."
)
@csv_option
@server_options
@json_option
def whereabouts(epc: tuple[str, ...], file: IO[str] | None, as_csv_text: bool, server: Server, as_json: bool) -> None:
    """Show where each of some objects or lots is now."""
    try:
        is_table = getattr(file, "name", "").lower().endswith(".csv")  # a stream need have no name
        rows = csv.reader(file) if file and is_table else ([line] for line in file or ())
        lines = [row[0].strip() for row in rows if row]
    except UnicodeDecodeError:
        raise click.BadParameter("It is not text in UTF-8. Save it as that.", param_hint="--file") from None
    asked = [*epc, *filter(None, lines)]
    if not asked:
        raise click.UsageError("Give some identifiers, or a --file that lists them.")
    reply = ask(server, "POST", "whereabouts", json={"epcs": asked})
    with unless_json(reply, as_json):
        if as_csv_text:
            _print_csv(Located.__struct_encode_fields__, reply["objects"], reply)
        else:
            _print_objects(reply["objects"])


@click.command()
@click.argument("location", metavar="ID")
@click.option("--at", metavar="TIME", help="When; the default is now.")
@csv_option
@server_options
@json_option
def stock(location: str, at: str | None, as_csv_text: bool, server: Server, as_json: bool) -> None:
    """Show what is at a site, and in the places under it, by product and lot."""
    reply = ask(server, "GET", "bizLocations", location, "stock", at=at)
    with unless_json(reply, as_json):
        if as_csv_text:
            _print_csv(STOCK_COLUMNS, reply["stock"], reply)
        else:
            rows = [in_full(row) for row in reply["stock"]]
            headers = {"product": "Product", "name": "Name", "lot": "Lot", "expiry": "Expiry", "quantity": "Quantity"}
            print_rows(rows, **headers, uom="Unit", recalled="Recalled", uncertain="Uncertain")
