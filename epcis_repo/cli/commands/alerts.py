"""epcis-repo alerts"""

import click

from epcis_repo.cli.client import Json, Server, ask
from epcis_repo.cli.display import print_rows, printable, unless_json
from epcis_repo.cli.options import json_option, server_options
from epcis_repo.cli.typed_settings import settings_arguments


@click.group()
def alerts() -> None:
    """Define the rules that raise alarms, and see what is in alarm now."""


@alerts.command()
@click.argument("name")
@settings_arguments
@server_options
@json_option
def put(name: str, settings: Json, server: Server, as_json: bool) -> None:
    """Define a rule, or replace it. An example: put fridge type=Temperature max=8 uom=CEL deviceID=URI"""
    with unless_json(ask(server, "PUT", "alerts", name, json=settings), as_json):
        click.echo(printable(f"The alert {name} is watching."))


@alerts.command("list")
@server_options
@json_option
def list_alerts(server: Server, as_json: bool) -> None:
    """List the rules, with a row for each open alarm."""
    reply = ask(server, "GET", "alerts")
    with unless_json(reply, as_json):
        rows = [_row_of(each) | alarm for each in reply["alerts"] for alarm in each["alarms"] or [{}]]
        headers = {"name": "Alert", "rule": "Rule", "state": "State", "cause": "Cause", "since": "Since"}
        print_rows(rows, **headers, deviceID="Device", readPoint="Read point")
        for each in reply["alerts"]:
            for warning in each["warnings"]:
                click.echo(printable(f"warning: {each['name']}: {warning}"), err=True)


def _row_of(state: Json) -> Json:
    rule = " ".join(f"{name}={value}" for name, value in state["rule"].items())
    return {"name": state["name"], "rule": rule, "state": "ALARM" if state["inAlarm"] else "quiet"}


@alerts.command()
@click.argument("name")
@server_options
def delete(name: str, server: Server) -> None:
    """Delete a rule. Its open alarms get no all-clear."""
    ask(server, "DELETE", "alerts", name)
    click.echo(printable(f"The alert {name} is deleted."))
